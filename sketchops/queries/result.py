"""What every answer has in common: attributes that are also its JSON fields."""

from __future__ import annotations

import copy
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, Any, Self

# numpy is loaded only when it is needed, since `--help` imports this module.
if TYPE_CHECKING:
    from numpy.typing import NDArray

    from sketchops.queries.own_ids import Convert

# Any other field that is one text is no id, such as a cause. A list of texts always holds ids.
_ID_FIELDS = ("u", "v", "vertex")
_SCALARS = frozenset((str, int, float, bool, type(None)))


@dataclass(frozen=True)
class Result:
    """A frozen answer. Fields with a leading underscore or `metadata={"json": False}` stay out of the JSON."""

    def to_json(self) -> dict[str, Any]:
        """The answer as plain dicts, lists, strings and numbers."""
        return {name: _plain(getattr(self, name)) for name in self._json_fields()}

    @classmethod
    @cache
    def _json_fields(cls) -> list[str]:
        return [one.name for one in fields(cls) if not one.name.startswith("_") and one.metadata.get("json", True)]

    @classmethod
    def summary(cls, **json_fields: Any) -> Self:
        """An answer that is only good for its JSON, and so holds no part of the graph."""
        return cls(**dict.fromkeys(field.name for field in fields(cls)) | json_fields)

    def summarized(self) -> Self:
        """This answer, with no hold on the graph, but for what the next answer starts from."""
        return self.summary(**{name: getattr(self, name) for name in self._json_fields()})

    def with_ids(self, convert: Convert) -> Self:
        """A copy in which each id is `convert(id)`, as in `answer.with_ids(int)`. So are those of its arrays."""
        from sketchops.queries.own_ids import converted

        twin = copy.copy(self)
        for field in fields(self):
            value = getattr(self, field.name)
            if not field.name.startswith("_") and (field.name in _ID_FIELDS or not isinstance(value, str)):
                object.__setattr__(twin, field.name, converted(value, convert))
        object.__setattr__(twin, "_convert", convert)
        return twin

    def _own(self, ids: NDArray[Any]) -> NDArray[Any]:
        """An array of ids, as `with_ids` was asked to give them."""
        from sketchops.queries.own_ids import object_array

        convert = getattr(self, "_convert", None)
        return ids if convert is None else object_array([convert(str(one)) for one in ids.tolist()])


def _plain(value: Any) -> Any:
    if type(value) in _SCALARS:
        return value
    if isinstance(value, Result):
        return value.to_json()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


@dataclass(frozen=True)
class Unavailable(Result):
    """Takes the place of an answer that the sketch cannot give, and says why."""

    unavailable: str
