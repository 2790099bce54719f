"""The `watches` list: conditions on the graph whose every change is reported."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection, Within

MAX_WATCHES = 10_000
MAX_NAME_LETTERS = 200
_NAMED_IN_WORDS = 3


class Watch(SettingsSection, frozen=True, omit_defaults=True):
    """It has one rule: `between`, `max_size` or `isolate`. The last two count ids that start with `counting`.

    With a `tag`, `max_size` is only about the groups in which some member has it.
    """

    name: str
    between: tuple[str, ...] = ()
    min_cut: float | None = None
    max_size: Annotated[int | None, Within(1)] = None
    isolate: tuple[str, ...] = ()
    counting: str = ""
    tag: str = ""

    def check(self) -> None:
        letters = self.name.replace("\u200c", "").replace("\u200d", "")  # Persian and emoji need these joiners.
        if not (letters and len(self.name) <= MAX_NAME_LETTERS and letters.isprintable()):
            raise SettingsError(f"a watch's name is 1 to {MAX_NAME_LETTERS} printable letters, got {self.name!r:.80}")
        if problem := self._problem():
            raise SettingsError(f"the watch {self.name!r} {problem}")

    def _problem(self) -> str | None:
        if bool(self.between) + (self.max_size is not None) + bool(self.isolate) != 1:
            return "needs exactly one of between, max_size and isolate"
        if self.between and (len(self.between) != 2 or self.between[0] == self.between[1]):
            return "needs two different vertices in between"
        if not all(0 < len(vertex.encode(errors="replace")) <= 4096 for vertex in self.vertices):
            return "has a vertex id that is empty or longer than 4,096 bytes"
        if self.tag and self.max_size is None:
            return "can have a tag only with max_size"
        if self.min_cut is not None and not (self.between and self.min_cut > 0):
            return "can have a min_cut only with between, and it must be above 0"
        return "can have counting only with max_size or isolate" if self.between and self.counting else None

    @property
    def vertices(self) -> tuple[str, ...]:
        return self.between or self.isolate

    @property
    def rule(self) -> str:
        """What holds, in words."""
        such = f" whose id starts with {self.counting}" if self.counting else ""
        if self.between:
            need = "are connected" if self.min_cut is None else f"have a cut of at least {self.min_cut:,.10g}"
            return f"{self.between[0]} and {self.between[1]} {need}"
        if self.max_size is not None:
            which = f" with the tag {self.tag}" if self.tag else ""
            return f"no group{which} has more than {self.max_size:,} members{such.replace('id starts', 'ids start')}"
        more = len(self.isolate) - _NAMED_IN_WORDS
        named = ", ".join(self.isolate[:_NAMED_IN_WORDS]) + (f" or {more:,} more" if more > 0 else "")
        return f"no other vertex{such} is in a group with {named}"


def check_watches(watches: Sequence[Watch]) -> None:
    if len(watches) > MAX_WATCHES:
        raise SettingsError(f"there are {len(watches):,} watches, and the limit is {MAX_WATCHES:,}")
    for name, uses in Counter(watch.name for watch in watches).items():
        if uses > 1:
            raise SettingsError(
                f"{uses} watches are named {name!r}; a watch is known by its name, so each needs its own"
            )
