"""What the feed remembers about single groups. A base has all its memos, and a later checkpoint the new ones."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

FORMER_GROUP, REPORTED_GROUP = 0, 1
_LAYOUT = struct.Struct("<BQQIQ")


class Memo(NamedTuple):
    """One with a `size` of 0 takes an earlier one back.

    `key` is the hash of a former group's known member, or of the name of the watch that has reported a group.
    """

    kind: int
    key: int
    group: int
    size: int
    time: int


def encode_memos(memos: Sequence[Memo]) -> bytes:
    return b"".join(_LAYOUT.pack(*memo) for memo in memos)


def decode_memos(stream: bytes, count: int) -> tuple[bytes, list[Memo]]:
    """The start of a stream, and the memos that end it."""
    start = len(stream) - min(max(count, 0), len(stream) // _LAYOUT.size) * _LAYOUT.size
    return stream[:start], list(map(Memo._make, _LAYOUT.iter_unpack(stream[start:])))
