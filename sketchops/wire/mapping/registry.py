"""Messages in the schema registry's framing: a zero byte, a schema's id in four bytes, and the encoded value."""

import logging
import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from operator import itemgetter
from typing import Any, Protocol

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.errors import SettingsError, SketchopsError
from sketchops.logs import hide_secrets, redact
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings
from sketchops.streams.mapping.rows import BadRecordError, RowSet

log = logging.getLogger(__name__)

_HEADER_BYTES = 5
_LARGEST_ID = 2**31 - 1  # For a larger one, a registry gives the same answer as a proxy that has lost it.
_PATIENCE = 4  # In units of kafka.timeout.
_SCHEMA_NOT_FOUND = 40403
# The client retries only some failures, and says nothing meanwhile, so the retries are made here.
_CLIENT_DEFAULTS = {"max.retries": "0", "timeout": "5"}
_NUMBER_PROPERTY = re.compile(r"timeout|max\.retries|retries\..*|cache\..*")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
# A schema that was not found is asked for again after this long, and not once per record.
_MISSING_SECONDS = 1.0
_MAX_MISSING = 1000


class RegistryUnavailableError(SketchopsError):
    """The registry did not give a schema. Nothing is wrong with the record, so it must be tried again."""


class Reader(Protocol):
    def rows(self, messages: Sequence[bytes], sizes: Int64s) -> RowSet: ...

    def whole(self, message: bytes) -> Any: ...


class FramedReader:
    """Reads each message with the schema that it names. `part` is "key" or "value"."""

    def __init__(self, settings: Settings, name: str, paths: Sequence[str], part: str, json_reader: Reader) -> None:
        self._registry = shared_registry(settings.inputs[name], _PATIENCE * settings.kafka.timeout)
        # By the subject, the registry finds an id that is in another context than the default one.
        self._subject = f"{name}-{part}"
        self._paths, self._json_reader = paths, json_reader
        self._readers: dict[bytes, Reader] = {}

    def rows(self, messages: Sequence[bytes], sizes: Int64s) -> RowSet:
        headers = list(map(itemgetter(slice(_HEADER_BYTES)), messages))
        return rows_by_header(messages, sizes, headers, self._paths, self._reader)

    def whole(self, message: bytes) -> Any:
        reader = self._reader(message[:_HEADER_BYTES])
        try:
            return reader.whole(message[_HEADER_BYTES:])
        except Exception as error:  # The libraries raise errors of many kinds for damaged bytes.
            raise BadRecordError("bad_encoding", f"the message does not fit its schema: {error!r:.200}") from None

    def _reader(self, header: bytes) -> Reader:
        if header not in self._readers:
            if len(header) < _HEADER_BYTES or header[0] != 0:
                raise BadRecordError("bad_encoding", "the message does not start with a zero byte and a schema's id")
            schema = self._registry.schema(int.from_bytes(header[1:], "big"), self._subject)
            self._readers[header] = self._json_reader if schema is None else schema.reader(self._paths)
        return self._readers[header]


def rows_by_header(
    messages: Sequence[bytes],
    sizes: Int64s,
    headers: Sequence[bytes],
    paths: Sequence[str],
    reader_of: Callable[[bytes], Reader],
) -> RowSet:
    """Give the messages that start alike, without that start, to its reader."""
    groups: dict[bytes, list[int]] = defaultdict(list)
    if headers.count(headers[0]) < len(headers):
        for row, header in enumerate(headers):
            groups[header].append(row)
    parts, refused = [], []
    for header in groups or headers[:1]:
        group = np.array(groups[header]) if groups else np.arange(len(messages))
        try:
            reader = reader_of(header)
        except BadRecordError as error:
            refused += [(row, error.reason, str(error)) for row in group.tolist()]
            continue
        chosen = map(messages.__getitem__, groups[header]) if groups else messages
        bodies = list(map(itemgetter(slice(len(header), None)), chosen))
        parts.append((reader.rows(bodies, sizes[group] - len(header)), group))
    rows = RowSet.merged(len(messages), paths, parts)
    for reject in refused:
        rows.reject_one(*reject)
    return rows


