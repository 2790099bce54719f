"""Tells the rows above a table's edges from the edges: titles, a header, or counts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode

from sketchops.settings.input import Reading
from sketchops.streams.columns import names as vocabulary
from sketchops.streams.columns.evidence import FEW_ROWS, are_integers, kind_of
from sketchops.streams.columns.roles import ROLES
from sketchops.streams.messages import FormatError, shown

MAX_TITLE_ROWS = 12
_STYLES = {
    "number": r"[\d.]+",
    "code": r".*\d.*",
    "letter": r".",
    "upper": r"[^a-z]+",
    "lower": r"[^A-Z]+",
    "mixed": ".*",
}


@dataclass(frozen=True)
class SampleRow:
    line: int
    cells: list[str]
    marked: bool = False  # It starts with a comment mark, but may be data.
    broken: bool = False


def count_titles(rows: Sequence[SampleRow]) -> int:
    """Leading rows of one cell are a title if an empty line sets them off."""
    for position, row in enumerate(rows[: min(MAX_TITLE_ROWS, len(rows) - 1)]):
        if sum(map(bool, row.cells)) > 1 or row.broken:
            break
        if rows[position + 1].line > row.line + 1 and sum(map(bool, rows[position + 1].cells)) > 1:
            return position + 1
    return 0


def names_the_ends(row: SampleRow, reading: Reading) -> bool:
    return _holds_given_names(row, reading) or any(pair.rank <= 4 for pair in vocabulary.end_pairs(row.cells))


def find_header(rows: Sequence[SampleRow], reading: Reading) -> int | None:
    """The position of the row that names the columns, if one clearly does."""
    if reading.has_header is False:
        return None
    for position, row in enumerate(rows[:MAX_TITLE_ROWS]):
        if _holds_given_names(row, reading) or _is_known_header(rows[:position], row, _body(rows, position)):
            return position
    position = next((i for i in range(count_titles(rows), len(rows)) if not rows[i].marked), 0)
    row, body = rows[position], _body(rows, position)
    heads_an_index = len(row.cells) > 2 and row.cells == ["", *map(str, range(len(row.cells) - 1))]  # As in pandas.
    is_header = reading.has_header or (body and (heads_an_index or _is_unknown_header(row, body)))
    return position if is_header else None


def judge_first_edge(rows: Sequence[SampleRow], ends: Sequence[int], separator: str) -> list[str]:
    """For a table with no clear header: a remark if the first row may be one, and an error if it likely is."""
    first, ids = rows[0], {cell for row in rows[1:] for end in ends for cell in row.cells[end : end + 1]} - {""}
    names = [cell for end in ends for cell in first.cells[end : end + 1]]
    is_isolated = len(names) == 2 and bool(ids) and ids.isdisjoint(names)
    if first.cells == list(map(str, range(len(first.cells)))):  # pandas heads unnamed columns so.
        is_doubtful = is_isolated or (separator != " " and bool(ids))
    else:
        stems = {re.sub(r"\d", "", cell) for cell in ids}
        codes = [re.subn(r"\d", "", name) for name in names]
        is_doubtful = is_isolated and not any(digits > 2 or (digits and stem in stems) for stem, digits in codes)
        is_doubtful = is_doubtful and all(map(_is_word, names))
    is_set_off = separator == " " and rows[1:] and rows[1].line > first.line + 1 and first.cells[0].istitle()
    if is_doubtful and (is_set_off or set(map(_style, names)).isdisjoint(map(_style, ids))):
        listed = ", ".join(map(shown, first.cells[:8]))
        raise FormatError(f"cannot tell whether {listed} is a header; set --header yes or no", first.line)
    return [f"the first row, {', '.join(map(shown, names))}, is read as an edge (see --header)"] * is_doubtful


def promised_edges(rows: Sequence[SampleRow], skip_bad: bool) -> int | None:
    """The m of a first row `n m` or `n n m` above at most m edges on n vertices. Shorter rows of counts are refused."""
    first, width = rows[0].cells, mode(len(row.cells) for row in rows[:-4:-1])
    if len(rows) < 2 or len(first) > 3 or not are_integers(first):
        return None
    *sizes, edges = map(int, first)
    ids = list({cell for row in rows[1:] for cell in row.cells[:2]})
    fits = edges >= len(rows) - 1 and min(len(ids), max(map(int, ids)) if are_integers(ids) else len(ids)) <= max(
        sizes, default=0
    )
    if len(first) < width and (fits if sizes else not skip_bad):
        last = rows[len(rows[1].cells) == 1].line
        reason = f"{' '.join(first)} looks like a count, not an edge; set --skip-rows {last} to pass over it"
        raise FormatError(reason, rows[0].line)
    return edges if fits else None


def judge_count_row(first: SampleRow) -> str:
    """For a first row whose last number is the number of rows below it. In a tiny file that may be chance."""
    *sizes, edges = map(int, first.cells)
    if edges < FEW_ROWS and edges <= max(sizes) and sizes != [sizes[0]] * 2:
        return f"the first row, {' '.join(first.cells)}, is read as an edge, not as counts (see --skip-rows)"
    raise FormatError(
        f"{' '.join(first.cells)} may be an edge, or the numbers of vertices and edges; "
        f"set --header no for an edge, or --skip-rows {first.line} to pass over it",
        first.line,
    )


def _is_word(cell: str) -> bool:
    return kind_of([cell]) == "text" and cell.lower() not in vocabulary.MISSING_WORDS


def _style(cell: str) -> str:
    return next(style for style, shape in _STYLES.items() if re.fullmatch(shape, cell, re.S))


def _body(rows: Sequence[SampleRow], position: int) -> list[list[str]]:
    return [row.cells for row in rows[position + 1 :] if row.cells != rows[position].cells and not row.marked]


def _holds_given_names(row: SampleRow, reading: Reading) -> bool:
    for topic in reading.mappings:
        fields = {*topic.ends, *(path.partition(".")[0] for path in topic.ends)}
        if len({column for field in fields for column in vocabulary.find_name(field, row.cells)}) > 1:
            return True
    given = [column for column in map(reading.column, ROLES) if isinstance(column, str)]
    return bool(given) and len(row.cells) > 1 and all(vocabulary.find_name(name, row.cells) for name in given)


def _is_known_header(above: Sequence[SampleRow], row: SampleRow, body: list[list[str]]) -> bool:
    """Names such as source and target are a header, unless they turn out to be vertices, as node1 and u may."""
    pairs = vocabulary.end_pairs(row.cells)
    if not pairs or (body and row.marked and len(row.cells) != mode(map(len, body))):
        return False
    pair, cells = pairs[0], {cell for other in body for cell in other}
    # Rows above a header are dropped only if they cannot be edges of the same table.
    full = [other.cells for other in above if not other.marked and len(other.cells) == len(row.cells)]
    if (full := list(filter(all, full))) and (len(full) > 3 or pair.rank > 1 or any(map(cells.intersection, full))):
        return False
    if pair.rank <= 3:
        return True
    if not body or row.cells[pair.source] in cells or row.cells[pair.target] in cells:
        return _heads_numbers(row, body) and len(row.cells) > 2
    return not pair.stem or not any(set(pair.stem) <= set(vocabulary.tokens(cell)) for cell in cells)


def _heads_numbers(row: SampleRow, body: list[list[str]]) -> bool:
    """Whether a row of words stands above a column of numbers, addresses or dates."""
    if not all(map(_is_word, filter(None, row.cells))):
        return False
    columns = ([cells[at] for cells in body if at < len(cells)] for at, name in enumerate(row.cells) if name)
    return any(kind_of(column) in ("number", "address", "date") for column in columns)


def _is_unknown_header(row: SampleRow, body: list[list[str]]) -> bool:
    """Words that stand above numbers, or two such as person and friend, none of which recurs below."""
    names, cells = list(filter(None, row.cells)), {cell for other in body for cell in other}
    if row.marked or len(names) < 2 or any(name in cells or name.lower() in vocabulary.OP_WORDS for name in names):
        return False
    labels = vocabulary.HEADER_WORDS - {word for cell in cells for word in vocabulary.tokens(cell)}
    labelled = sum(not labels.isdisjoint(vocabulary.tokens(name)) for name in names)
    if _heads_numbers(row, body) and not labelled and len(body) < 3:
        listed = ", ".join(map(shown, names[:8]))
        raise FormatError(f"cannot tell whether {listed} is a header; set --header yes or no", row.line)
    return _heads_numbers(row, body) or (labelled >= 2 and not re.search(r"\d", "".join(names)))
