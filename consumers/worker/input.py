"""One consumer that reads the input partitions of a worker thread, outside the group."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np
from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from consumers.worker.steps import Fetched
from sketchops.core.arrays import Int64s
from sketchops.kafka.clients import new_consumer
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.reading import raise_unless_transient
from sketchops.kafka.skips import Skip, uninflatable
from sketchops.settings.root import Settings

_TUNING = {"queued.min.messages": 65_536, "queued.max.messages.kbytes": 32 * 1024, "fetch.max.bytes": 16 * 2**20}
_SHORT_FETCHES = {"queued.min.messages": 1, "fetch.queue.backoff.ms": 50}
_BYTES_PER_FETCH = 8 * 2**20
_MOST_RECORDS = 8192
# Decoding has a cost per call, so a few records at a time are left to gather for a moment.
_FEW_RECORDS, _GATHER_SECONDS = 2000, 0.025


def _stamps(messages: list[Message]) -> Int64s:
    return np.fromiter(map(itemgetter(1), map(Message.timestamp, messages)), np.int64, len(messages))


class InputReader:
    """`offsets` are the next ones to read. For others, make a new reader, so that no seek races a fetch."""

    def __init__(
        self,
        settings: Settings,
        inputs: Inputs,
        offsets: Mapping[int, int],
        wake: threading.Event,
        skips: Sequence[Skip] = (),
    ) -> None:
        self.offsets = dict(offsets)
        self.ends: Mapping[int, int] = {}  # As last asked for.
        self._settings, self._wake = settings, wake
        self._places = {number: inputs.place(number) for number in offsets}
        self._numbers: dict[int | None, dict[str | None, int]] = defaultdict(dict)  # By partition, and then by topic.
        for number, (topic, partition) in self._places.items():
            self._numbers[partition][topic] = number
        self._limit, self._trickle = 16, False
        self._skips = [skip for skip in skips if skip.last >= offsets.get(skip.partition, skip.last + 1)]
        self._consumer: Consumer | None = None
        self._connected_at = 0  # The distance to the nearest skip when the consumer was made.

    def close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None

    def read(self, wait: float) -> dict[int, Fetched]:
        if self._skips and not self._distance():
            return self._take_skip()
        news = self._read(self._connect() if self._consumer is None else self._consumer, wait)
        for skip in self._skips:
            if (fetched := news.get(skip.partition)) and fetched.next_offset > skip.first:
                kept = sum(record.offset() < skip.first for record in fetched.records)
                news[skip.partition] = Fetched(fetched.records[:kept], fetched.stamps[:kept], skip.first, False)
                self.offsets[skip.partition] = skip.first
        if self._skips and self._distance() <= self._connected_at // 2:
            self.close()
        return news

    def _distance(self) -> int:
        return max(0, min(skip.first - self.offsets[skip.partition] for skip in self._skips))

    def _take_skip(self) -> dict[int, Fetched]:
        self.close()
        skip = min(self._skips, key=lambda skip: skip.first - self.offsets[skip.partition])
        self.offsets[skip.partition] = skip.last + 1
        self._skips = [other for other in self._skips if other.last >= self.offsets[other.partition]]
        return {skip.partition: Fetched([skip.stand_in()], np.zeros(1, np.int64), skip.last + 1, False)}

    def _connect(self) -> Consumer:
        tuning = _TUNING
        if self._skips:
            # The client inflates all that it fetches, and fetches ahead. So no fetch may reach as far as the skip.
            self._connected_at = self._distance()
            tuning = _SHORT_FETCHES | {"max.partition.fetch.bytes": min(2**20, 1 + self._connected_at // 4)}
        self._consumer = new_consumer(self._settings, tuning=tuning)
        self._consumer.assign([TopicPartition(*self._places[number], at) for number, at in self.offsets.items()])
        return self._consumer

    def _read(self, consumer: Consumer, wait: float) -> dict[int, Fetched]:
        if self._trickle:
            self._wake.wait(gather := min(_GATHER_SECONDS, wait))
            wait -= gather
        first = consumer.poll(wait)  # `consume` would wait out the timeout unless `limit` records came.
        arrived = [] if first is None else [first, *consumer.consume(self._limit - 1, 0)]
        self._pace(arrived)
        news = {}
        for number, messages in self._by_number(arrived).items():
            records, exhausted, stamps = messages, False, _stamps(messages)
            if stamps.min() <= 0:  # An error has no timestamp, which spares a pass over the records.
                records, exhausted = self._sift(number, messages)
                stamps = _stamps(records)
            if records:
                self.offsets[number] = max(self.offsets[number], (records[-1].offset() or 0) + 1)
            news[number] = Fetched(records, stamps, self.offsets[number], exhausted)
        self._pass_markers(consumer, news)
        return news

    def _by_number(self, arrived: list[Message]) -> dict[int, list[Message]]:
        """Asking a message for its topic is slow, so that is left out where its partition settles it."""
        found: dict[int, list[Message]] = defaultdict(list)
        for partition, run in groupby(arrived, Message.partition):
            numbers = self._numbers.get(partition, {})
            for topic, messages in [(next(iter(numbers)), run)] if len(numbers) == 1 else groupby(run, Message.topic):
                if topic in numbers:
                    found[numbers[topic]] += messages
                    continue
                for error in filter(None, map(Message.error, messages)):  # One that is of no partition.
                    raise_unless_transient(error, topic or "the input", partition or 0, 0)
        return found

    def _sift(self, partition: int, messages: list[Message]) -> tuple[list[Message], bool]:
        records, exhausted = [], False
        for message in messages:
            error = message.error()
            if error is None:
                records.append(message)
                exhausted = False
            elif error.code() == KafkaError._PARTITION_EOF:
                self.offsets[partition], exhausted = max(self.offsets[partition], message.offset() or 0), True
            elif error.code() == KafkaError._BAD_COMPRESSION:
                after = (records[-1].offset() or 0) + 1 if records else self.offsets[partition]
                self.offsets[partition] = max(after, message.offset() or 0)  # The error names the start of the batch.
                self._skips.append(uninflatable(partition, self.offsets[partition]))
                return records, False
            else:
                raise_unless_transient(error, *self._places[partition], self.offsets[partition])
        return records, exhausted

    def _pass_markers(self, consumer: Consumer, news: dict[int, Fetched]) -> None:
        """The client knows that it is past a transaction's marker one fetch before it reports the end of the log."""
        short = [number for number, at in self.offsets.items() if at < self.ends.get(number, 0)]
        for place in consumer.position([TopicPartition(*self._places[number]) for number in short]) if short else ():
            if place.offset > self.offsets[number := self._numbers[place.partition][place.topic]]:
                fetched = news.setdefault(number, Fetched([], np.empty(0, np.int64), 0, False))
                fetched.next_offset = self.offsets[number] = place.offset

    def _pace(self, arrived: list[Message]) -> None:
        self._trickle = 0 < len(arrived) < min(_FEW_RECORDS, self._limit)
        if arrived:
            sample = arrived[:: 1 + len(arrived) // 8]
            usual_size = 1 + sum(map(len, sample)) // len(sample)
            self._limit = max(2, min(_MOST_RECORDS, 8 * self._limit, _BYTES_PER_FETCH // usual_size))
