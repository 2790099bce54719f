"""Publishing a graph's changes from inside an application."""

from collections.abc import Iterable
from time import sleep, time_ns
from types import TracebackType
from typing import Any, Self

from confluent_kafka import KafkaException

from producers.publisher import Publisher, PublishError, QueueFullError
from producers.records import Encoding, Record, hyperedge_record, json_event, removal_records, tag_record
from sketchops.core.batch import EventBatch, epoch_ms
from sketchops.core.event_buffer import Time, checked_weight
from sketchops.core.hyperedges import hyperedge_text, members_of
from sketchops.core.ids import VertexId, id_text, tag_text
from sketchops.errors import InputError
from sketchops.kafka.cluster import Cluster
from sketchops.settings.load import load_settings, with_values
from sketchops.settings.root import Settings
from sketchops.wire.keys import edge_partitions, link_key

_NO_RESEND = "Some events may have arrived, so sending them again could count them twice."


class EdgeProducer:
    """Publishes inserts and deletes to a graph's input topic, which it creates if need be. Threads may share one.

    Calls return once the events are queued. The client then retries until Kafka confirms them, without doubling or
    reordering any. `flush`, `close` and the end of a `with` block wait for that, and raise `PublishError` otherwise.

    >>> with EdgeProducer("127.0.0.1:9092", graph="backbone") as edges:  # doctest: +SKIP
    ...     edges.insert("fra1", "ams2")
    ...     edges.update([1, 2], [2, 3], [1, -1])

    Without `settings`, they come from the `SKETCHOPS_*` variables, as for the commands.
    """

    def __init__(
        self,
        bootstrap: str | None = None,
        graph: str | None = None,
        *,
        partitions: int | None = None,
        encoding: Encoding = "auto",
        settings: Settings | None = None,
    ) -> None:
        given = {"kafka.bootstrap": bootstrap, "graph": graph, "kafka.partitions": partitions}
        settings = with_values(settings or load_settings(), {k: v for k, v in given.items() if v is not None})
        # A send that times out can still arrive, and then nobody knows whether to repeat it. So none times out.
        self._publisher = Publisher(settings, Cluster(settings), encoding, tuning={"message.timeout.ms": 0})
        self._timeout, self._hypergraph = 4 * settings.kafka.timeout, settings.hypergraph
        self._broken: str | None = None
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        try:
            self.close()
        except PublishError as failure:
            if error is None:
                raise
            error.add_note(f"Also, {failure}")

    def insert(
        self,
        u: VertexId,
        v: VertexId,
        weight: float | None = None,
        *,
        edge_id: VertexId | None = None,
        time: Time | None = None,
    ) -> None:
        """Publish one insert, as JSON. `edge_id` tells parallel links apart under `repeats: replace`."""
        self._send_one(u, v, 1, weight, edge_id, time)

    def delete(
        self,
        u: VertexId,
        v: VertexId,
        weight: float | None = None,
        *,
        edge_id: VertexId | None = None,
        time: Time | None = None,
    ) -> None:
        """Publish one delete, as JSON. Except under `repeats: replace`, the weight must be that of the insert."""
        self._send_one(u, v, -1, weight, edge_id, time)

    def insert_hyperedge(self, vertices: Iterable[VertexId]) -> None:
        """Publish one insert of a set of vertices, for a pipeline that runs with `--hypergraph`."""
        self._queue((hyperedge_record(hyperedge_text(map(id_text, members_of(vertices))), 1),))

    def delete_hyperedge(self, vertices: Iterable[VertexId]) -> None:
        self._queue((hyperedge_record(hyperedge_text(map(id_text, members_of(vertices))), -1),))

    def remove(self, u: VertexId, *, time: Time | None = None) -> None:
        """End every link that a vertex has, in a graph with `repeats: replace`.

        One record in any partition would do that. Each partition gets one, so that every worker forgets the links.
        """
        now = time_ns() // 10**6
        partitions = range(self._publisher.partitions)
        self._queue(removal_records(id_text(u), partitions, now, None if time is None else epoch_ms(time)))
        sleep(0.001)  # The next event then has a later stamp, so it outranks the removal in any partition.

    def tag(self, u: VertexId, tag: str) -> None:
        """Mark a vertex, which need have no link yet. The tag stays until `untag` or `remove`."""
        self._send_tag(u, tag, True)

    def untag(self, u: VertexId, tag: str) -> None:
        self._send_tag(u, tag, False)

    def _send_tag(self, u: VertexId, tag: str, held: bool) -> None:
        if self._hypergraph:
            raise InputError("a hypergraph has no tags")
        self._queue((tag_record(id_text(u), tag_text(tag), held, self._publisher.partitions),))

    def update(
        self, us: Any, vs: Any, deltas: Any = None, weights: Any = None, times: Any = None, edge_ids: Any = None
    ) -> None:
        """Publish arrays or lists of events. Deltas default to +1; times, in epoch milliseconds, to now.

        If any event is wrong, this raises `InputError` and publishes none.
        """
        self.send(EventBatch(us, vs, deltas, weights, times, edge_ids))

    def send(self, batch: EventBatch) -> None:
        """Publish a batch from one of sketchops' readers or generators."""
        self._queue(self._publisher.records(batch.checked()))

    def flush(self, timeout: float | None = None) -> None:
        """Wait until Kafka has confirmed every event. After a timeout they stay queued, and `flush` may be repeated."""
        if self._closed:
            return
        timeout = self._timeout if timeout is None else timeout
        try:
            waiting = self._publisher.drain(timeout)
        except KafkaException as error:
            raise self._break(self._publisher.explain(error)) from None
        self._check()
        if waiting:
            raise PublishError(f"Kafka has not confirmed {waiting:,} messages within {timeout:g} s. {_NO_RESEND}")

    def close(self, timeout: float | None = None) -> None:
        """Flush, and disconnect whatever the outcome."""
        if not self._closed:
            try:
                self.flush(timeout)
            finally:
                self._closed = True
                self._publisher.disconnect()

    def _send_one(self, u: Any, v: Any, delta: int, weight: float | None, edge_id: Any, time: Time | None) -> None:
        source, target = id_text(u), id_text(v)
        name = "" if edge_id is None or edge_id == "" else id_text(edge_id)
        value = json_event(source, target, delta, None if weight is None else checked_weight(weight), name)
        # The client would place a record by its whole key, and a link's partition goes by its ends alone.
        partition = (
            int(edge_partitions(EventBatch.of([source], [target]), self._publisher.partitions)[0]) if name else -1
        )
        self._queue(
            (Record(value, link_key(source, target, name), partition, 0, None if time is None else epoch_ms(time)),)
        )

    def _queue(self, records: Iterable[Record]) -> None:
        self._check()
        started = False
        try:
            for record in records:
                self._publisher.put(record)
                started = True
        except (QueueFullError, InputError, KafkaException) as error:
            cause = self._publisher.explain(error) if isinstance(error, KafkaException) else str(error)
            if started:
                raise self._break(cause) from None
            raise PublishError(f"{cause}. Nothing of this call was queued, so it may be repeated.") from None

    def _check(self) -> None:
        if self._closed:
            raise PublishError("this EdgeProducer is closed")
        if self._broken is not None:
            raise PublishError(self._broken)
        if self._publisher.failure is not None:
            raise self._break(self._publisher.explain(self._publisher.failure))

    def _break(self, cause: str) -> PublishError:
        """Later events may depend on the lost ones, so the producer takes no more."""
        self._broken = f"events for {self._publisher.topic} were not delivered: {cause}. {_NO_RESEND}"
        return PublishError(self._broken)
