"""The messages of the results topic. A round is one message per query, all committed in one transaction."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec

from sketchops.errors import CorruptDataError

RESULTS_SCHEMA = 1
SPARSIFIER_KEY = b"sparsifier_edges/"
SPARSIFIER_CHANGES_KEY = b"sparsifier_changes/"
SPARSIFIER_KEYS = (SPARSIFIER_KEY, SPARSIFIER_CHANGES_KEY)

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
EDGES_PER_CHUNK = 20_000


class NewerResultsError(CorruptDataError):
    """The results are of a schema that this release does not know."""


class RoundInfo(msgspec.Struct, frozen=True, kw_only=True):
    number: _Count
    time: float
    queries: list[str]
    events: _Count
    rejected: _Count
    input_topic_id: str


class Envelope(msgspec.Struct, frozen=True, kw_only=True):
    """The fields that every message of a round has, beside its own."""

    schema: int = RESULTS_SCHEMA
    offsets: dict[_Count, _Count]
    complete: bool
    caught_up: bool
    fingerprint: str
    round: RoundInfo
    consistent: bool = False
    as_of: float | None = None
    stalled: list[_Count] = []


@dataclass(frozen=True)
class Round:
    envelope: Envelope
    answers: dict[str, dict[str, Any]]

    def to_json(self) -> dict[str, Any]:
        """The object that `sketchops results --json` prints."""
        envelope = self.envelope
        return {
            "fingerprint": envelope.fingerprint,
            **self.answers,
            "offsets": {str(partition): offset for partition, offset in envelope.offsets.items()},
            "complete": envelope.complete,
            "caught_up": envelope.caught_up,
            "consistent": envelope.consistent,
            "as_of": envelope.as_of,
            "stalled": envelope.stalled,
            "events": envelope.round.events,
            "rejected": envelope.round.rejected,
            "time": envelope.round.time,
        }


def reaches(offsets: Mapping[int, int], goal: Mapping[int, int]) -> bool:
    """Whether `offsets` has every partition of `goal`, at or beyond its offset there."""
    return all(offsets.get(partition, -1) >= offset for partition, offset in goal.items())


def encode_answers(envelope: Envelope, results: Mapping[str, Any], max_bytes: int) -> Iterator[tuple[bytes, bytes]]:
    """A key and a value for each query. An answer too large for the topic says so in its place."""
    shared = msgspec.structs.asdict(envelope)
    for query in envelope.round.queries:
        value = msgspec.json.encode({**results[query], **shared})
        if len(value) > max_bytes:
            why = (
                f"the answer has {len(value):,} bytes, and the results topic takes {max_bytes:,}; "
                "lower answers.list_limit, or raise the topic's max.message.bytes"
            )
            value = msgspec.json.encode({"unavailable": why, **shared})
        yield query.encode(), value


def encode_sparsifier(
    envelope: Envelope, count: int, rows: Callable[[slice], bytes], max_bytes: int
) -> Iterator[tuple[bytes, bytes]]:
    """Numbered chunks of `count` edges, which `rows` gives as JSON. No edges make one empty chunk."""
    shared = msgspec.structs.asdict(envelope)
    room = max_bytes - len(msgspec.json.encode(shared)) - 100

    def parts() -> Iterator[bytes]:
        for start in range(0, max(count, 1), EDGES_PER_CHUNK):
            yield from _split_to_fit(rows, start, min(count, start + EDGES_PER_CHUNK), room)

    # Each chunk says how many there are. Many are encoded twice rather than held in memory.
    held = list(parts()) if count <= 10 * EDGES_PER_CHUNK else None
    chunks = sum(1 for _ in held or parts())
    for index, part in enumerate(held or parts()):
        chunk = {"chunk": index, "chunks": chunks, **shared, "edges": msgspec.Raw(part)}
        yield SPARSIFIER_KEY + str(index).encode(), msgspec.json.encode(chunk)


def encode_sparsifier_changes(
    envelope: Envelope, base: int, first: int, changes: list[tuple[str, str, float]], max_bytes: int
) -> Iterator[tuple[bytes, bytes]]:
    """Each pair's new weight, or 0, in messages numbered from `first`. They apply to the full copy of round `base`."""
    shared = msgspec.structs.asdict(envelope) | {"base": base}
    room = max_bytes - len(msgspec.json.encode(shared)) - 100
    parts = _split_to_fit(lambda part: msgspec.json.encode(changes[part]), 0, len(changes), room) if changes else []
    for index, part in enumerate(parts, first):
        message = {**shared, "index": index, "last": index == first + len(parts) - 1, "edges": msgspec.Raw(part)}
        yield SPARSIFIER_CHANGES_KEY + str(index).encode(), msgspec.json.encode(message)


def _split_to_fit(rows: Callable[[slice], bytes], start: int, end: int, room: int) -> list[bytes]:
    text, middle = rows(slice(start, end)), (start + end) // 2
    if len(text) <= room or end - start <= 1:
        return [text]
    return _split_to_fit(rows, start, middle, room) + _split_to_fit(rows, middle, end, room)


class RoundReader:
    """Puts the messages of the results topic back together. Chunks and strangers' messages are passed over."""

    def __init__(self) -> None:
        self._envelope: Envelope | None = None
        self._answers: dict[str, dict[str, Any]] = {}

    def feed(self, key: bytes | None, value: bytes | None) -> Round | None:
        """Return the round that this message completes, if any."""
        if key is None or value is None or key.startswith(SPARSIFIER_KEYS):
            return None
        try:
            fields = msgspec.json.decode(value, type=dict[str, Any])
        except (ValueError, RecursionError):
            return None
        if type(schema := fields.get("schema")) is int and schema > RESULTS_SCHEMA:
            raise NewerResultsError(
                f"the results have schema {schema}, and this release reads {RESULTS_SCHEMA}; upgrade sketchops"
            )
        try:
            envelope = msgspec.convert(fields, Envelope, str_keys=True)
        except msgspec.ValidationError:
            return None
        if envelope != self._envelope:
            self._envelope, self._answers = envelope, {}
        own = {name: field for name, field in fields.items() if name not in Envelope.__struct_fields__}
        self._answers[key.decode(errors="replace")] = own
        if not all(query in self._answers for query in envelope.round.queries):
            return None
        answers, self._envelope = self._answers, None
        return Round(envelope, {query: answers[query] for query in envelope.round.queries})
