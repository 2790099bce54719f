"""Performs the steps of the aggregator's two lanes, on Kafka, the page and the metrics."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

from consumers.aggregator.current import CurrentGraph
from consumers.aggregator.fast_lane import RestoreFeed, SendChanges, ShowLive
from consumers.aggregator.heartbeat import Heartbeat
from consumers.aggregator.leadership import ReadHeartbeat, SendHeartbeat
from consumers.aggregator.queries import QueryRunner
from consumers.aggregator.rounds import Answer, ReadLastRound, RoundMark, SendRound, Show, StandBy
from consumers.aggregator.sparsifier import Sending, SparsifierWriter
from consumers.aggregator.survey import CheckLoads, SurveyInput
from consumers.changes.feed import BASE_KEY, ChangeFeed
from consumers.changes.history import CheckpointHistory
from consumers.changes.reading import read_stored_feed
from consumers.runtime.metrics import AggregatorMetrics
from consumers.runtime.round_result import RoundResult
from consumers.runtime.steps import Commit, Fence, Step
from consumers.runtime.transactions import TransactionalWriter
from consumers.web.site import Site
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.loads import LoadWatch
from sketchops.kafka.results import last_round, sparsifier_keys
from sketchops.kafka.topics import Topics
from sketchops.queries.sparsifier import Sparsifier
from sketchops.settings.root import Settings
from sketchops.wire.chain import InputReplacedError
from sketchops.wire.results import Envelope, RoundInfo, encode_answers

_MESSAGES_IN_FLIGHT = 8  # Each may be nearly a megabyte, and the client holds it more than once.


@dataclass(frozen=True)
class Outlets:
    """What the lanes' publishers share. `input_topic_id` is that of the snapshots."""

    settings: Settings
    cluster: Cluster
    inputs: Inputs
    input_topic_id: str
    metrics: AggregatorMetrics
    site: Site

    def check_input(self, stored_id: str) -> None:
        self.inputs.refresh()
        self.inputs.check_topics()
        if self.inputs.id != stored_id:
            raise InputReplacedError(stored_id, self.inputs.id)


class _Publisher:
    """Each lane writes under a transactional id of its own."""

    def __init__(self, outlets: Outlets) -> None:
        self._outlets, self._settings, self._cluster = outlets, outlets.settings, outlets.cluster
        self._metrics, self._topics = outlets.metrics, Topics.of(outlets.settings)
        self._writer: TransactionalWriter | None = None

    def _fence(self, name: str, *topics: str) -> None:
        settings, self._writer = self._settings, None
        self._writer = TransactionalWriter(
            settings, self._cluster, f"{settings.graph}.{name}", settings.aggregator.transaction_timeout, topics
        )


class ChangePublisher(_Publisher):
    def __init__(self, outlets: Outlets) -> None:
        super().__init__(outlets)
        self._history = CheckpointHistory(outlets.cluster, self._topics.groups)
        self._loads = LoadWatch(outlets.settings, outlets.cluster, outlets.inputs)
        self._checkpoint_bytes = 0

    def perform(self, step: Step[Any]) -> Any:
        topics, inputs = self._topics, self._outlets.inputs
        match step:
            case SurveyInput():
                self._outlets.check_input(self._outlets.input_topic_id)
                return inputs.end_offsets()
            case CheckLoads(offsets):
                if len(offsets) > len(inputs.places):
                    inputs.refresh()
                return self._loads.half_applied(offsets)
            case ShowLive(result, seconds):
                self._metrics.moment_seconds.observe(seconds)
                self._metrics.show_live(result)
                self._outlets.site.show_live(result)
            case Fence():
                members = [topics.members] * self._settings.aggregator.publish_members
                self._fence("aggregator.changes", topics.changes, topics.groups, *members)
            case RestoreFeed():
                return ChangeFeed(self._settings, read_stored_feed(self._settings, self._cluster))
            case SendChanges(records):
                assert self._writer is not None
                for topic, key, value in records:
                    is_checkpoint = topic == topics.groups
                    # Each chunk of a base is labelled, and the lowest of their offsets is where it starts.
                    label = self._checkpoint_bytes if is_checkpoint and key == BASE_KEY else None
                    self._writer.send(topic, 0, key, value, label)
                    self._checkpoint_bytes += len(value or b"") * is_checkpoint
            case Commit():
                assert self._writer is not None
                size, self._checkpoint_bytes = self._checkpoint_bytes, 0
                base_offset = min(self._writer.flush().values(), default=None)
                self._writer.commit()
                self._history.committed(size, base_offset)
            case _:
                raise TypeError(f"the fast lane cannot perform {step!r}")
        return None


