"""What every section of the settings has in common."""

from functools import cache
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, get_args, get_origin

import msgspec
from msgspec.structs import force_setattr

from sketchops.errors import SettingsError

_LARGEST = 2**63 - 1


class Within(NamedTuple):
    """The bounds of a number, as in `Annotated[int, Within(1, 64)]`. Bounds that are integers ask for an integer."""

    low: float
    high: float = _LARGEST
    unit: str = ""

    def checked(self, name: str, value: Any) -> float:
        is_whole = isinstance(self.low, int)
        is_number = isinstance(value, Integral if is_whole else Real) and not isinstance(value, bool)
        if not (is_number and self.low <= value <= self.high):
            kind = "a whole number " * is_whole
            low, high = (f"{bound:,}".removesuffix(".0") for bound in (self.low, self.high))
            bounds = f"of at least {low}{self.unit} that fits in 64 bits"
            bounds = bounds if self.high == _LARGEST else f"from {low} to {high}{self.unit}"
            raise SettingsError(f"{name} must be {kind}{bounds}, got {value!r:.40}")
        return int(value) if isinstance(value, Integral) else float(value)


def seconds(low: float, high: float = 86_400) -> Within:
    return Within(float(low), high, " seconds")


class SettingsSection(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A frozen group of settings. Each field's type has its bounds or choices, and `check` has the other rules."""

    def __post_init__(self) -> None:
        for name, default, rule in _rules(type(self)):
            if (value := getattr(self, name)) is default:
                continue
            if isinstance(rule, Within):
                force_setattr(self, name, rule.checked(name, value))
            elif not isinstance(value, str) or value not in rule:
                raise SettingsError(f"{name} must be one of {', '.join(rule)}; got {value!r:.40}")
        self.check()

    def check(self) -> None:
        """Raises `SettingsError`."""


def repr_of(section: SettingsSection, **masked: object) -> str:
    """With other values in place of those that hold secrets."""
    fields = msgspec.structs.asdict(section) | masked
    return f"{type(section).__name__}({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


@cache
def _rules(section: type[SettingsSection]) -> list[tuple[str, object, Within | tuple[str, ...]]]:
    return [
        (field.name, field.default, rule if isinstance(rule, Within) else get_args(rule))
        for field in msgspec.structs.fields(section)
        for rule in (field.type, *get_args(field.type))
        if isinstance(rule, Within) or get_origin(rule) is Literal
    ]
