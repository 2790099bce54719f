"""The `sketch` section: what is stored, and how."""

import math
from typing import Annotated, Literal, NamedTuple

from msgspec.structs import force_setattr

from sketchops.errors import IncompatibleSketchError, SettingsError
from sketchops.settings.base import SettingsSection, Within
from sketchops.settings.units import Duration, parse_duration

Fold = Literal["auto", "always", "never"]
Repeats = Literal["count", "ignore", "replace", "parallel"]


class Mode(NamedTuple):
    """What a `repeats` mode means. Code asks for these traits, and never for a mode by name."""

    last_wins: bool  # An edge's last event is its state. Otherwise its inserts and deletes add up.
    counts_copies: bool  # Each copy of an edge is a link of its own, which counts in a cut.

    @property
    def keeps_links(self) -> bool:
        """Each link is stored with its time, so events can come in any order and have ids, and links can lapse."""
        return self.last_wins and self.counts_copies

    @property
    def needs_order(self) -> bool:
        """The last event wins with no time to go by, so all the events of an edge must come in order."""
        return self.last_wins and not self.counts_copies

    @property
    def can_fold(self) -> bool:
        """Rows hold only sums, and cannot tell the copies of an edge apart."""
        return not self.last_wins and not self.counts_copies


MODES = {
    "count": Mode(last_wins=False, counts_copies=False),
    "parallel": Mode(last_wins=False, counts_copies=True),
    "ignore": Mode(last_wins=True, counts_copies=False),
    "replace": Mode(last_wins=True, counts_copies=True),
}

DEFAULT_K = 32
CELLS_PER_K = 3
MIN_CELLS, MAX_CELLS = 24, 19_200
# A sparsifier's worst cut error stays below sqrt(ERROR_SCALE / k); docs/performance.md has the measurements.
ERROR_SCALE = 16.0


def is_own_sparsifier(edges: int, vertices: int, k: int) -> bool:
    """A sparsifier may keep k edges for each vertex, so sampling gains little on a graph with half as many."""
    return 2 * edges <= k * vertices


class SketchSettings(SettingsSection, frozen=True):
    seed: Annotated[int, Within(0, 2**64 - 1)] = 1
    k: Annotated[int | None, Within(1, MAX_CELLS // CELLS_PER_K)] = None
    epsilon: Annotated[float | None, Within(0.05, 1)] = None
    cells: Annotated[int | None, Within(4, MAX_CELLS)] = None
    fold: Fold = "auto"
    weight_ratio: Annotated[float | None, Within(1.001, 1000)] = None
    repeats: Repeats = "count"
    threads: Annotated[int | None, Within(1, 1024)] = None
    ttl: Duration | None = None

    def check(self) -> None:
        if self.k is not None and self.epsilon is not None:
            raise SettingsError("k and epsilon both set the accuracy; give only one of them")
        if self.cells is not None and self.cells % 4:
            raise SettingsError(f"cells must be a multiple of 4, got {self.cells}")
        if self.cells is not None and self.cells < (needed := CELLS_PER_K * self.query_k):
            raise SettingsError(
                f"k = {self.query_k} needs at least {needed} cells, got {self.cells}; raise cells or lower k"
            )
        if self.ttl is not None:
            force_setattr(self, "ttl", parse_duration(self.ttl))
            if not self.ttl_ms:
                raise SettingsError("ttl must be at least 1ms, such as 90s, 12h or 30d")
            named = self.repeats
            force_setattr(self, "repeats", "replace")
            self.check_named_mode(None if named == "count" else named)  # The default, so perhaps nobody named it.
        if self.mode.keeps_links and self.weight_ratio is not None:
            raise SettingsError("repeats: replace keeps weights as given, since it never folds; drop weight_ratio")
        if not self.mode.can_fold and self.fold == "always":
            raise SettingsError(f"repeats: {self.repeats} keeps every edge, so it cannot fold; drop fold: always")

    def check_named_mode(self, named: str | None) -> None:
        """Refuse a mode that the user asked for, if the `ttl` has overruled it."""
        if named not in (None, self.repeats):
            raise SettingsError(
                f"ttl implies repeats: replace, so it cannot go with repeats: {named}; drop one of them"
            )

    @property
    def mode(self) -> Mode:
        return MODES[self.repeats]

    @property
    def ttl_ms(self) -> int | None:
        return None if self.ttl is None else round(1000 * self.ttl)

    @property
    def counts_copies(self) -> bool:
        return self.mode.counts_copies

    @property
    def query_k(self) -> int:
        """Cuts below this are answered exactly."""
        if self.k is not None:
            return self.k
        if self.epsilon is not None:
            return math.ceil(ERROR_SCALE / self.epsilon**2)
        return DEFAULT_K if self.cells is None else self.cells // CELLS_PER_K

    @property
    def row_cells(self) -> int:
        """The stored width of a row."""
        if self.cells is not None:
            return self.cells
        return max(MIN_CELLS, 4 * math.ceil(CELLS_PER_K * self.query_k / 4))

    @property
    def may_fold(self) -> bool:
        return self.fold != "never" and self.mode.can_fold

    def check_compatible(self, other: "SketchSettings") -> None:
        """Raises `IncompatibleSketchError` unless a sketch with the other settings can be added to one with these."""
        if self.seed != other.seed:
            problem = f"the seeds differ ({self.seed} and {other.seed}), so one edge lands in different cells"
            cure = f"seed={self.seed}"
        elif self.row_cells != other.row_cells:
            problem = (
                f"the widths differ (cells={self.row_cells} for k={self.query_k}, "
                f"and cells={other.row_cells} for k={other.query_k})"
            )
            cure = f"cells={self.row_cells}"
        else:
            name = next((n for n in ("weight_ratio", "repeats", "ttl") if getattr(self, n) != getattr(other, n)), None)
            if name is None:
                return
            problem = f"{name} differs ({getattr(self, name)} and {getattr(other, name)})"
            cure = f"{name}={getattr(self, name)!r}"
        raise IncompatibleSketchError(
            f"cannot merge: {problem}. Rebuild the second sketch from its stream with {cure}."
        )
