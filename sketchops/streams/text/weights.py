"""Weights, with the decimal and thousands marks of spreadsheets."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from sketchops.streams.text.times import AmbiguousError

_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_ATTRIBUTE = re.compile(r"""['"]weight['"]:\s*(?:np\.\w+\()?([^,})]+)""")
_SHAPES = {
    mark: re.compile(rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?", re.A)
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class NumberStyle:
    """`mark` is the decimal mark, or empty while no cell has shown it."""

    mark: str
    point_is_doubtful: bool = False

    def shown_by(self, cells: Sequence[str]) -> NumberStyle:
        """With the mark that these cells agree on, unless one is known already."""
        marks = {found[0] for found in (_marks_that_fit(_tidy(cell)) for cell in cells) if len(found) == 1}
        agreed = next(iter(marks)) if len(marks) == 1 else ""
        return NumberStyle(self.mark or agreed, self.point_is_doubtful or bool(marks))

    @property
    def safe_mark(self) -> str:
        """The mark that may be taken as decimal without a second look."""
        return self.mark or ("" if self.point_is_doubtful else ".")

    def parse(self, cell: str) -> float:
        """Raises `ValueError` for what is not a number."""
        if cell.startswith("{"):
            attribute = _ATTRIBUTE.search(cell)
            return float(attribute[1]) if attribute else 1.0  # As in networkx.
        text = _tidy(cell)
        marks = _marks_that_fit(text)
        if not marks or (self.mark and self.mark not in marks):
            raise ValueError(cell)
        if not self.mark and _TWO_READINGS.fullmatch(text) and ("," in text or self.point_is_doubtful):
            raise AmbiguousError(f"{text} may have a decimal or a thousands mark; set --decimal point or comma")
        if (self.mark or marks[0]) == ",":
            return float(text.replace(".", "").replace(",", "."))
        return float(text.replace(",", ""))


def _tidy(cell: str) -> str:
    wide = "\uff00" < max(cell, default="") < "\uff5f"
    text = unicodedata.normalize("NFKC", cell) if wide else re.sub(r"\s", " ", cell)
    return _GROUPING.sub("", text.strip().replace("\u2212", "-"))


def _marks_that_fit(text: str) -> list[str]:
    return [mark for mark, shape in _SHAPES.items() if shape.fullmatch(text)]
