"""One partition's way through a worker's shard and both lanes of the aggregator, with no broker and no threads."""

import json

from consumers.aggregator.alignment import Position
from consumers.aggregator.current import CurrentGraph
from consumers.aggregator.merging import Arrival
from consumers.aggregator.queries import QueryRunner
from consumers.aggregator.sparsifier import Sending, SparsifierWriter
from consumers.changes.checkpoints import last_chain
from consumers.changes.feed import ChangeFeed, StoredFeed
from consumers.changes.members import MemberRows
from consumers.changes.records import decode_change
from consumers.runtime.metrics import AggregatorMetrics
from consumers.runtime.round_result import Moment
from consumers.runtime.shard import Shard
from sketchops.engine.sketchset import SketchSet
from tests.sketchops.wire.test_result_messages import envelope


class Lanes:
    """`members` and `results` are those topics as compaction leaves them."""

    def __init__(self, settings):
        self.settings, self.offset, self.followed = settings, 0, False
        self.members, self.results, self._checkpoints, self._changes = {}, {}, [], 0
        self._shard, self._deltas = Shard(settings), []
        self.restart()

    def restart(self):
        """A new aggregator, which knows only what the topics hold."""
        settings, self._is_new = self.settings, True
        self.take_over()
        self.live, self._writer = CurrentGraph(settings), SparsifierWriter(map(str.encode, self.results))
        self.metrics = AggregatorMetrics(settings.graph, None, settings.queries)
        self._queries = QueryRunner(settings, self.live, self.metrics)

    def take_over(self):
        """A new feed beside the graph that is there, as after standing by with `feed` None."""
        members = MemberRows.from_messages(self.settings.sketch.seed, self.members.items())
        stored = StoredFeed(last_chain(self._checkpoints) or [], self._changes, members=members)
        self.feed = ChangeFeed(self.settings, stored)

    def moment(self, batch, as_of, stamps=None, **fields):
        """The live figures after a batch, and the changes. `followed` then says that the graph was not loaded anew."""
        self._shard.apply(batch, None if stamps is None else round(1000 * as_of), stamps)
        self._deltas.append(self._shard.take_delta())
        self.offset, before = self.offset + 1, self.live._following
        sketches, *rest = (
            SketchSet.from_sections(self.settings, one) for one in self._deltas[0 if self._is_new else -1 :]
        )
        for delta in rest:
            sketches.merge(delta)
        moment = Moment({0: self.offset}, True, True, as_of, 0, [], consistent=True, as_of=as_of, **fields)
        result, records = self.live.advance(Arrival(Position(as_of=as_of), sketches, self._is_new), moment, self.feed)
        self._is_new, self.followed = False, before is not None and before is self.live._following
        changes = [decode_change(value) for topic, _, value in records if topic.endswith(".changes")]
        self._checkpoints += [value for topic, _, value in records if topic.endswith(".groups")]
        self._changes += len(changes)
        self.members |= {key: value for _, key, value in (self.feed and self.feed.take_members()) or ()}
        return result, changes

    def round(self, sending=Sending.NOTHING, is_reported=False):
        answered = self._queries.answer(self._writer, lambda *_: sending)
        records = self.feed.cut_records(answered.result) if is_reported else []
        self._checkpoints += [value for topic, _, value in records if topic.endswith(".groups")]
        if answered.sending is not Sending.NOTHING:
            self.copied, messages = self._writer.messages(envelope(self.offset), 100_000)
            self.results |= {key.decode(): json.loads(value or "null") for key, value in messages}
            self.results = {key: message for key, message in self.results.items() if message}
        return answered.result.answers
