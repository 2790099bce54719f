"""The `answers` section: what results list."""

from numbers import Integral, Real
from typing import NamedTuple

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection

DEFAULT_LIST_LIMIT = 100
DEFAULT_COMPONENT_CUTS = 5
MAX_CLIQUE_SIZE = 8
MAX_HUB_RULES = 64


class Hub(SettingsSection, frozen=True, omit_defaults=True):
    """A vertex whose id starts with `prefix` joins nothing while over `max` of its neighbours start with `counting`."""

    max: int
    prefix: str = ""
    counting: str = ""

    def __post_init__(self) -> None:
        check_at_least("the max of a hub rule", self.max, 0)
        if starred := next((text for text in (self.prefix, self.counting) if text.endswith("*")), None):
            raise SettingsError(
                f"a hub rule takes the start of an id, and no pattern; leave the * out of {starred!r:.80}"
            )


class HubRule(NamedTuple):
    """What `hubs`, `max_degree` and `exclude_vertices` all come to."""

    max: int | None  # None is for no condition.
    prefix: str = ""
    counting: str | None = None  # None counts links, parallel ones included, in place of neighbours.
    ids: tuple[str | int, ...] = ()  # In place of the prefix.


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
    hubs: tuple[Hub, ...] = ()

    @property
    def hub_rules(self) -> tuple[HubRule, ...]:
        rules = [HubRule(hub.max, hub.prefix, hub.counting) for hub in self.hubs]
        rules += [] if self.max_degree is None else [HubRule(self.max_degree)]
        return (*rules, HubRule(None, ids=tuple(self.exclude_vertices))) if self.exclude_vertices else tuple(rules)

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
        if len(self.hubs) > MAX_HUB_RULES:
            raise SettingsError(f"hubs has {len(self.hubs):,} rules, and the limit is {MAX_HUB_RULES}")
        check_at_least("clique_size", self.clique_size, 3)
        if self.clique_size > MAX_CLIQUE_SIZE:
            raise SettingsError(f"clique_size must be from 3 to {MAX_CLIQUE_SIZE}, got {self.clique_size}")
        epsilon = self.spectral_epsilon
        if epsilon is not None and not (isinstance(epsilon, Real) and 0.01 <= epsilon < 1):
            raise SettingsError(f"spectral_epsilon must be at least 0.01 and below 1, got {epsilon!r:.40}")


def check_at_least(name: str, value: object, lowest: int, error: type[Exception] = SettingsError) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or not lowest <= int(value) < 2**63:
        raise error(f"{name} must be a whole number of at least {lowest} that fits in 64 bits, got {value!r:.40}")
