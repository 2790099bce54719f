"""The `answers` section: what results list."""

from numbers import Integral, Real
from typing import Annotated, NamedTuple

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection, Within

DEFAULT_LIST_LIMIT = 100
DEFAULT_COMPONENT_CUTS = 5
MAX_CLIQUE_SIZE = 8
MAX_HUB_RULES = 64


class Hub(SettingsSection, frozen=True, omit_defaults=True):
    """A vertex whose id starts with `prefix` joins nothing while over `max` of its neighbours start with `counting`."""

    max: Annotated[int, Within(0)]
    prefix: str = ""
    counting: str = ""

    def check(self) -> None:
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
    list_limit: Annotated[int, Within(0)] = DEFAULT_LIST_LIMIT
    expected_vertices: tuple[str | int, ...] = ()
    component_cuts: Annotated[int, Within(1)] = DEFAULT_COMPONENT_CUTS
    connectivity_k: Annotated[int | None, Within(1)] = None
    exact_mst: bool = False
    exclude_vertices: tuple[str | int, ...] = ()
    max_degree: Annotated[int | None, Within(1)] = None
    clique_size: Annotated[int, Within(3, MAX_CLIQUE_SIZE)] = 4
    spectral_epsilon: float | None = None
    anchors: tuple[str | int, ...] = ()
    hubs: tuple[Hub, ...] = ()

    @property
    def hub_rules(self) -> tuple[HubRule, ...]:
        rules = [HubRule(hub.max, hub.prefix, hub.counting) for hub in self.hubs]
        rules += [] if self.max_degree is None else [HubRule(self.max_degree)]
        return (*rules, HubRule(None, ids=tuple(self.exclude_vertices))) if self.exclude_vertices else tuple(rules)

    def check(self) -> None:
        for name, ids in (("exclude_vertices", self.exclude_vertices), ("anchors", self.anchors)):
            if "" in ids:
                raise SettingsError(f"{name} has an empty id")
        if len(self.hubs) > MAX_HUB_RULES:
            raise SettingsError(f"hubs has {len(self.hubs):,} rules, and the limit is {MAX_HUB_RULES}")
        epsilon = self.spectral_epsilon
        if epsilon is not None and not (isinstance(epsilon, Real) and 0.01 <= epsilon < 1):
            raise SettingsError(f"spectral_epsilon must be at least 0.01 and below 1, got {epsilon!r:.40}")


def check_at_least(name: str, value: object, lowest: int, error: type[Exception] = SettingsError) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or not lowest <= int(value) < 2**63:
        raise error(f"{name} must be a whole number of at least {lowest} that fits in 64 bits, got {value!r:.40}")
