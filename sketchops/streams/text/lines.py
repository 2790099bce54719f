"""Cells as Python strings, for the small formats that are read whole."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator

from sketchops.streams.messages import FormatError
from sketchops.streams.text.decoding import Text

Line = tuple[int, list[str]]

_SAMPLE_LINES = 400
_MARKS = "\t;,|"
_COMMENT = re.compile(r'\s*([#%]|//|```|"?sep=[\t,;|])')


def first_lines(text: Text) -> tuple[str, bool]:
    """The lines to detect a format by, and whether they are the whole file."""
    lines = text.head_lines().splitlines()
    return b"\n".join(lines[:_SAMPLE_LINES]).decode(errors="replace"), text.head_is_all and len(lines) <= _SAMPLE_LINES


def data_lines(content: str, first_line: int = 1) -> Iterator[tuple[int, str]]:
    """The number and text of each line that is neither empty nor a comment."""
    numbered = enumerate(re.split(r"\r\n?|\n", content), first_line)
    return ((n, line) for n, line in numbered if line.strip() and not _COMMENT.match(line))


def cut_lines(content: str, first_line: int = 1, separator: str | None = None, separators: str = _MARKS) -> list[Line]:
    """The number and cells of each of the `data_lines`."""
    lines = list(data_lines(content, first_line))
    separator = separator or find_separator([line for _, line in lines], separators)
    cut = [(n, cells_of(line, separator, n)) for n, line in lines]
    return [(n, cells) for n, cells in cut if any(cells)]


def find_separator(lines: list[str], separators: str = _MARKS) -> str:
    """The one of `separators` that comes first in most lines of several words, or else a blank."""
    sample = [row for line in lines[:_SAMPLE_LINES] if re.search(r"[\s;,|]", (row := line.partition(" # ")[0]).strip())]
    firsts = [found[1] for line in sample if (found := re.match(rf'(?:"[^"]*+"|[^"])*?([{separators}])', line))]
    return next((mark for mark in separators if 2 * firsts.count(mark) > len(sample)), " ")


def cells_of(line: str, separator: str, number: int | None = None) -> list[str]:
    if '"' not in line:
        line = line.partition(" # ")[0]
        return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise FormatError(str(error), number) from None
    return [cell.strip() for cell in cells]
