"""The settings as a flat table of dotted keys, and the conversion of written values to each key's type."""

import difflib
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect as types

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection
from sketchops.settings.root import Settings
from sketchops.settings.units import parse_duration, parse_size

_BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_CANONICAL_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_SHAPES = {"array": "a list", "object": "`name: value` pairs"}


class Quoted(str):
    """Text that its writer put in quotes: it is neither a number nor a list, where the key also takes text."""


@cache
def section_types() -> dict[str, Any]:
    fields = msgspec.structs.fields(Settings)
    return {field.name: field.type for field in fields if isinstance(field.default, SettingsSection)}


@cache
def setting_types() -> dict[str, Any]:
    """Every key, such as `graph` or `sketch.seed`, with its type."""
    table: dict[str, Any] = {}
    for field in msgspec.structs.fields(Settings):
        if field.name in section_types():
            table |= {f"{field.name}.{inner.name}": inner.type for inner in msgspec.structs.fields(field.default)}
        else:
            table[field.name] = field.type
    return table


@cache
def short_keys() -> dict[str, str]:
    """The keys that also go by their name alone, as their flags do: `seed` for `sketch.seed`."""
    keys: dict[str, str] = {}
    for key in setting_types():
        section, _, name = key.rpartition(".")
        if section in ("kafka", "sketch", "input") and not is_mapping(key):
            keys.setdefault(name, key)
    return keys


def full_key(given: str) -> str:
    """`sketch.seed` for `seed`, and `kafka.client` for its entry `kafka.client.sasl.username`."""
    key = short_keys().get(given, given)
    mapping = ".".join(key.split(".")[:2])
    return mapping if is_mapping(mapping) else key


def value_of(settings: Settings, key: str) -> Any:
    section, _, name = key.rpartition(".")
    return getattr(getattr(settings, section) if section else settings, name)


def changed_values(settings: Settings) -> dict[str, Any]:
    """The keys that are not at their defaults. A section that is a list counts as one key."""
    lists = [name for name in section_types() if isinstance(getattr(settings, name), tuple)]
    keys, defaults = [*lists, *(key for key in setting_types() if key.partition(".")[0] not in lists)], Settings()
    return {key: value for key in keys if (value := value_of(settings, key)) != value_of(defaults, key)}


def is_switch(key: str) -> bool:
    return setting_types()[key] is bool


def is_mapping(key: str) -> bool:
    return key in setting_types() and _takes(key, types.DictType)


def takes_list(key: str) -> bool:
    return _takes(key, types.VarTupleType)


def closest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(word[:100], list(choices), 1, cutoff)), None)


def unknown_key(key: str) -> str:
    """Says that a key is unknown, and which one may have been meant: a misspelt one, or one in another section."""
    known = {other: other.rpartition(".")[2] for other in (*setting_types(), *section_types())}
    spelled = key.lower().replace("-", "_").replace(" ", "_")
    section, _, name = spelled.rpartition(".")
    siblings = {last: other for other, last in known.items() if other.rpartition(".")[0] == section}
    meant = [other for other in known if spelled in (other, other.replace(".", "_"))]
    if not meant and name not in known.values() and (sibling := closest(name, siblings)):
        meant = [siblings[sibling]]
    elsewhere = closest(name, known.values(), 0.75)
    meant = meant or [other for other, last in known.items() if last == elsewhere]
    hint = f"did you mean {' or '.join(meant)}?" if meant else f"{section or 'the top level'} has {', '.join(siblings)}"
    return f"unknown setting {key[:100]!r}; {hint}"


def convert(key: str, written: Any) -> Any:
    """The value of a key from text, lists and mappings. The key's type decides, so `no` and `007` can be names."""
    try:
        return msgspec.convert(_parsed(written, _kind(key), key), _type(key))
    except msgspec.ValidationError as error:
        # msgspec names types and never values, which may be passwords.
        problem, _, path = str(error).partition(" - at `$")
        if not isinstance(error.__cause__, SettingsError):
            problem = re.sub(r"`([^`]+)`", _in_words, problem[0].lower() + problem[1:])
        raise SettingsError(f"{key}{path.rstrip('`')}: {problem}") from None


def _in_words(quoted: re.Match[str]) -> str:
    names = [name for name in quoted[1].split(" | ") if name != "null"] or ["nothing"]
    shapes = (
        "a single value" if name in ("str", "int", "float", "bool") else _SHAPES.get(name, name) for name in names
    )
    return " or ".join(dict.fromkeys(shapes))


def _type(key: str) -> Any:
    return setting_types().get(key) or section_types()[key]


@cache
def _kind(key: str) -> types.Type:
    return types.type_info(_type(key))


def _takes(key: str, shape: type[types.Type]) -> bool:
    return shape in _options(_kind(key))


def _options(kind: types.Type) -> dict[type[types.Type], Any]:
    return {type(option): option for option in (kind.types if isinstance(kind, types.UnionType) else (kind,))}


def _parsed(written: Any, kind: types.Type, key: str) -> Any:
    """Reads each piece of text as the type in its place asks. A wrong shape is left for msgspec to refuse."""
    options = _options(kind)
    listed = options.get(types.VarTupleType) or options.get(types.TupleType)
    is_one = types.StrType in options and (isinstance(written, Quoted) or "," not in str(written))
    if isinstance(written, str) and listed and not is_one:
        written = [item.strip() for item in written.split(",") if item.strip()]
    match written:
        case list() | tuple() if listed:
            item_type = listed.item_type if isinstance(listed, types.VarTupleType) else listed.item_types[0]
            return [_parsed(item, item_type, key) for item in written]
        case dict() if mapping := options.get(types.DictType):
            return {str(name): _parsed(value, mapping.value_type, key) for name, value in written.items()}
        case dict() if struct := options.get(types.StructType):
            fields = {field.name: field.type for field in struct.fields}
            if unknown := next((str(name) for name in written if name not in fields), None):
                meant = closest(unknown, fields)
                hint = f"did you mean {meant}?" if meant else f"an entry has {', '.join(fields)}"
                raise SettingsError(f"{key}: unknown field {unknown[:100]!r}; {hint}")
            return {name: _parsed(value, fields[name], f"{key}.{name}") for name, value in written.items()}
        case str() | int() | float():
            try:
                return _scalar(written, options)
            except SettingsError as error:
                raise SettingsError(f"{key}: {error}") from None
    return written


def _scalar(written: str | float, options: dict[type[types.Type], Any]) -> Any:
    text = str(written)
    word, shown = text.strip().lower(), repr(text[:100])
    if types.StrType in options:
        is_number = types.IntType in options and not isinstance(written, Quoted) and _CANONICAL_INTEGER.fullmatch(text)
        return int(text) if is_number else text
    if unit := options.get(types.Metadata):
        return parse_duration(text) if unit.extra["unit"] == "duration" else parse_size(text)
    if literal := options.get(types.LiteralType):
        if word not in literal.values:
            raise SettingsError(f"expected one of {', '.join(literal.values)}, got {shown}")
        return word
    if types.BoolType in options:
        if word not in _BOOLEANS:
            raise SettingsError(f"expected true or false, got {shown}")
        return _BOOLEANS[word]
    if types.FloatType in options:
        with suppress(ValueError):
            if math.isfinite(float(word)):
                return float(word)
        raise SettingsError(f"expected a number, with a point for decimals, got {shown}")
    if types.IntType in options:
        with suppress(ValueError):
            return int(float(word) if re.fullmatch(r"[0-9]{1,3}e\+?1?[0-9]", word) else word)
        raise SettingsError(f"expected a whole number, got {shown}")
    return text
