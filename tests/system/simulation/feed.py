"""The change feed's two topics, and the check that they hold each split and merge once."""

from functools import cache

import numpy as np

from consumers.changes.checkpoints import last_chain
from consumers.changes.feed import ChangeFeed, StoredFeed
from consumers.changes.records import decode_change
from consumers.runtime.round_result import LiveResult
from sketchops.core.batch import EventBatch
from sketchops.live.graph import LiveGraph
from sketchops.settings.consumers import AggregatorSettings
from sketchops.settings.root import Settings
from tests.system.simulation.broker import Coordinator, Log

SETTINGS = Settings(aggregator=AggregatorSettings(outage_expiry=0))


def labels_of(total):
    """The toy sketch's sum stands for a graph: its bits put each of six vertices in one of two components."""
    return [total >> vertex & 1 for vertex in range(6)]


@cache
def graph_of(total):
    """Each component is a star. All six vertices are expected, so one that is alone is a component too."""
    graph, labels = LiveGraph(SETTINGS.sketch, range(6)), labels_of(total)
    graph.apply(EventBatch.of(np.arange(6), [labels.index(label) for label in labels]))
    return graph


class ToyLive:
    """Adds up what arrives, as the aggregator's graph does."""

    is_decoding, failures = False, 0

    def __init__(self, world):
        self.world, self.total, self.version = world, None, 0

    def advance(self, arrival, moment, feed):
        if arrival.sketches is not None:
            self.total = arrival.sketches.total + (0 if arrival.is_whole else self.total)
            self.version += 1
            self.world.count("rebuilt moments" if arrival.is_whole else "followed moments")
        if self.total != sum(self.world.partitions[number].total(0, at) for number, at in moment.offsets.items()):
            self.world.fail(f"the live graph is not the sum of its offsets {moment.offsets}")
        self.moment = LiveResult(**vars(moment) | {"version": self.version}, fingerprint=self.total, connectivity=None)
        return self.moment, feed.moment_records(moment, graph_of(self.total % 64)) if feed else []


class NoFeed:
    """Stands in where a schedule is about the results alone, which makes it quicker."""

    def moment_records(self, *_):
        return []

    cut_records = take_members = moment_records


class FeedTopics:
    def __init__(self, world):
        self.world, self.settings = world, SETTINGS
        self.changes, self.groups = Log(), Log()
        self.coordinator = Coordinator(world.fencing, self.check)
        self.labels, self.expected = None, []

    def send(self, producer, records, live):
        for topic, _, value in records:
            is_change = topic.endswith(".changes")
            producer.send(self.changes if is_change else self.groups, value, None if is_change else live)

    def committed_changes(self):
        return [decode_change(value) for _, value in self.changes.read(0, self.changes.end)[0]]

    def restore(self):
        if not self.world.with_feed:
            return NoFeed()
        chain = last_chain(value for _, value in self.groups.read(0, self.groups.end)[0])
        return ChangeFeed(self.settings, StoredFeed(chain or [], len(self.committed_changes())))

    def check(self, live):
        """After a commit, the topic must hold the differences between the committed moments, and nothing else."""
        total, moment = live.total, live.moment
        before, self.labels = self.labels, labels_of(total)
        for kind, wholes, parts in (("split", before, self.labels), ("merge", self.labels, before)) if before else ():
            groups = [[part for whole, part in zip(wholes, parts, strict=True) if whole == side] for side in (0, 1)]
            sizes = sorted((len(group) for group in groups if len(set(group)) > 1), reverse=True)
            self.expected += [(kind, size, moment.offsets) for size in sizes]
        found = [(change.number, (change.kind, change.size, change.offsets)) for change in self.committed_changes()]
        if found != list(enumerate(self.expected, 1)):
            self.world.fail(f"the change feed differs from the moments: {found} against {self.expected}")
        self.world.counts["changes"] = len(found)

    def check_reached(self, result):
        """The changes that lead to the last result must have been committed before it was."""
        labels = labels_of(result.fingerprint)
        if self.labels not in (labels, [1 - label for label in labels]):
            self.world.fail(f"the change feed is behind the results at {result.offsets}")
