"""The values or the keys of records as columns, in whichever encoding the topic has."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.settings.root import Settings
from sketchops.streams.mapping.json_rows import JsonReader
from sketchops.streams.mapping.rows import RowSet
from sketchops.wire.mapping.registry import FramedReader

MAX_MESSAGE_BYTES = 2**20
NO_VALUE = "the record has no value"


class Source:
    """It raises `RegistryUnavailableError` for records that must be tried again."""

    def __init__(self, settings: Settings, name: str, paths: Sequence[str], part: str = "value") -> None:
        topic = settings.inputs[name]
        # With `schemas.enable`, Kafka Connect's JSON converter nests each key and value under `payload`.
        self._paths, self._json = paths, JsonReader(paths, "payload" if topic.format == "debezium" else None)
        self._framed = None if topic.registry is None else FramedReader(settings, name, paths, part, self._json)

    def rows(self, messages: Sequence[Any], sizes: Int64s | None = None) -> RowSet:
        reader, sizes = self._framed or self._json, message_sizes(messages) if sizes is None else sizes
        fitting = (sizes > 0) & (sizes <= MAX_MESSAGE_BYTES)
        if fitting.all():
            return reader.rows(messages, sizes)
        read = np.flatnonzero(fitting)
        parts = [(reader.rows([messages[row] for row in read.tolist()], sizes[read]), read)] if read.size else []
        rows = RowSet.merged(sizes.size, self._paths, parts)
        rows.reject(sizes == 0, "empty", NO_VALUE)
        detail = f"the message has {{:,}} bytes; the limit is {MAX_MESSAGE_BYTES:,}"
        rows.reject(~fitting, "too_large", lambda row: detail.format(sizes[row]))
        return rows

    def is_framed(self, message: bytes) -> bool:
        return self._framed is not None and message.startswith(b"\0")

    def whole(self, message: bytes) -> Any:
        """One message as nested dicts and lists, or a `BadRecordError`."""
        return (self._framed if self._framed and self.is_framed(message) else self._json).whole(message)


def message_sizes(messages: Sequence[Any]) -> Int64s:
    try:
        return np.fromiter(map(len, messages), np.int64, len(messages))
    except TypeError:
        return np.array([len(message or b"") for message in messages], np.int64)
