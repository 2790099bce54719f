"""CSV that a spreadsheet shows as text and never runs, and that the file reader gives back unchanged."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, TextIO

_ROWS_PER_WRITE = 1 << 16
_INTEGER = re.compile(r"-?[0-9]+")
# Apostrophes and spaces are looked past, so that the reader can always take off exactly one apostrophe.
_FORMULA = re.compile(r"[' ]*[-=+@\t\r\n\uff1d\uff0b\uff0d\uff20]")
_NEEDS_QUOTES = re.compile(r"""[",;|\t\r\n\0\x1a]|\A[\s#%`{\[<\ufeff(]|\s\Z""")


def safe_cell(text: str) -> str:
    """One CSV cell. Text that could start a formula gets a leading apostrophe, inside quotes."""
    if text.isalnum() or _INTEGER.fullmatch(text):
        return text
    if _FORMULA.match(text):
        return _quoted("'" + text)
    return _quoted(text) if _NEEDS_QUOTES.search(text) else text


def write_csv(file: TextIO, header: Sequence[str], columns: Sequence[Any], with_header: bool = True) -> None:
    """Write columns of one length: lists, arrays or text columns. Floats keep every digit, and None is left empty."""
    if len(header) != len(columns) or len(set(map(len, columns))) > 1:
        raise ValueError(f"got {len(header)} names for columns of lengths {[len(column) for column in columns]}")
    if with_header:
        file.write(",".join(map(safe_cell, header)) + "\n")
    for start in range(0, len(columns[0]) if columns else 0, _ROWS_PER_WRITE):
        cells = [_cells(column[start : start + _ROWS_PER_WRITE]) for column in columns]
        # A row that spells the header would be taken for a repeat of it, unless just one of its cells is quoted.
        cells[0] = [_quoted(cell) if cell.lower() == header[0].lower() else cell for cell in cells[0]]
        file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _cells(column: Any) -> list[str]:
    values = column.tolist() if hasattr(column, "tolist") else column
    return [safe_cell(value) if isinstance(value, str) else "" if value is None else str(value) for value in values]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
