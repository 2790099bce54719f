"""Committing a load's events together with its position, on a thread beside the reader."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import msgspec
import numpy as np
from confluent_kafka import KafkaError, KafkaException

from producers.publisher import Publisher, PublishError
from producers.records import Encoding, Record
from sketchops.core.arrays import Int32s
from sketchops.core.batch import EventBatch
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.loads import transactional_id
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.wire.loads import Load, Span

log = logging.getLogger(__name__)

# Workers cannot read past the open transaction of a killed loader until it is run again or this has passed.
_TRANSACTION_TIMEOUT_MS = 30_000
_ATTEMPTS = 3
_WAIT_SECONDS = 1.0
_FENCED = (KafkaError._FENCED, KafkaError.PRODUCER_FENCED, KafkaError.INVALID_PRODUCER_EPOCH)


@dataclass(frozen=True)
class Portion:
    """Consecutive events, the hashes of their keys, and the load's position after them."""

    batch: EventBatch
    hashes: Int32s
    load: Load | None


class LoadWriter:
    """Making one fences any other run of the same load, and aborts what that run left open."""

    def __init__(self, settings: Settings, cluster: Cluster, encoding: Encoding, load_id: str) -> None:
        self.load_id = load_id
        self._cluster, self._loads_topic = cluster, Topics.of(settings).loads
        self._replaced: list[Load] = []
        self._max_wait = 4 * settings.kafka.timeout
        required = {"transactional.id": transactional_id(settings, load_id)}
        tuning = {"transaction.timeout.ms": _TRANSACTION_TIMEOUT_MS, "retry.backoff.ms": 20}
        self._publisher = Publisher(settings, cluster, encoding, required, tuning, backdate=encoding == "json")
        try:
            self._finish(self._publisher.client.init_transactions)
        except KafkaException as error:
            self.close()
            raise PublishError(f"cannot start a transaction: {self._publisher.explain(error)}") from None

    def close(self) -> None:
        self._publisher.disconnect()

    def open_span(self, unfinished: Sequence[Load]) -> Span:
        """A span that starts at the input's present end, or else takes over those of the `unfinished` loads."""
        self._replaced = [load for load in unfinished if load.id != self.load_id]
        starts = [load.open_span.starts for load in unfinished if load.open_span]
        return Span(tuple(map(min, zip(self._input_ends(), *starts, strict=False))))

    def commit(self, chunk: Portion) -> None:
        """All of the chunk and its position, or neither. An aborted transaction left nothing, so it is tried again."""
        client = self._publisher.client
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                self._publisher.failure = None
                client.begin_transaction()
                for record in self._publisher.records(chunk.batch, chunk.hashes):
                    self._publisher.put(record)
                if chunk.load is not None:
                    self._put_positions(chunk.load)
                self._finish(client.commit_transaction)
                self._replaced = []
                return
            except KafkaException as error:
                cause = self._publisher.explain(self._publisher.failure or error)
                if error.args[0].code() in _FENCED:
                    raise PublishError("another run of this load took over, or this one stalled too long") from None
                # After a commit that timed out, only the loads topic knows whether it happened.
                if error.args[0].retriable() or not self._abort() or attempt == _ATTEMPTS:
                    raise PublishError(f"cannot publish to {self._publisher.topic}: {cause}") from None
                log.warning("a transaction was aborted (%s); sending it again", cause)
            except Exception:
                self._abort()
                raise

    def _put_positions(self, load: Load) -> None:
        if load.done and load.span:
            if self._publisher.drain(self._max_wait):
                raise PublishError(f"Kafka has not confirmed the last events within {self._max_wait:g} s")
            load = msgspec.structs.replace(load, span=Span(load.span.starts, self._input_ends()))
        for each in (*map(Load.abandoned, self._replaced), load):
            self._publisher.put(Record(msgspec.json.encode(each), each.id.encode(), 0), self._loads_topic)

    def _input_ends(self) -> tuple[int, ...]:
        return tuple(self._cluster.end_offsets(self._publisher.topic).values())

    def _abort(self) -> bool:
        with contextlib.suppress(KafkaException):
            self._finish(self._publisher.client.abort_transaction)
            return True
        return False

    def _finish(self, step: Callable[[float], None]) -> None:
        """Repeating a step that timed out goes on waiting for the same one."""
        deadline = time.monotonic() + self._max_wait
        while True:
            try:
                return step(_WAIT_SECONDS)
            except KafkaException as error:
                if not error.args[0].retriable() or time.monotonic() > deadline:
                    raise


class CommitQueue:
    """Commits whatever has been put while the last commit ran, as one transaction.

    So a slow feed is published line by line and a fast one in bulk, and no transaction stays open while the reader
    waits. With `fill`, a commit waits until the queue is full, so that a small file is a single transaction.
    Leaving the block commits what was put, unless it is left by Ctrl-C or, with `fill`, by any error.
    """

    def __init__(self, commit: Callable[[Portion], None], capacity: int, fill: bool = False) -> None:
        self.committed = 0
        self._commit, self._capacity = commit, capacity
        self._least = capacity if fill else 0
        self._chunks: list[Portion] = []
        self._waiting = 0
        self._closed = False
        self._failure: Exception | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="commits", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: object) -> None:
        interrupted = error is not None and not isinstance(error, Exception)
        with self._changed:
            self._closed = True
            if interrupted or (error is not None and self._least):
                self._chunks = []
            self._changed.notify_all()
        self._thread.join(5 * _WAIT_SECONDS if interrupted else None)
        if self._failure is not None and not interrupted:
            raise self._failure

    def put(self, chunk: Portion) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting < self._capacity or self._failure is not None)
            if self._failure is not None:
                raise self._failure
            self._chunks.append(chunk)
            self._waiting += len(chunk.batch)
            self._changed.notify_all()

    def _run(self) -> None:
        try:
            while chunks := self._take():
                batch = EventBatch.concat([chunk.batch for chunk in chunks if len(chunk.batch)])
                self._commit(Portion(batch, np.concatenate([chunk.hashes for chunk in chunks]), chunks[-1].load))
                self.committed += len(batch)
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()
                if not self._closed:  # The reader may be waiting for a line that is long in coming.
                    log.warning("publishing has stopped: %s", error)

    def _take(self) -> list[Portion]:
        with self._changed:
            self._changed.wait_for(lambda: (self._chunks and self._waiting >= self._least) or self._closed)
            chunks, self._chunks, self._waiting = self._chunks, [], 0
            self._changed.notify_all()
        return chunks
