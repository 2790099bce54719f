"""Finds the shape of a delimited file from its first lines: separator, title rows, header and width."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

from sketchops.settings.input import Reading
from sketchops.streams.columns.evidence import are_distinct, are_integers, is_counter, share_vertices
from sketchops.streams.columns.header import MAX_TITLE_ROWS, SampleRow, count_titles, find_header, names_the_ends
from sketchops.streams.columns.roles import ROLES
from sketchops.streams.messages import FormatError, counted
from sketchops.streams.text.cells import cell_texts
from sketchops.streams.text.remarks import without_remarks
from sketchops.streams.text.splitting import MARKED, Dialect, split_blocks

MAX_COLUMNS = 4096
SAMPLE_ROWS = 1000
_SEPARATORS = "\t;|, "
_DAY = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(Z|[+-][\d:]+)?")
_CLOCK_SUFFIX = re.compile(r"[AP]M|UTC|GMT|Z|[+-]\d\d:?\d\d", re.I)
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.]+,\d+(E[+-]?\d+)?")


@dataclass(frozen=True)
class Layout:
    """`spans[i]` is how many cells make up column i: more than 1 only for a date and a clock between blanks."""

    dialect: Dialect
    names: list[str] | None
    spans: list[int]
    rows: list[SampleRow]
    sample: list[list[str]]
    first_data_line: int
    understood: list[str]

    @property
    def separator(self) -> str:
        return self.dialect.separator


def find_layout(head: bytes, first_line: int, reading: Reading) -> Layout | None:
    """None if the lines hold no row."""
    lines = head.splitlines() or [b""]
    hint = re.fullmatch(rb'"?sep=([\t ,;|:^~])"?[,;\t]*', lines[0], re.I)
    present = "".join(mark for mark in _SEPARATORS if mark.encode() in head or (mark == " " and b"\t" in head))
    readings = {
        separator: [row for row in _sample(head, separator, first_line, reading) if not hint or row.line > first_line]
        for separator in reading.separator or (hint[1].decode() if hint else present) or ","
    }
    understood: list[str] = []
    separator = _best_separator(readings, reading, understood)
    if not (rows := readings[separator]):
        return None
    dialect, names, position = Dialect(separator, reading.comments), None, find_header(rows, reading)
    start = count_titles(rows) if position is None else position + 1
    titles = sum(not row.marked for row in rows[: start if position is None else position])
    understood += [f"{counted(titles, 'title row')} passed over"] * bool(titles)
    if position is not None:
        header = rows[position]
        names = [header.cells[0].lstrip("#%") if header.marked else header.cells[0], *header.cells[1:]]
        dialect = _dropping_repeats(dialect, lines[header.line - first_line], header, rows[start:])
        start += any(_is_units_row(row) and b'"' not in lines[row.line - first_line] for row in rows[start:][:1])
    body = [row for row in rows[start:] if not row.broken]
    body = [row for row in body if not row.marked] or body
    data = [row.cells for row in body]
    spans = _spans(data, separator, reading)
    if names is not None and data and len(spans) > len(names) and all(len(cells) == len(names) + 1 for cells in data):
        has_row_names = _has_row_names(data, lines[body[0].line - first_line])
        names = [""] * has_row_names + names
        verdict = "column 1 is read as row names" if has_row_names else "it is read as starting at column 1"
        understood.append(f"the header is one name short, so {verdict} (see --source)")
    if names is not None and len(names) != len(spans):
        spans = [1] * len(names)
    first_data_line = rows[start - 1].line + 1 if start else first_line + bool(hint)
    return Layout(dialect, names, spans, body, _columns(data, spans), first_data_line, understood)


def _sample(head: bytes, separator: str, first_line: int, reading: Reading) -> list[SampleRow]:
    dialect = Dialect(separator, reading.comments)
    block = without_remarks(bytearray(head), head, separator, 2, {}) if reading.comments != "none" else head
    widest = max((int(s.widths.max()) for s in split_blocks([bytearray(block)], dialect, [0], first_line)), default=1)
    width = min(widest, MAX_COLUMNS)
    split = next(split_blocks([bytearray(block)], dialect, range(width), first_line), None)
    if split is None:
        return []
    split = split[: min(SAMPLE_ROWS, 100_000 // width)]
    cells = zip(*map(cell_texts, split.columns), strict=True)
    return [
        SampleRow(line, list(row[:filled]), marked=flag == MARKED, broken=flag not in (0, MARKED))
        for row, line, filled, flag in zip(cells, split.lines.tolist(), split.widths, split.flags.tolist(), strict=True)
    ]


def _best_separator(readings: dict[str, list[SampleRow]], reading: Reading, understood: list[str]) -> str:
    """The one that shows a known header, or else the one that cuts the most rows into two cells or more."""
    tables, shares = {}, {}
    for separator, rows in readings.items():
        rows = [row for row in rows[count_titles(rows) :] if not row.marked] or rows
        tables[separator] = [row.cells for row in rows]
        shares[separator] = sum(len(row.cells) > 1 and not row.broken for row in rows) / max(len(rows), 1)
    best = max(shares.values())
    for separator, rows in readings.items():
        plausible = shares[separator] >= (best - 0.1 if separator == " " else best / 2)
        if plausible and any(names_the_ends(row, reading) for row in rows[:MAX_TITLE_ROWS]):
            return separator
    # Nearly any bad row can be cut at a blank, so a mark wins without fitting as many. Tabs do get mixed with spaces.
    best_mark = max((share for separator, share in shares.items() if separator not in " \t"), default=0)
    if best_mark > 0.5 and shares.get("\t", 0) < best_mark:
        best = best_mark
    fitting = [separator for separator, share in shares.items() if share > best - 0.1]
    mark, *rivals = fitting
    if " " in rivals and _reads_better_by_blanks(tables[mark], tables[" "], mark):
        return " "
    ends = _marked_ends(tables[" "], mark) if " " in rivals else None
    if ends and share_vertices(*ends):
        understood.append("other marks are part of the ids (see --delimiter)")
        return " "
    if " " in rivals and not (ends and len({cell.count(mark) for end in ends for cell in end}) == 1):
        rivals.remove(" ")
    if "," in rivals and all(_DECIMAL_COMMA.fullmatch(cell) for row in tables[mark] for cell in row if "," in cell):
        rivals.remove(",")
    if rivals and mark != "\t" and best > 0:
        marks = " or at ".join("blanks" if each == " " else repr(each) for each in (mark, *rivals))
        raise FormatError(f"the rows can be cut at {marks}; name the one with --delimiter")
    return mark


def _marked_ends(by_blanks: list[list[str]], mark: str) -> list[list[str]] | None:
    """The first two columns between blanks, if the mark may be part of their ids, as in `Oslo,NO Bern,CH`."""
    ends, widths = _columns(by_blanks, [1, 1]), set(map(len, by_blanks))
    is_odd = any(mark in (cell[:1], cell[-1:]) or not cell or _CLOCK.match(cell) for end in ends for cell in end)
    return None if mark == "\t" or len(by_blanks) < 2 or len(widths) > 1 or is_odd else ends


def _reads_better_by_blanks(by_mark: list[list[str]], by_blanks: list[list[str]], mark: str) -> bool:
    if mark == "\t":
        # Columns lined up with several tabs, or KONECT's mix of spaces and tabs between numbers.
        uneven = len(set(map(len, by_mark))) > 1 and len(set(map(len, by_blanks))) == 1
        mixed = all(re.fullmatch(r"(\d+|[+-])( +\d+)+", row[0]) for row in by_mark)
        return mixed or (uneven and any("" in row for row in by_mark))
    marked = [(at, cell) for row in by_blanks for at, cell in enumerate(row) if mark in cell]
    return all(at >= 2 and (cell[0] == "{" or _DECIMAL_COMMA.fullmatch(cell)) for at, cell in marked)


def _dropping_repeats(dialect: Dialect, line: bytes, header: SampleRow, body: list[SampleRow]) -> Dialect:
    """Joined exports repeat their header. Such a line is dropped, unless its names are also vertices."""
    folded = [name.lower() for name in header.cells]
    cells = {cell for row in body if [cell.lower() for cell in row.cells] != folded for cell in row.cells} - {""}
    if cells.intersection(header.cells):
        return dialect
    return replace(dialect, header_line=line.strip(b" "), loose_header=not any(c.lower() in folded for c in cells))


def _has_row_names(data: list[list[str]], line: bytes) -> bool:
    """For a header one name short. R leaves out the first, that of the row names; a person would leave out the last."""
    first, second, third = _columns(data, [1, 1, 1])
    is_numbering = are_integers(first) and (
        not are_integers(second)
        or (first[0] == "1" if is_counter(first) else sorted(first, key=int) == first and share_vertices(second, third))
    )
    return are_distinct(first) and (is_numbering or line.startswith(b'"'))


def _is_units_row(row: SampleRow) -> bool:
    """A rule of dashes below the header, or units such as (ms) with no ids beside them."""
    return (
        not row.broken
        and all(re.fullmatch(r"[-=: ]*|[(\[].*[)\]]", cell) for cell in row.cells)
        and (sum(cell[:1] in ("(", "[") for cell in row.cells) < 2 or "" in row.cells)
    )


def _spans(data: list[list[str]], separator: str, reading: Reading) -> list[int]:
    widths = Counter(map(len, data))
    # Trailing cells that are often empty still belong to the table, and so does a column that a flag asks for.
    often = max(2 if reading.source is not None else 10, len(data) / 20)
    usual = [width for width, count in widths.items() if separator != " " and count >= often]
    asked = [at for at in map(reading.column, ROLES) if isinstance(at, int) and at <= max(widths, default=0)]
    width = max([2, *usual, *asked, max(widths, key=lambda width: (widths[width] * (width > 1), -width), default=2)])
    spans: list[int] = []
    typical = next((cells for cells in data if len(cells) == width), [])
    for position in range(width):
        cell = typical[position] if separator == " " and typical else ""
        joins_day = position > 0 and spans[-1] == 1 and _CLOCK.fullmatch(cell) and _DAY.fullmatch(typical[position - 1])
        if joins_day or (position > 0 and spans[-1] > 1 and _CLOCK_SUFFIX.fullmatch(cell)):
            spans[-1] += 1
        else:
            spans.append(1)
    return spans


def _columns(data: list[list[str]], spans: list[int]) -> list[list[str]]:
    columns, start = [], 0
    for span in spans:
        columns.append([" ".join(cells[start : start + span]) for cells in data])
        start += span
    return columns
