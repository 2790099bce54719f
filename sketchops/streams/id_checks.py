"""Ids that are legal, but are likely not what the file's writer meant: words for no value, headers and the like."""

from __future__ import annotations

import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

from sketchops.core.ids import IdColumn, TextColumn
from sketchops.core.sets import distinct
from sketchops.streams.messages import shown
from sketchops.streams.text import parsing
from sketchops.streams.text.cells import cell_text, cell_texts

_SAMPLE_CELLS = 1000
_NO_VALUE = (
    *("na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil", "undefined", "missing", "unknown"),
    *("\\n", "<na>", "(null)", "<null>", "(blank)", "-", "--", "?", "."),
)
_SOURCE_NAMES, _TARGET_NAMES = ("source", "src", "from"), ("target", "dst", "dest", "destination", "to")
_SUM_NAMES = ("total", "totals", "grand total")
_REMARKED_ID = re.compile(r"(.+?)(#|\s//).+")
_REFORMATTED_NUMBER = re.compile(r"\d+\.0+|\d(\.\d+)?[Ee]\+\d+|\d{1,3}([,\u00a0\u202f]\d{3})+|[\uff10-\uff19]+")


class IdWarnings:
    """Looks at every id of a file, and notes one remark of each kind."""

    def __init__(self, note: Callable[..., None]) -> None:
        self._note = note
        self._no_values = list(_NO_VALUE)
        self._told: set[str] = set()
        self._is_sampled = False

    def look_at(self, us: IdColumn, vs: IdColumn) -> None:
        texts = [ids for ids in (us, vs) if isinstance(ids, TextColumn)]
        sample = [] if self._is_sampled else [text for ids in texts for text in cell_texts(ids[:_SAMPLE_CELLS])]
        self._is_sampled |= bool(sample)
        for ids in texts:
            self._look_for_no_values(ids)
            self._look_for_reformatted(ids, sample)
        if len(texts) == 2:
            self._look_for_stray_rows(*texts)
        self._look_for_remarks(sample)
        self._look_for_respellings(sample)
        for ids in texts:
            self._look_among_numbers(ids)

    def _tell(self, kind: str, remark: str) -> None:
        self._note(*[remark] * (kind not in self._told))
        self._told.add(kind)

    def _look_for_no_values(self, ids: TextColumn) -> None:
        positions = parsing.word_positions(ids, self._no_values)
        if positions.max(initial=-1) >= 0:
            for position in distinct(positions[positions >= 0])[::-1].tolist():
                word = cell_text(ids, int(np.argmax(positions == position)))
                self._note(*no_value_remarks([word]))
                del self._no_values[position]

    def _look_for_reformatted(self, ids: TextColumn, sample: list[str]) -> None:
        if "reformatted" not in self._told:
            # R writes only round numbers with an exponent, so the first may be far down the file.
            texts = cell_texts(ids[np.flatnonzero(parsing.end_in_exponents(ids))[:_SAMPLE_CELLS]]) + sample
            if odd := next(filter(_REFORMATTED_NUMBER.fullmatch, texts), None):
                lost = ", and may have lost digits" * bool(re.search(r"\+(1[5-9]|[2-9]\d)$", odd))
                self._tell("reformatted", f"ids are text, so {shown(odd)} is not the vertex of a plain number{lost}")

    def _look_for_stray_rows(self, us: TextColumn, vs: TextColumn) -> None:
        """A sheet may end in a sum, and joined exports may bring a header that differs from the first."""
        positions = parsing.word_positions(us, _SOURCE_NAMES + _SUM_NAMES)
        sums = np.flatnonzero(positions >= len(_SOURCE_NAMES))
        if (sums := sums[~np.isnan(parsing.decimals(vs[sums], "."))]).size:
            u = cell_text(us, sums[0])
            self._tell("stray", f"{shown(u)} is read as a vertex; for a sum, set --missing {shlex.quote(u)}")
        rows = np.flatnonzero((positions >= 0) & (positions < len(_SOURCE_NAMES)))
        if (rows := rows[parsing.word_positions(vs[rows], _TARGET_NAMES) >= 0]).size:
            u, v = cell_text(us, rows[0]), cell_text(vs, rows[0])
            self._tell("stray", f"the row {u}, {v} is read as an edge; if it is a header, set --missing {u}")

    def _look_for_remarks(self, sample: list[str]) -> None:
        known = set(sample)
        for text in sample:
            if (found := _REMARKED_ID.fullmatch(text)) and found[1].strip() in known:
                self._tell("stray", f"{shown(text)} is read as one id; a remark has a blank on each side of its #")

    def _look_for_respellings(self, sample: list[str]) -> None:
        spellings: dict[str, str] = {}
        for text in sample:
            other = spellings.setdefault(unicodedata.normalize("NFKC", text).casefold().strip(" ."), text)
            if other != text and len(text) > 2:
                self._tell("respelled", f"ids are text, so {shown(other)} and {shown(text)} are two vertices")

    def _look_among_numbers(self, ids: TextColumn) -> None:
        """A word among numbers may be a total below the table, or a note beside a row."""
        first = cell_texts(ids[:100])
        if "stray" not in self._told and sum(map(str.isdigit, first)) >= 0.9 * len(first):
            rows = np.flatnonzero(np.isnan(parsing.decimals(ids, ".")))
            rows = rows[parsing.word_positions(ids[rows], _NO_VALUE) < 0]
            if 0 < rows.size <= len(ids) / 10:
                self._tell("stray", f"{shown(cell_text(ids, rows[0]))} is read as a vertex, among numbers")


def no_value_remarks(ids: Iterable[str]) -> list[str]:
    return [
        f"{word} is read as a vertex; if it means no value, set --missing {shlex.quote(word)}"
        for word in sorted(ids)
        if word.lower() in _NO_VALUE
    ]
