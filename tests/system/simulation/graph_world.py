"""The same schedules with real sketches, a real live graph and real events, for what the toy sum cannot show."""

import json
from collections import Counter
from functools import partial
from itertools import combinations, count, pairwise

import numpy as np
from confluent_kafka import TIMESTAMP_CREATE_TIME, Message

from consumers.aggregator.current import CurrentGraph
from consumers.runtime.shard import Shard
from sketchops.kafka.snapshots import sum_snapshots
from sketchops.settings.watches import Watch
from tests.support.moments import settings_with
from tests.system.simulation.broker import COMMITTED
from tests.system.simulation.toy import Record
from tests.system.simulation.world import LATENESS, World

_STEADY_TICKS = 600


class RealContents:
    def __init__(self, settings, partition, snapshots):
        self._shard = Shard(settings, sum_snapshots(settings, snapshots), partition)

    def __getattr__(self, name):
        return getattr(self._shard, name)

    def absorb(self, records, *rest):
        def message(record):
            value = json.dumps(dict(zip(("op", "u", "v"), record.value, strict=True))).encode()
            return Message(offset=record.at, value=value, timestamp=(TIMESTAMP_CREATE_TIME, record.stamp))

        return self._shard.absorb(list(map(message, records)), *rest)


class CheckedLive(CurrentGraph):
    def __init__(self, world):
        super().__init__(world.settings)
        self._world = world

    def advance(self, arrival, moment, feed):
        self.moment, records = super().advance(arrival, moment, feed)
        if moment.consistent:
            edges = self._graph.adjacency.edges_at(np.arange(len(self._graph.table), dtype=np.int32))
            links = set(map(frozenset, zip(*map(self._graph.names, (edges.us, edges.vs)), strict=True)))
            self._world.check_links(links, arrival.position)
            self._world.counts["mended moments"] += not self.moment.consistent
            if not self._following.matches(self._state):
                self._world.fail("the live graph's fingerprint is not the sum's")
        return self.moment, records


class GraphWorld(World):
    chunk_bytes = 4096

    def __init__(self, seed, values, **options):
        self.settings = settings_with({"worker.lateness": LATENESS, **values})
        self.contents, self.add_up = partial(RealContents, self.settings), partial(sum_snapshots, self.settings)
        self._homes = {}
        super().__init__(seed, with_feed=True, **options)
        self.feed.settings, self.feed.coordinator.on_commit = self.settings, lambda note: None
        self.worst_clock_error = 0

    def new_live(self):
        return CheckedLive(self)

    def write(self, op, link, skew=0.0):
        log = self._homes.setdefault(frozenset(link), self.random.choice(self.partitions)).edges
        log.entries.append((Record(log.end, (op, *link), int(1000 * (self.now + skew)), False, skew), COMMITTED))

    def events(self, offsets):
        return (record for number, end in offsets.items() for record in self.partitions[number].records(0, end))

    def calm_down(self):
        """Faults leave few consistent moments, so the input then goes on with none but a rare aggregator's crash."""
        super().calm_down()
        for _ in range(_STEADY_TICKS):
            if (luck := self.random.random()) < 0.002:
                self.crash_aggregator()
            elif luck < 0.1:
                self.produce()
            self.tick()
        super().calm_down()

    def check_commit(self, note):
        self.partitions[note[0].partition].published = note[0].end

    def check_shown(self, result, input_ends):
        pass


class LapsingLinks(GraphWorld):
    """Links are announced now and then, so that each keeps lapsing and coming back."""

    TTL = 1.5

    def __init__(self, seed, **options):
        super().__init__(seed, {"sketch.ttl": self.TTL}, **options)

    def produce(self):
        for link in self.random.sample(list(combinations("abcde", 2)), 2):
            self.write("insert", link)

    def check_links(self, links, position):
        announced = {frozenset(record.value[1:]): record.stamp / 1000 for record in self.events(position.offsets)}
        ages = {link: position.as_of - time for link, time in announced.items()}
        if missing := {link for link, age in ages.items() if age < self.TTL - 0.002} - links:
            self.fail(f"the live graph lacks links that have not lapsed: {missing}")
        if lapsed := links - {link for link, age in ages.items() if age < self.TTL + 0.002}:
            self.fail(f"the live graph holds links that have lapsed: {lapsed}")
        self.counts["lapsed links"] += len(ages) - len(links)

    def check_end(self):
        pass


class SkewedReroutes(GraphWorld):
    """One producer lays a detour, and another, whose clock differs, then deletes the old way. Nothing ever splits,
    and two ways always lead from `a` to `b`, until at the very end the way from `b` to `c` is cut for good.
    """

    def __init__(self, seed, **options):
        self._ways, self._detours = [], count()
        values = {"sketch.repeats": ("count", "replace")[seed % 2], "watches": (Watch("two", ("a", "b"), 2),)}
        super().__init__(seed, values, **options)

    def produce(self):
        if not self._ways:
            self._ways = [["a", "b"], ["a", "x", "b"], ["c", "leaf"], ["b", "c"]]
            for way in self._ways:
                self._write_way("insert", way, -LATENESS / 2)
            self.now += 2 * LATENESS
        at = self.random.choice([0, 1, 3, 3, 3])
        old, via = self._ways[at], [f"m{next(self._detours)}" for _ in range(self.random.randint(1, 2))]
        self._ways[at] = [old[0], *via, old[-1]]
        self._write_way("insert", self._ways[at], LATENESS / 2)
        self._write_way("delete", old, -LATENESS / 2)

    def _write_way(self, op, way, skew):
        for link in pairwise(way):
            self.write(op, link, skew)

    def calm_down(self):
        super().calm_down()
        self._write_way("delete", self._ways[3], 0)
        World.calm_down(self)

    def check_links(self, links, position):
        counts = Counter()
        for op, *link in (record.value for record in self.events(position.offsets)):
            counts[frozenset(link)] += 1 if op == "insert" else -1
        if links != set(+counts):
            self.fail(f"the live graph is not that of its offsets {position.offsets}")

    def check_end(self):
        def counts(change):  # The middle of a detour stands alone for a moment while it is laid or taken down.
            return change.kind == "watch" or any(name[0] != "m" for part in change.parts[1:] for name in part.members)

        changes = [change.kind for change in self.feed.committed_changes() if counts(change)]
        # The feed takes its first moment as given, and the graph may seem split just then.
        if changes not in (["split"], ["merge", "split"]):
            self.fail(f"a false change: the feed has {changes}, for one true split")
