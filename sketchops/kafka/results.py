"""Reading the results topic."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Literal, overload

from confluent_kafka import Message

from sketchops.errors import SketchopsError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.log import Log
from sketchops.kafka.reading import OffsetGoneError
from sketchops.kafka.topics import Topics, require_topic
from sketchops.settings.root import Settings
from sketchops.wire.chain import InputReplacedError
from sketchops.wire.results import SPARSIFIER_KEYS, Round, RoundReader, reaches

log = logging.getLogger(__name__)

_FIRST_SPAN = 16
_POLL_SECONDS = 0.25
_PATIENCE_SECONDS = 15.0


class NoResultsError(SketchopsError):
    """No aggregator has published the results that were asked for."""


def last_round(settings: Settings, cluster: Cluster, *, final: bool = False) -> tuple[Round | None, int]:
    """The last committed round, and the offset that the topic was read to. `final` waits for open transactions."""

    def find(records: Iterator[Message], _: bool) -> Round | None:
        return next(reversed(list(_rounds_in(records, RoundReader()))), None)

    return Log(cluster, Topics.of(settings).results).search_back(find, _FIRST_SPAN, committed=not final)


def _rounds_in(records: Iterable[Message], reader: RoundReader) -> Iterator[Round]:
    return filter(None, (reader.feed(record.key(), record.value()) for record in records))


def sparsifier_keys(settings: Settings, cluster: Cluster) -> set[bytes]:
    """The keys under which the results topic holds edges of any sparsifier, however old."""
    records = Log(cluster, Topics.of(settings).results).records()
    has_value = {record.key() or b"": record.value() is not None for record in records}
    return {key for key, has_edges in has_value.items() if has_edges and key.startswith(SPARSIFIER_KEYS)}


def latest_results(
    settings: Settings,
    wait: bool = False,
    timeout: float | None = None,
    *,
    on_wait: Callable[[int, int], None] | None = None,
    published_after: float = 0.0,
) -> dict[str, Any]:
    """The latest results, as `sketchops results --json` prints them.

    With `wait`, they cover every event that was on the input when the call began. Meanwhile `on_wait` is told the
    records covered and the records in all, a few times a second. `caught_up` is as of the call, not of the results.
    Whoever has just started an aggregator passes the time as `published_after`, to wait for that one's answers.
    """
    topics, cluster = Topics.of(settings), Cluster(settings)
    inputs = Inputs(settings, cluster)
    inputs.check_topics()
    # Not the committed end: a transaction's markers are written only after its producer is told that it committed.
    ends = inputs.end_offsets()
    if wait:
        found = _wait_for(settings, cluster, inputs, ends, timeout, on_wait, published_after)
    else:
        require_topic(settings, cluster, topics.results)
        latest, _ = last_round(settings, cluster)
        if latest is None:
            raise NoResultsError(
                f"{topics.results} holds no results yet. Start `sketchops worker` and `sketchops aggregate`; "
                "`sketchops results --wait` waits for them."
            )
        found = _of_input(latest, inputs.id)
    offsets = found.envelope.offsets
    complete = found.envelope.complete and all(partition in offsets for partition in ends)
    return found.to_json() | {"complete": complete, "caught_up": complete and reaches(offsets, ends)}


@overload
def follow_results(settings: Settings, idle: Literal[False] = False) -> Iterator[dict[str, Any]]: ...
@overload
def follow_results(settings: Settings, idle: bool) -> Iterator[dict[str, Any] | None]: ...
def follow_results(settings: Settings, idle: bool = False) -> Iterator[dict[str, Any] | None]:
    """The latest results and all later ones, without end. With `idle`, also None a few times a second."""
    for found in _follow(settings, Cluster(settings)):
        if found is not None:
            yield found.to_json()
        elif idle:
            yield None


def _follow(settings: Settings, cluster: Cluster) -> Iterator[Round | None]:
    results = Log(cluster, Topics.of(settings).results)
    while not results.exists:
        yield None
        time.sleep(_POLL_SECONDS)
    while True:
        latest, position = last_round(settings, cluster)
        yield latest
        reader = RoundReader()
        with suppress(OffsetGoneError):
            for records in results.follow(position, patient=True):
                yield from _rounds_in(records, reader)
                yield None


def _wait_for(
    settings: Settings,
    cluster: Cluster,
    inputs: Inputs,
    ends: Mapping[int, int],
    timeout: float | None,
    on_wait: Callable[[int, int], None] | None,
    published_after: float,
) -> Round:
    began = moved = time.monotonic()
    offsets: Mapping[int, int] = {}
    for found in _follow(settings, cluster):
        now = time.monotonic()
        if found is not None and _of_input(found, inputs.id).envelope.round.time >= published_after:
            offsets, moved = found.envelope.offsets, now
            if found.envelope.complete and reaches(offsets, ends):
                return found
        if on_wait:
            on_wait(sum(min(offsets.get(partition, 0), end) for partition, end in ends.items()), sum(ends.values()))
        if timeout is not None and now - began > timeout:
            why = _what_is_missing(inputs, offsets, ends)
            raise NoResultsError(f"the results did not reach the end of the input within {timeout:g} s: {why}")
        if now - moved > _PATIENCE_SECONDS:
            moved = now
            log.info("still waiting: %s", _what_is_missing(inputs, offsets, ends))
    raise AssertionError("following never ends")


def _of_input(found: Round, input_id: str) -> Round:
    if found.envelope.round.input_topic_id != input_id:
        raise InputReplacedError(found.envelope.round.input_topic_id, input_id)
    return found


def _what_is_missing(inputs: Inputs, offsets: Mapping[int, int], ends: Mapping[int, int]) -> str:
    partition = next((p for p, end in ends.items() if offsets.get(p, -1) < end), None)
    if partition is None:
        return "partitions were added, and one has no snapshot yet. `sketchops status` shows which."
    committed = inputs.end_offsets([partition], committed=True)[partition]
    if committed < ends[partition]:
        return (
            f"a producer's transaction is open at offset {committed:,} of partition {partition}. It ends when that "
            "producer commits or is run again, or when the broker times it out."
        )
    stands = f"at offset {offsets[partition]:,} of {ends[partition]:,}" if partition in offsets else "not in them yet"
    return (
        f"partition {partition} is {stands}. "
        "`sketchops status` shows whether `sketchops worker` and `sketchops aggregate` are keeping up."
    )
