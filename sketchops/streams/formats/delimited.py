"""Edge lists: text cut at commas, tabs, semicolons, pipes or blanks."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sketchops.core.arrays import Bools, Int32s
from sketchops.core.ids import TextColumn
from sketchops.core.sets import distinct
from sketchops.settings.input import DELIMITERS, Reading
from sketchops.streams.columns.evidence import are_distinct, kind_of
from sketchops.streams.columns.header import judge_count_row, judge_first_edge, promised_edges
from sketchops.streams.columns.layout import Layout, find_layout
from sketchops.streams.columns.roles import LISTS_ADVICE, choose_columns
from sketchops.streams.messages import counted, shown
from sketchops.streams.table import TWO_SIDES, Chunk, FileTable
from sketchops.streams.text import parsing
from sketchops.streams.text.cells import cell_text, cell_texts
from sketchops.streams.text.decoding import Text
from sketchops.streams.text.remarks import without_remarks
from sketchops.streams.text.splitting import MARKED, OPEN_QUOTE, TEXT_AFTER_QUOTE, SplitRows, split_blocks

_NOT_AVAILABLE = ("#n/a", "#n/d", "#nv")
_SHEET_ERROR = re.compile(rf"#[A-Z_/0¡]+[!?]|(?i:{'|'.join(_NOT_AVAILABLE)})")


def open_delimited(text: Text, reading: Reading) -> FileTable:
    layout = find_layout(text.head_lines(), text.first_line, reading)
    # Long comments, or a live feed that has sent only its header, leave nothing to judge the columns by.
    while not (layout and layout.sample[0]) and text.look_further():
        layout = find_layout(text.head_lines(), text.first_line, reading)
    if layout is None:
        return FileTable()
    may_start_oddly = layout.names is None and reading.has_header is None and bool(layout.rows)
    promised = promised_edges(layout.rows, reading.skip_bad) if may_start_oddly else None
    mark = next((name for name, mark in DELIMITERS.items() if mark == layout.separator), repr(layout.separator))
    reading.note(f"{mark}-separated, {'with a header' if layout.names else 'no header'}", *layout.understood)
    table = replace(choose_columns(layout.names, layout.sample, reading), point_is_doubtful=layout.separator == ";")
    if re.match(rb"\s*%[ \t]*bip\b", text.head):
        reading.note("KONECT numbers the two sides apart, so they are the vertices r1, r2, ... and c1, c2, ...")
        table, promised = replace(table, prefixes=TWO_SIDES | dict(table.prefixes)), None
    elif may_start_oddly:
        reading.note(*judge_first_edge(layout.rows, [table.columns[end] for end in table.ends[:2]], layout.separator))
    return replace(table, chunks=_Delimited(layout, table, reading).chunks(text, promised))


class _Delimited:
    def __init__(self, layout: Layout, table: FileTable, reading: Reading) -> None:
        self.layout, self.reading, self.columns, self.ends = layout, reading, table.columns, table.ends
        self.width = sum(layout.spans)

    def chunks(self, text: Text, promised: int | None) -> Iterator[Chunk]:
        """A first row that may be counts is judged as soon as the number of rows below it is the `promised` one."""
        layout, edges = self.layout, -1
        slot_of = {column: slot for slot, column in enumerate(self.columns.values())}
        slots = [slot_of.get(column, -1) for column, span in enumerate(layout.spans) for _ in range(span)]
        for split in split_blocks(self._blocks(text), layout.dialect, slots, text.first_line):
            split = split[int(np.searchsorted(split.lines, layout.first_data_line)) :]
            if (split.flags & MARKED).any():
                split = split[np.flatnonzero(~self._comments(split))]
            edges += split.lines.size
            if edges == promised:
                self.reading.note(judge_count_row(layout.rows[0]))
            if split.lines.size:
                yield self._checked(split, text.damaged)

    def _blocks(self, text: Text) -> Iterator[bytearray]:
        """Without remarks. Below a header, they do no harm in a last column that is not used."""
        layout, width, notes = self.layout, max(self.columns.values()) + 1, dict[str, str]()
        are_kept = self.reading.comments == "none" or (layout.names is not None and width < len(layout.spans))
        for block in text.blocks():
            block = block if are_kept else without_remarks(block, text.head, layout.separator, width, notes)
            self.reading.note(*notes.values())
            yield block

    def _cells(self, split: SplitRows) -> dict[str, TextColumn]:
        return dict(zip(self.columns, split.columns, strict=True))

    def _comments(self, split: SplitRows) -> Bools:
        """The marked lines that cannot be rows of this table."""
        cells, source, target = self._cells(split), self.ends[0], self.ends[-1]
        if self.layout.separator != " ":
            shaped = (split.widths > max(self.columns.values())) & (split.widths <= self.width)
        else:
            shaped = split.widths == self.width
            if kind_of(self.layout.sample[self.columns[target]]) == "number":
                shaped &= ~np.isnan(parsing.decimals(cells[target], "."))
        comments: Bools = (split.flags == MARKED) & ~shaped & ~_sheet_errors(cells[source])
        return comments

    def _checked(self, split: SplitRows, damaged: bool) -> Chunk:
        chunk = Chunk(cells := self._cells(split), split.lines, damaged)
        chunk.refuse(split.flags == OPEN_QUOTE, "a quote is opened and not closed")
        chunk.refuse(split.flags == TEXT_AFTER_QUOTE, "text follows a closing quote; double a quote in an id")
        self._check_widths(chunk, split.widths)
        for end in self.ends:
            for row in np.flatnonzero(_sheet_errors(cells[end])).tolist():
                detail = f"the {end} is missing: it is the spreadsheet error {cell_text(cells[end], row)}"
                chunk.reject_one(row, "missing_field", detail)
        if split.flags.any() and not self._ids_have_marks():
            detail = "this line may be a comment or an edge; set --comments '#%' or --comments none"
            chunk.refuse(split.flags == MARKED, detail, ambiguous=True)
        return chunk

    def _ids_have_marks(self) -> bool:
        """Whether ids such as #tag also occur where no comment could start."""
        ends = [self.columns[end] for end in self.ends]
        cells = self.layout.sample[max(ends)]
        return min(ends) == 0 and any(cell[:1] in ("#", "%") and not _SHEET_ERROR.fullmatch(cell) for cell in cells)

    def _check_widths(self, chunk: Chunk, widths: Int32s) -> None:
        """An extra cell may have shifted the ids. So may a missing one, where blanks leave no trace of it."""
        layout, width = self.layout, self.width
        if layout.separator != " ":
            wrong, cure = widths > width, f"put quotes around an id that holds {shown(layout.separator)}"
        else:
            wrong = (widths != width) & (self.reading.source is None or self.reading.target is None)
            cure = "quote an id that holds blanks, or set --source and --target if further cells are not vertices"
        if layout.names is None and wrong.any():
            cure += f", or {LISTS_ADVICE}" * are_distinct(layout.sample[0])
            cure += ", or set --hypergraph if each row is a set of vertices" * (distinct(widths[wrong]).size > 1)
        chunk.refuse(wrong, lambda row: f"the row has {counted(widths[row], 'cell')}, the table {width}; {cure}")


def _sheet_errors(ids: TextColumn) -> Bools:
    """Cells such as #N/A. In quotes they are names, which is how an export writes them."""
    errors: Bools = ids.data.take(ids.starts) == ord("#")
    rows = np.flatnonzero(errors)
    marked = ids[rows]
    is_error = np.isin(ids.data[marked.ends - 1], list(b"!?")) | (parsing.word_positions(marked, _NOT_AVAILABLE) >= 0)
    errors[rows] = is_error & (ids.data[marked.starts - 1] != ord('"'))
    rows = np.flatnonzero(errors)
    errors[rows] = [bool(_SHEET_ERROR.fullmatch(cell)) for cell in cell_texts(ids[rows])]
    return errors
