"""Edge lists: text cut at commas, tabs, semicolons, pipes or blanks."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sketchops.core.arrays import Bools
from sketchops.core.ids import Selection, TextColumn
from sketchops.settings.input import DELIMITERS, InputSettings
from sketchops.streams.columns.evidence import are_distinct, kind_of
from sketchops.streams.columns.header import judge_count_row, judge_first_edge, promised_edges
from sketchops.streams.columns.layout import Layout, find_layout
from sketchops.streams.columns.roles import LISTS_ADVICE, choose_columns
from sketchops.streams.rows import Cells, Fault, RawRows, Table, cell_text, cell_texts, counted, shown
from sketchops.streams.text import parsing
from sketchops.streams.text.decoding import MAX_HEAD_BYTES, Text
from sketchops.streams.text.remarks import without_remarks
from sketchops.streams.text.splitting import MARKED, OPEN_QUOTE, TEXT_AFTER_QUOTE, Split, split_blocks

_NOT_AVAILABLE = ("#n/a", "#n/d", "#nv")
_SHEET_ERROR = re.compile(rf"#[A-Z_/0¡]+[!?]|(?i:{'|'.join(_NOT_AVAILABLE)})")


def open_delimited(text: Text, settings: InputSettings) -> Table:
    layout = find_layout(text.head_lines(), text.first_line, settings)
    # Long comments, or a live feed that has sent only its header, leave nothing to judge the columns by.
    while not (layout and layout.sample[0]) and not text.head_is_all and len(text.head) < MAX_HEAD_BYTES:
        text.extend_head()
        layout = find_layout(text.head_lines(), text.first_line, settings)
    if layout is None:
        return text.empty_table()
    may_start_oddly = layout.names is None and settings.has_header is None and bool(layout.rows)
    promised = promised_edges(layout.rows, settings.skip_bad) if may_start_oddly else None
    choice = choose_columns(layout.names, layout.sample, settings)
    mark = next((name for name, mark in DELIMITERS.items() if mark == layout.separator), repr(layout.separator))
    understood = [f"{mark}-separated, {'with a header' if layout.names else 'no header'}"]
    has_two_sides = re.match(rb"\s*%[ \t]*bip\b", text.head) is not None
    if has_two_sides:
        understood.append("KONECT numbers the two sides apart, so they are the vertices r1, r2, ... and c1, c2, ...")
    understood += layout.understood + choice.understood
    chunks = _Reader(layout, choice.roles, settings, understood).chunks(text)
    if may_start_oddly and not has_two_sides:
        understood += judge_first_edge(layout.rows, [choice.roles["source"], choice.roles["target"]], layout.separator)
        chunks = _counting(chunks, layout, promised, understood) if promised else chunks
    table = choice.table(understood, chunks, "line")
    return replace(table, point_is_doubtful=layout.separator == ";", has_two_sides=has_two_sides)


def _counting(chunks: Iterator[RawRows], layout: Layout, promised: int, understood: list[str]) -> Iterator[RawRows]:
    """Judge a first row that may be counts, as soon as the number of rows below it is the one that it gives."""
    edges = -1
    for rows in chunks:
        edges += len(rows)
        if edges == promised:
            understood.append(judge_count_row(layout.rows[0]))
        yield rows


@dataclass
class _Reader:
    layout: Layout
    roles: dict[str, int]
    settings: InputSettings
    understood: list[str]

    def chunks(self, text: Text) -> Iterator[RawRows]:
        layout = self.layout
        slot_of = {column: slot for slot, column in enumerate(dict.fromkeys(self.roles.values()))}
        slots = [slot_of.get(column, -1) for column, span in enumerate(layout.spans) for _ in range(span)]
        for split in split_blocks(self._blocks(text), layout.dialect, slots, text.first_line):
            dropped = int(np.searchsorted(split.lines, layout.first_data_line))
            kept: Selection = slice(dropped, None)
            if (split.flags & MARKED).any():
                kept = dropped + np.flatnonzero(~self._comments(split)[dropped:])
            split = split[kept]
            if split.lines.size:
                cells: dict[str, Cells] = {role: self._column(split, role) for role in self.roles}
                yield RawRows(cells, split.lines, self._faults(split), text.damaged)

    def _blocks(self, text: Text) -> Iterator[bytearray]:
        """Without remarks. Below a header, they do no harm in a last column that is not used."""
        layout, width = self.layout, max(self.roles.values()) + 1
        if self.settings.comments == "none" or (layout.names is not None and width < len(layout.spans)):
            return text.blocks()
        return (without_remarks(block, text.head, layout.separator, width, self.understood) for block in text.blocks())

    def _column(self, split: Split, role: str) -> TextColumn:
        return split.columns[list(dict.fromkeys(self.roles.values())).index(self.roles[role])]

    def _comments(self, split: Split) -> Bools:
        """The marked lines that cannot be rows of this table."""
        widths, width = split.widths, sum(self.layout.spans)
        shaped = (
            widths == width if self.layout.separator == " " else (widths > max(self.roles.values())) & (widths <= width)
        )
        if self.layout.separator == " " and kind_of(self.layout.sample[self.roles["target"]]) == "number":
            shaped &= ~np.isnan(parsing.decimals(self._column(split, "target"), "."))
        shaped |= _sheet_errors(self._column(split, "source"), "source").rows
        comments: Bools = (split.flags == MARKED) & ~shaped
        return comments

    def _faults(self, split: Split) -> list[Fault]:
        faults = []
        if split.flags.any():
            faults += [
                Fault(split.flags == OPEN_QUOTE, lambda _: "a quote is opened and not closed"),
                Fault(
                    split.flags == TEXT_AFTER_QUOTE, lambda _: "text follows a closing quote; double a quote in an id"
                ),
            ]
        faults += self._width_faults(split)
        faults += [
            _sheet_errors(self._column(split, role), role)
            for role in self.roles
            if role.startswith(("source", "target"))
        ]
        if split.flags.any() and not self._ids_have_marks():
            reason = "this line may be a comment or an edge; set --comments '#%' or --comments none"
            faults.append(Fault(split.flags == MARKED, lambda _: reason, ambiguous=True))
        return faults

    def _ids_have_marks(self) -> bool:
        """Whether ids such as #tag also occur where no comment could start."""
        ends = [self.roles["source"], self.roles["target"]]
        cells = self.layout.sample[max(ends)]
        return min(ends) == 0 and any(cell[:1] in ("#", "%") and not _SHEET_ERROR.fullmatch(cell) for cell in cells)

    def _width_faults(self, split: Split) -> list[Fault]:
        """An extra cell may have shifted the ids. So may a missing one, where blanks leave no trace of it."""
        widths, width = split.widths, sum(self.layout.spans)
        if self.layout.separator != " ":
            wrong, cure = widths > width, f"put quotes around an id that holds {shown(self.layout.separator)}"
        elif self.settings.source is None or self.settings.target is None:
            wrong, cure = (
                widths != width,
                "quote an id that holds blanks, or set --source and --target if further cells are not vertices",
            )
        else:
            return []
        if self.layout.names is None and wrong.any() and are_distinct(self.layout.sample[0]):
            cure += f", or {LISTS_ADVICE}"
        if self.layout.names is None and np.unique(widths[wrong]).size > 1:
            cure += ", or set --hypergraph if each row is a set of vertices"
        return [Fault(wrong, lambda row: f"the row has {counted(widths[row], 'cell')}, the table {width}; {cure}")]


def _sheet_errors(ids: TextColumn, role: str) -> Fault:
    """Cells such as #N/A. In quotes they are names, which is how an export writes them."""
    errors = ids.data.take(ids.starts) == ord("#")
    rows = np.flatnonzero(errors)
    marked = ids[rows]
    is_error = np.isin(ids.data[marked.ends - 1], list(b"!?")) | (parsing.word_positions(marked, _NOT_AVAILABLE) >= 0)
    errors[rows] = is_error & (ids.data[marked.starts - 1] != ord('"'))
    rows = np.flatnonzero(errors)
    errors[rows] = [bool(_SHEET_ERROR.fullmatch(cell)) for cell in cell_texts(ids[rows])]
    return Fault(errors, lambda row: f"the {role} is missing: it is the spreadsheet error {cell_text(ids, row)}")
