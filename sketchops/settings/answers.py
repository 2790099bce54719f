"""The `answers` section: what results list."""

from numbers import Integral, Real

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection

DEFAULT_LIST_LIMIT = 100
DEFAULT_COMPONENT_CUTS = 5
MAX_CLIQUE_SIZE = 8


class AnswerSettings(SettingsSection, frozen=True):
    list_limit: int = DEFAULT_LIST_LIMIT
    expected_vertices: tuple[str | int, ...] = ()
    component_cuts: int = DEFAULT_COMPONENT_CUTS
    connectivity_k: int | None = None
    exact_mst: bool = False
    exclude_vertices: tuple[str | int, ...] = ()
    max_degree: int | None = None
    clique_size: int = 4
    spectral_epsilon: float | None = None
    anchors: tuple[str | int, ...] = ()

    def __post_init__(self) -> None:
        check_at_least("list_limit", self.list_limit, 0)
        check_at_least("component_cuts", self.component_cuts, 1)
        if self.connectivity_k is not None:
            check_at_least("connectivity_k", self.connectivity_k, 1)
        if self.max_degree is not None:
            check_at_least("max_degree", self.max_degree, 1)
        for name, ids in (("exclude_vertices", self.exclude_vertices), ("anchors", self.anchors)):
            if "" in ids:
                raise SettingsError(f"{name} has an empty id")
        check_at_least("clique_size", self.clique_size, 3)
        if self.clique_size > MAX_CLIQUE_SIZE:
            raise SettingsError(f"clique_size must be from 3 to {MAX_CLIQUE_SIZE}, got {self.clique_size}")
        epsilon = self.spectral_epsilon
        if epsilon is not None and not (isinstance(epsilon, Real) and 0.01 <= epsilon < 1):
            raise SettingsError(f"spectral_epsilon must be at least 0.01 and below 1, got {epsilon!r:.40}")


def check_at_least(name: str, value: object, lowest: int, error: type[Exception] = SettingsError) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or not lowest <= int(value) < 2**63:
        raise error(f"{name} must be a whole number of at least {lowest} that fits in 64 bits, got {value!r:.40}")
