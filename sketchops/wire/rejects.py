"""Why a record of the input topic was not applied, and the message that says so on the rejected topic."""

from dataclasses import dataclass
from typing import get_args

import msgspec

from sketchops.streams.mapping.rows import Reason

REJECT_VERSION = 1
# Small enough for any topic's message limit; the position finds the whole record.
MAX_QUOTED_BYTES = 1024
_STAND_IN = b"\x89skipped: "  # No encoding of events starts so.

REJECT_REASONS: tuple[str, ...] = get_args(Reason)


@dataclass(frozen=True)
class Reject:
    """`index` is the record's place among those passed to `decode`; `reason` is a fixed label for metrics."""

    index: int
    reason: Reason
    detail: str


def stand_in_value(why: str) -> bytes:
    """The value of a record that stands in for one that was never read."""
    return _STAND_IN + why.encode()


def reject_of(index: int, value: bytes | None, reason: Reason, detail: str) -> Reject:
    if value is not None and value.startswith(_STAND_IN):
        return Reject(index, "skipped", _quote(value.removeprefix(_STAND_IN)) or "")
    return Reject(index, reason, detail)


def encode_reject(
    reject: Reject, topic: str, partition: int, offset: int, key: bytes | None, value: bytes | None
) -> bytes:
    """JSON with the reason, the record's position, and the start of its key and value as text."""
    value = None if reject.reason == "skipped" else value
    return msgspec.json.encode(
        {
            "schema": REJECT_VERSION,
            "reason": reject.reason,
            "detail": reject.detail,
            "topic": topic,
            "partition": partition,
            "offset": offset,
            "key": _quote(key),
            "value": _quote(value),
            "value_bytes": len(value or b""),
        }
    )


def _quote(data: bytes | None) -> str | None:
    return None if data is None else data[:MAX_QUOTED_BYTES].decode(errors="backslashreplace")
