"""Reads a settings file into dotted keys, with the line of each. Values stay text until their key's type is known."""

import os
import re
from collections.abc import Iterator
from typing import Any

import yaml

from sketchops.errors import SettingsError
from sketchops.settings.schema import Quoted, section_types, setting_types, short_keys, takes_list, unknown_key

MAX_FILE_BYTES = 16 * 2**20
_MAX_VALUES = 2_000_000  # Aliases can make a small file stand for very many values.
_MAX_DEPTH = 12
_NULLS = ("", "~", "null", "Null", "NULL")
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# Mistakes that are hard to see, looked for in the line of an error and the one before it.
_LIKELY_CAUSES = {
    rb"^ *\t": "indent with spaces, not tabs",
    rb"^```": "remove the ``` lines, which belong to Markdown",
    rb"(^ *|:)\xc2\xa0": "this line or the one before has a no-break space; type a plain one",
    rb": +[^\s'\"#]+:\s*$": 'put quotes around a value that ends in a colon, as in "acct:"',
}


def read_settings_file(path: str | os.PathLike[str]) -> list[tuple[str, Any, str]]:
    """(key, written value, where it stands) for each setting. A key without a value is left out."""
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"cannot read the settings file {name}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise SettingsError(f"the settings file {name} is past the limit of {MAX_FILE_BYTES // 2**20} MiB")
    root, reader = _compose(data.rstrip(b"\x1a"), name), _Reader(name)
    entries: dict[str, tuple[str, Any, str]] = {}
    for key, place, node in reader.settings(root, "") if root else ():
        if key in entries:
            raise SettingsError(f"{place}: {key} is set twice; keep one")
        entries[key] = (key, None if _is_null(node) else reader.value(node, 0), place)
    return [entry for entry in entries.values() if entry[1] is not None]


def read_inline(text: str, place: str) -> Any:
    """A list or mapping written on one line, such as `[a, b]`, from a variable or a flag."""
    root = _compose(os.fsencode(text), place)
    return None if root is None else _Reader(place).value(root, 0)


class _Reader:
    def __init__(self, name: str) -> None:
        self._name = name
        self._values = 0

    def settings(self, node: yaml.Node, prefix: str) -> Iterator[tuple[str, str, yaml.Node]]:
        if not isinstance(node, yaml.MappingNode):
            holder = f"the section {prefix[:-1]}" if prefix else "a settings file"
            raise SettingsError(
                f"{self._place(node)}: {holder} holds `name: value` lines, with a space after the colon"
            )
        for name, place, value in self._pairs(node):
            key = short_keys().get(prefix + name, prefix + name)
            if key in setting_types() or (key in section_types() and takes_list(key) and _is_list(value)):
                yield key, place, value
            elif key not in section_types():
                raise SettingsError(f"{place}: {unknown_key(key)}")
            elif not _is_null(value):
                yield from self.settings(value, f"{key}.")

    def value(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        if depth > _MAX_DEPTH or self._values > _MAX_VALUES:
            raise SettingsError(f"{self._place(node)}: values are nested too deeply, or there are too many of them")
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            pairs = ((name, value) for name, _, value in self._pairs(node) if value.value or not _is_null(value))
            return {name: self.value(value, depth + 1) for name, value in pairs}
        return Quoted(node.value) if getattr(node, "style", None) else str(node.value)

    def _pairs(self, node: yaml.MappingNode) -> Iterator[tuple[str, str, yaml.Node]]:
        seen = set()
        for name, value in node.value:
            place = self._place(name)
            if not isinstance(name, yaml.ScalarNode):
                raise SettingsError(f"{place}: a name must be plain text")
            if name.value in seen:
                raise SettingsError(f"{place}: {name.value[:100]!r} is set twice; keep one")
            seen.add(name.value)
            yield name.value, place, value

    def _place(self, node: yaml.Node) -> str:
        return f"{self._name}, line {node.start_mark.line + 1}"


def _is_list(node: yaml.Node) -> bool:
    return isinstance(node, yaml.SequenceNode)


def _is_null(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value in _NULLS


def _compose(data: bytes, name: str) -> yaml.Node | None:
    try:
        depth = 0
        for event in yaml.parse(data, _Loader):  # The composer recurses on the C stack, and the parser does not.
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_DEPTH:
                raise SettingsError(f"{name}: values are nested too deeply")
        documents = [node for node in yaml.compose_all(data, _Loader) if not _is_null(node)]
    except yaml.MarkedYAMLError as error:
        # PyYAML's own message quotes the line, which may hold a password.
        line = error.problem_mark.line if error.problem_mark else 0
        near = b"\n".join(data.splitlines()[max(0, line - 1) : line + 1])
        problem = next((cause for sign, cause in _LIKELY_CAUSES.items() if re.search(sign, near, re.M)), error.problem)
        raise SettingsError(f"{name}, line {line + 1}: not valid YAML: {problem}") from None
    except yaml.reader.ReaderError as error:
        line = data.count(b"\n", 0, error.position)
        raise SettingsError(
            f"{name}, line {line + 1}: this is not UTF-8 text ({error.reason}); save it as UTF-8"
        ) from None
    if len(documents) > 1:
        raise SettingsError(f"{name}, line {documents[1].start_mark.line + 1}: a second YAML document; keep one")
    return documents[0] if documents else None
