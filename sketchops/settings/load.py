"""Builds the settings from a YAML file, SKETCHOPS_* variables and flags. Each overrides the one before."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import msgspec

from sketchops.errors import SettingsError
from sketchops.settings.root import Settings
from sketchops.settings.schema import (
    changed_values,
    closest,
    convert,
    full_key,
    is_mapping,
    section_types,
    setting_types,
    short_keys,
    takes_list,
    unknown_key,
)
from sketchops.settings.topic import has_wildcard, with_mapped_default

log = logging.getLogger(__name__)

PREFIX = "SKETCHOPS_"
CONFIG_VARIABLE = "SKETCHOPS_CONFIG"
# Each pair sets one thing, so a flag for either key also overrides the other key in the file.
_ALTERNATIVES = ({"sketch.k", "sketch.epsilon"}, {"http.token", "http.token_file"})
_OTHER_VARIABLES = (CONFIG_VARIABLE, "SKETCHOPS_JSON", "SKETCHOPS_CACHE_DIR", "SKETCHOPS_TEST_")

Entry = tuple[str, Any, str]  # Key, written value, and where it was written.


def load_settings(
    config: str | os.PathLike[str] | None = None,
    flags: Mapping[str, Any] | None = None,
    environ: Mapping[str, str] | None = None,
    present_mode: Callable[[Settings], str | None] = lambda _: None,
) -> Settings:
    """Read and check the settings. `flags` maps dotted keys, such as `sketch.seed`, to text or values.

    Where a mapping leaves `sketch.repeats` open, `present_mode` is asked for that of the graph, if it exists already.
    """
    environ = os.environ if environ is None else environ
    config = config or environ.get(CONFIG_VARIABLE)
    layers = [list(_variable_entries(environ)), list(_flag_entries(flags or {}))]
    names_mode = any(key == "sketch.repeats" for layer in layers for key, _, _ in layer)
    if config:
        from sketchops.settings.yaml_file import read_settings_file

        layers.insert(0, read_settings_file(config))
    values: dict[str, Any] = {}
    for layer in layers:
        given = {key for key, _, _ in layer}
        for alternatives in _ALTERNATIVES:
            if alternatives & given:
                values = {key: value for key, value in values.items() if key not in alternatives}
        for key, written, place in layer:
            try:
                value = convert(key, written)
            except SettingsError as error:
                raise SettingsError(f"{place}: {error}" if place else str(error)) from None
            values[key] = values.get(key, {}) | value if is_mapping(key) else value
    if values.get("sketch.ttl") is not None and values.get("sketch.repeats") == "count" and not names_mode:
        # Files that were copied from the example spell out this default, and must go on opening.
        log.warning("%s has repeats: count, but a ttl implies repeats: replace; delete that line", config)
        del values["sketch.repeats"]
    settings = with_values(Settings(), values)
    if "sketch.repeats" in values or settings.sketch.ttl is not None or not _suits_replace(settings):
        return settings
    return with_values(settings, {"sketch.repeats": present_mode(settings) or "replace"})


def _suits_replace(settings: Settings) -> bool:
    """Whether there is a mapping, and nothing that needs edges to be counted."""
    row_lists = any(one.format == "debezium" and any(map(has_wildcard, one.ends)) for one in settings.mappings)
    counted = row_lists or settings.hypergraph or settings.input.window is not None
    sketch = {"weight_ratio": settings.sketch.weight_ratio, "fold": settings.sketch.fold}
    return bool(settings.mappings) and not counted and "repeats" in with_mapped_default(sketch)


def with_values(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """A checked copy of the settings in which the dotted keys have the given values."""
    sections: dict[str, dict[str, Any]] = {"": {}}
    for key, value in values.items():
        if key not in setting_types() and key not in section_types():
            raise SettingsError(unknown_key(key))
        section, _, name = key.rpartition(".")
        sections.setdefault(section, {})[name] = value
    top = sections.pop("")
    for section, changes in sections.items():
        current = top.get(section, getattr(settings, section))
        if isinstance(current, tuple):
            raise SettingsError(f"{section} is a list, so give {next(iter(changes))} in the entry that it is meant for")
        try:
            top[section] = _replace(current, changes)
        except SettingsError as error:
            named = f"{section}." in str(error)
            raise SettingsError(str(error) if named else f"in the {section} settings, {error}") from None
    changed: Settings = _replace(settings, top)
    changed.sketch.check_named_mode(values.get("sketch.repeats"))
    return changed


def save_settings(settings: Settings, path: str | os.PathLike[str]) -> None:
    """Write what differs from the defaults to a file that only its owner can read: it may hold passwords."""
    import yaml

    values = changed_values(settings) | ({"sketch.repeats": settings.sketch.repeats} if settings.mappings else {})
    with open(path, "w", encoding="utf-8", opener=lambda name, mode: os.open(name, mode, 0o600)) as file:
        yaml.safe_dump(msgspec.json.decode(msgspec.json.encode(values)), file, sort_keys=False)


@cache
def variable_keys() -> dict[str, str]:
    """The key behind each variable. A key's short variable comes before its long one."""
    keys = {PREFIX + name.upper(): key for name, key in short_keys().items()}
    return keys | {PREFIX + key.replace(".", "_").upper(): key for key in setting_types()}


def _replace(struct: Any, changes: dict[str, Any]) -> Any:
    return type(struct)(**msgspec.structs.asdict(struct) | changes)


def _flag_entries(flags: Mapping[str, Any]) -> Iterator[Entry]:
    for given, written in flags.items():
        key = full_key(given)
        if is_mapping(key) and (entry := given[len(key) + 1 :]):
            yield key, {entry: written}, ""
        elif key in setting_types():
            yield key, _inline(key, written, key), ""
        else:
            raise SettingsError(unknown_key(key))


def _variable_entries(environ: Mapping[str, str]) -> Iterator[Entry]:
    keys = variable_keys()
    seen: dict[str, str] = {}
    for variable, text in sorted(environ.items()):
        if not variable.startswith(PREFIX) or variable.startswith(_OTHER_VARIABLES) or not text:
            continue
        if key := keys.get(variable):
            first = seen.setdefault(key, variable)
            if environ[first] != text:
                raise SettingsError(f"{first} and {variable} both set {key}, and differ; unset one")
            yield key, _inline(key, text, variable), variable
        elif mapping := next((name for name in keys if is_mapping(keys[name]) and variable.startswith(f"{name}_")), ""):
            # One underscore stands for a dot, and two for an underscore.
            words = variable.removeprefix(f"{mapping}_").lower().split("__")
            yield keys[mapping], {"_".join(word.replace("_", ".") for word in words): text}, variable
        elif meant := closest(variable.removeprefix(PREFIX), (name.removeprefix(PREFIX) for name in keys), 0.75):
            # Only a warning: Kubernetes gives every pod variables named after the services beside it.
            log.warning("the variable %s is not a setting, and is ignored; did you mean %s%s?", variable, PREFIX, meant)


def _inline(key: str, written: Any, place: str) -> Any:
    """Text in brackets is a YAML list or mapping, for keys that take one."""
    if (takes_list(key) or is_mapping(key)) and isinstance(written, str) and written.lstrip().startswith(("[", "{")):
        from sketchops.settings.yaml_file import read_inline

        return read_inline(written, place)
    return written
