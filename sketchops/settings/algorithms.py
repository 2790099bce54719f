"""The `algorithms` section: parameters of the queries that keep a sketch of their own."""

from typing import Annotated, Literal

from sketchops.errors import InputError, SettingsError
from sketchops.settings.base import SettingsSection, Within

MAX_PARAMETER = 2**30
MAX_K = 100_000
MAX_SPANNER_T = 64
# Below this factor the sampled matching needs more cells than the graph has edges.
MIN_MATCHING_T = 3


class PathQuestion(SettingsSection, frozen=True):
    """Are `u` and `v` still connected without the vertices in `without`?"""

    u: str | int
    v: str | int
    without: tuple[str | int, ...] = ()


class AlgorithmSettings(SettingsSection, frozen=True):
    matching_k: Annotated[int, Within(1, MAX_K)] = 8
    matching_t: Annotated[int | None, Within(MIN_MATCHING_T, MAX_PARAMETER)] = None
    vertex_k: Annotated[int, Within(1, MAX_K)] = 3
    connected_without: tuple[PathQuestion, ...] = ()
    spanner_t: Annotated[int, Within(1, MAX_SPANNER_T)] = 2
    distances: tuple[tuple[str | int, str | int], ...] = ()
    double_cover: bool = False
    planned_vertices: Annotated[int, Within(2, MAX_PARAMETER)] = 5000
    fold: Literal["auto", "always"] = "auto"

    def check(self) -> None:
        for pair in self.distances:
            _check_ids("distances", pair)
        for question in self.connected_without:
            _check_ids("connected_without", (question.u, question.v, *question.without))
            if {str(question.u), str(question.v)} & set(map(str, question.without)):
                raise SettingsError(
                    f"connected_without asks about {question.u!r} and {question.v!r}, and removes one of them"
                )


def _check_ids(name: str, ids: tuple[str | int, ...]) -> None:
    """A bad id must stop a process at its start, not at its first answer."""
    from sketchops.core.ids import id_text  # It imports numpy, which `--help` does without.

    try:
        for vertex in ids:
            id_text(vertex)
    except InputError as error:
        raise SettingsError(f"algorithms.{name}: {error}") from None


def check_count(name: str, value: object, lowest: int = 1, highest: int = MAX_PARAMETER) -> None:
    if not isinstance(value, int) or isinstance(value, bool) or not lowest <= value <= highest:
        raise SettingsError(f"{name} must be a whole number from {lowest} to {highest:,}, got {value!r}")


def check_fraction(name: str, value: object, lowest: float = 0.001) -> None:
    if not isinstance(value, int | float) or isinstance(value, bool) or not lowest <= value <= 1:
        raise SettingsError(f"{name} must be a number from {lowest} to 1, got {value!r}")