class HeartbeatPublisher(_Publisher):
    @cached_property
    def _heartbeat(self) -> Heartbeat:
        return Heartbeat(self._settings, self._cluster)

    def perform(self, step: Step[Any]) -> None:
        if isinstance(step, SendHeartbeat):
            assert self._writer is not None
            self._heartbeat.send(self._writer, step.reach)
        else:
            self._fence("aggregator.heartbeat", self._topics.results)


class RoundPublisher(_Publisher):
    def __init__(self, outlets: Outlets, graph: CurrentGraph) -> None:
        super().__init__(outlets)
        self._queries = QueryRunner(outlets.settings, graph, outlets.metrics)
        self._sparsifier: SparsifierWriter | None = None
        self._heartbeat = Heartbeat(outlets.settings, outlets.cluster)

    def perform(self, step: Step[Any]) -> Any:
        match step:
            case Answer(wanted):
                return self._queries.answer(self._sparsifier, wanted)
            case StandBy():
                self._writer = self._sparsifier = None
            case ReadHeartbeat():
                return self._heartbeat.read()
            case Show(result):
                self._metrics.show(result)
                self._outlets.site.show(result)
            case Fence():
                self._sparsifier = None
                self._fence("aggregator", self._topics.results)
            case ReadLastRound():
                last = self._last_round()
                self._sparsifier = SparsifierWriter(sparsifier_keys(self._settings, self._cluster))
                return last
            case SendRound():
                return self._send(step)
            case Commit():
                assert self._writer is not None
                self._writer.commit()
                self._metrics.results.inc()
            case _:
                raise TypeError(f"the rounds cannot perform {step!r}")
        return None

    def _last_round(self) -> RoundMark | None:
        found, _ = last_round(self._settings, self._cluster, final=True)
        if found is None:
            return None
        self._outlets.check_input(found.envelope.round.input_topic_id)
        return RoundMark(found.envelope.round.number, found.envelope.offsets, found.envelope.as_of)

    def _send(self, step: SendRound) -> bool:
        assert self._writer is not None and self._sparsifier is not None
        topic, result = self._topics.results, step.result
        envelope, limit = self._envelope(result, step.number), self._writer.value_limit(topic)
        copied, edges = False, iter(list[tuple[bytes, bytes | None]]())
        if result.answers.get(Sparsifier) is None or not self._settings.aggregator.publish_sparsifier:
            edges = self._sparsifier.withdrawal()
        elif step.sending is not Sending.NOTHING:
            copied, edges = self._sparsifier.messages(envelope, limit)
        # The answers go last, so that readers find them at the log's end.
        messages = chain(edges, encode_answers(envelope, result.answers.to_json(), limit))
        for count, (key, value) in enumerate(messages, 1):
            self._writer.send(topic, 0, key, value)
            if not count % _MESSAGES_IN_FLIGHT:
                self._writer.flush()
        return copied

    def _envelope(self, result: RoundResult, number: int) -> Envelope:
        return Envelope(
            offsets=result.offsets,
            complete=result.complete,
            caught_up=result.caught_up,
            fingerprint=result.answers.fingerprint,
            consistent=result.consistent,
            as_of=result.as_of,
            stalled=result.stalled,
            round=RoundInfo(
                number=number,
                time=round(result.time, 3),
                queries=list(self._settings.queries),
                events=result.events,
                rejected=sum(partition.rejected for partition in result.partitions),
                input_topic_id=self._outlets.input_topic_id,
            ),
        )