class Registry:
    """Fetches each schema once. A request that fails is repeated for `patience` seconds."""

    def __init__(self, topic: TopicSettings, patience: float) -> None:
        hide_secrets(topic.secrets())
        self._name = "the schema registry at " + re.sub(r"//[^/@]*@", "//", topic.registry or "")
        self._patience = patience
        self._schemas: dict[tuple[int, str], Any] = {}
        self._missing: dict[int, float] = {}
        extra = "protobuf" if topic.format == "protobuf" else "avro"
        client = _import("confluent_kafka.schema_registry.schema_registry_client", extra).SchemaRegistryClient
        if topic.format == extra:
            _import(f"{__package__}.{extra}", extra)  # So that a missing package shows before the first record.
        try:
            properties = {
                name: float(value) if _NUMBER_PROPERTY.fullmatch(name) else value
                for name, value in (_CLIENT_DEFAULTS | topic.registry_client).items()
            }
            self._client = client(properties | {"url": topic.registry})
        except (OSError, TypeError, ValueError) as error:
            raise SettingsError(f"the registry's client refuses topic.registry_client: {redact(str(error))}") from None

    def schema(self, number: int, subject: str) -> Any:
        """The parsed schema, which makes readers; None for JSON, which needs none."""
        if (number, subject) not in self._schemas:
            self._schemas[number, subject] = self._parsed(number, self._fetch(number, subject))
        return self._schemas[number, subject]

    def _parsed(self, number: int, schema: Any) -> Any:
        kind = (schema.schema_type or "AVRO").lower()
        if kind == "json":
            return None
        if kind not in ("avro", "protobuf"):
            raise BadRecordError("unknown_schema", f"schema {number} is of the unknown type {kind!r:.40}")
        module, references = _import(f"{__package__}.{kind}", kind), self._references(schema, {})
        try:
            return module.Schema(schema.schema_str, references)
        except Exception as error:  # The records may be good, so none is rejected.
            cure = "; it must answer format=serialized with a descriptor, not the text of a .proto file"
            raise SketchopsError(
                f"{self._name} gives schema {number} in a form that cannot be read ({error!r:.200})"
                + cure * (kind == "protobuf")
            ) from None

    def _fetch(self, number: int, subject: str) -> Any:
        if number <= _LARGEST_ID and time.monotonic() >= self._missing.get(number, 0):
            # Without this format, a Protobuf schema comes as the text of a .proto file.
            if (schema := self._ask(self._client.get_schema, number, subject, "serialized")) is not None:
                return schema
            if len(self._missing) > _MAX_MISSING:
                self._missing.clear()
            self._missing[number] = time.monotonic() + _MISSING_SECONDS
        raise BadRecordError("unknown_schema", f"{self._name} has no schema with the id {number}")

    def _references(self, schema: Any, found: dict[str, str]) -> dict[str, str]:
        """The text of each schema that this one imports, by name. Each comes after those that it imports itself."""
        for reference in schema.references or ():
            if reference.name not in found:
                version = self._ask(self._client.get_version, reference.subject, reference.version, True, "serialized")
                if version is None:
                    raise RegistryUnavailableError(f"{self._name} lacks the imported schema {reference.name!r:.100}")
                self._references(version.schema, found)
                found[reference.name] = version.schema.schema_str
        return found

    def _ask(self, request: Callable[..., Any], *arguments: object) -> Any:
        """None if the registry itself says that there is no such schema. Any other failure is an outage."""
        deadline, pause = time.monotonic() + self._patience, _FIRST_PAUSE
        while True:
            try:
                return request(*arguments)
            except Exception as error:  # Also a refused login, or a proxy's error page: neither is the record's fault.
                if getattr(error, "error_code", None) == _SCHEMA_NOT_FOUND:
                    return None
                failure = f"{self._name} gives no schema: {redact(str(error) or type(error).__name__):.300}"
            if time.monotonic() + pause > deadline:
                raise RegistryUnavailableError(failure)
            if pause == _FIRST_PAUSE:
                log.warning("%s; trying again, and rejecting nothing", failure)
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)


# One client and one set of parsed schemas serve all the partitions of a process.
shared_registry = cache(Registry)


def _import(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise SettingsError(
            f"this topic needs the package {error.name}; in the clone of sketchops, run: pip install '.[{extra}]'"
        ) from None
