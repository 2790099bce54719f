"""One seeded schedule: a storm of faults, then calm. What is committed is checked against the input all along.

Replay a seed, with every step printed: python -m tests.system.simulation.world SEED
"""

import logging
import random
import sys
from collections import Counter

from consumers.aggregator.leadership import Leadership
from consumers.aggregator.merging import Inbox
from sketchops.settings.consumers import AggregatorSettings, WorkerSettings
from sketchops.wire.chain import Provenance
from tests.system.simulation.actors import FastLaneActor, HeartbeatActor, MergerActor, RoundsActor, WorkerActor
from tests.system.simulation.broker import ABORTED, COMMITTED, MARKER, Coordinator, Log, Transaction
from tests.system.simulation.feed import FeedTopics, ToyLive
from tests.system.simulation.toy import BAD_RECORD, Contents, Record, Sum

_STORM_TICKS, _CALM_TICKS = 400, 20_000
_INPUT_RATE = 0.15
LATENESS, _FAR = 0.2, 900
# How far producers' stamps are off, in seconds: not at all, within the lateness, past it, and by far.
_SKEWS = [(0,), (0, 0.15, -0.15), (0, 0, 0, 0, -1, 1), (0, 0, 0, 0, -_FAR, _FAR)]


class ViolationError(AssertionError):
    pass


class Partition:
    def __init__(self, number, added_at):
        self.number, self.added_at = number, added_at
        self.edges, self.snapshots = Log(), Log()
        self.rejected = []
        self.published = 0
        self.owner = None

    def records(self, start=0, end=None):
        return [record for record, transaction in self.edges.entries[start:end] if transaction.state == "committed"]

    def total(self, start, end):
        return sum(record.value for record in self.records(start, end))


class World:
    provenance = Provenance("input", {"seed": 1})
    aggregator_settings = AggregatorSettings(interval=0.4, takeover=1.0)
    contents, add_up, chunk_bytes = Contents, Sum, 8

    def __init__(self, seed, fencing=True, verbose=False, with_feed=False):
        self.seed, self.fencing, self.verbose = seed, fencing, verbose
        self.with_feed, self.feed = with_feed, FeedTopics(self)
        self.random = random.Random(seed)
        grace, self.max_wait = self.random.choice([0.0, 0.5, 3.0]), self.random.choice([0.5, 2.0, 15.0])
        self.worker_settings = WorkerSettings(interval=0.3, heartbeat=2.0, grace=grace, lateness=LATENESS)
        self.skews = self.random.choice(_SKEWS)
        self.worst_clock_error = self.random.choice([0, 0, 0.1, 5])
        self.highest_worker_clock = 0.0
        # Snapshots that are damaged or deleted are made up for from the input, so then it must be whole.
        self.damaging = self.random.random() < 0.3
        self.now, self.clock_error = 1000.0, 0.0
        self.fault_rate = self.random.choice([0.02, 0.04, 0.08])
        self.failure_rate = self.random.choice([0, 0.01, 0.03])
        self.counts = Counter()
        self.results, self.rejected, self.heartbeats = Log(), Log(), Log()
        self.results_coordinator = Coordinator(fencing, self.check_result)
        self.heartbeat_coordinator = Coordinator(fencing, lambda beat: setattr(self, "last_beat", beat))
        self.last_result = self.last_beat = None
        self.actors, self.aggregators, self.partitions = [], [], []
        self.generation, self.members, self.open_transactions, self.moments = 0, [], [], {}
        for _ in range(self.random.randint(1, 2)):
            self.members.append(self.start_worker())
        for _ in range(self.random.randint(1, 2)):
            self.add_partition()
        if self.random.random() < 0.3:  # A backlog.
            for _ in range(20):
                self.produce()
                self.now += 1.5 * self.random.random()
        self.start_aggregator()

    def run(self):
        faults = [self.crash_worker, self.rebalance, self.expel, self.freeze, self.time_out_transaction]
        faults += [self.start_aggregator, self.crash_aggregator, self.add_partition, self.set_clock, self.wake_stale]
        faults += [self.damage_snapshot, self.delete_snapshots] if self.damaging else [self.trim_input]
        for _ in range(_STORM_TICKS):
            luck = self.random.random()
            if luck < self.fault_rate:
                fault = self.random.choice(faults)
                self.trace("fault", fault.__name__)
                self.count(fault.__name__)
                fault()
            elif luck < self.fault_rate + _INPUT_RATE:
                self.produce()
            elif luck > 0.9:
                self.move_on()
            self.tick()
        self.calm_down()
        self.check_end()
        return self

    def check_end(self):
        self.check_moments()
        if self.with_feed:
            self.feed.check_reached(self.last_result)

    def new_live(self):
        return ToyLive(self)

    def tick(self):
        self.now += 0.02
        awake = [actor for actor in self.actors if actor.wakes_at <= self.now]
        if not awake:
            self.now = min(actor.wakes_at for actor in self.actors)
            return
        actor = awake[int(self.random.random() * len(awake))]
        actor.advance()
        if actor.done:
            self.actors.remove(actor)

    def calm_down(self):
        """The faults end and stale owners learn of it. Now the results must reach the end of the input."""
        self.trace("world", "calm")
        self.failure_rate = 0
        self.halt(*(actor for actor in self.actors if isinstance(actor, WorkerActor) and actor not in self.members))
        while self.open_transactions:
            self.end_input_transaction()
        for member in self.members:
            member.hear(leaving=frozenset())
            self.tell(member)
        ends = {partition.number: partition.edges.end for partition in self.partitions}
        for _ in range(_CALM_TICKS):
            if self.last_result and self.last_result.consistent and self.last_result.offsets == ends:
                break
            self.tick()
        else:
            self.fail(f"the results never reached {ends}")
        for partition in self.partitions:
            rejected = sorted(set(partition.rejected)) if self.damaging else partition.rejected
            if rejected != (bad := [record.at for record in partition.records() if record.value == BAD_RECORD]):
                self.fail(f"the bad records {bad} were rejected as {partition.rejected}")

    def produce(self):
        """One of several producers, whose clocks differ, writes a few records. It may leave a transaction open."""
        log, luck = self.random.choice(self.partitions).edges, self.random.random()
        transaction = ABORTED if luck < 0.1 else Transaction(logs=[log]) if luck < 0.2 else COMMITTED
        for _ in range(self.random.randint(1, 3)):
            value = BAD_RECORD if self.random.random() < 0.1 else 1 + self.random.getrandbits(40)
            skew = self.random.choice(self.skews)
            stamp = int(1000 * (self.now + skew))
            late = stamp < int(1000 * self.highest_worker_clock) - 1000 * LATENESS
            log.entries.append((Record(log.end, value, stamp, late, skew), transaction))
        if transaction.state == "open":
            self.open_transactions.append(transaction)
        elif luck < 0.5:
            log.entries.append(MARKER)

    def end_input_transaction(self):
        transaction = self.open_transactions.pop(0)
        transaction.state = "committed" if self.random.random() < 0.7 else "aborted"
        transaction.logs[0].entries.append(MARKER)
        self.count("input transactions")

    def input_end(self, log):
        return log.end

    def move_on(self):
        """What takes a while comes to pass: a transaction ends, a partition is handed over, a member hears the news."""
        if self.open_transactions and self.random.random() < 0.5:
            self.end_input_transaction()
        member = self.random.choice(self.members)
        leaving = member.assignment.leaving
        if leaving and (member.working.isdisjoint(leaving) or self.random.random() < 0.2):
            member.hear(leaving=frozenset())
            self.reassign([self.partitions[number] for number in leaving], self.random.choice(self.members))
        self.tell(member)

    def tell(self, member):
        """It has dropped what it lost by the time it learns the group's generation."""
        tokens = {each.number: each.token for each in self.partitions if each.owner is member}
        member.hear(generation=self.generation, partitions=tokens)

    def reassign(self, partitions, owner):
        self.generation += 1
        for partition in partitions:
            partition.owner, partition.token = owner, self.generation
        self.tell(owner)

    def add_partition(self):
        if len(self.partitions) < 3:
            self.partitions.append(Partition(len(self.partitions), self.now))
            self.reassign(self.partitions[-1:], self.random.choice(self.members))

    def start_worker(self):
        self.actors.append(WorkerActor(self, f"worker {self.count('workers')}"))
        return self.actors[-1]

    def expel(self):
        """The group gives a member's partitions to a new one. The old one has not heard, and carries on."""
        expelled = self.members.pop(self.random.randrange(len(self.members)))
        self.members.append(self.start_worker())
        self.reassign([partition for partition in self.partitions if partition.owner is expelled], self.members[-1])
        return expelled

    def crash_worker(self):
        self.halt(self.expel())

    def rebalance(self):
        partition = self.random.choice(self.partitions)
        partition.owner.hear(leaving=frozenset([partition.number]))

    def wake_stale(self):
        """A worker that lost a partition long ago only now gets to restore it."""
        self.start_worker().hear(generation=-1, partitions={self.random.choice(self.partitions).number: 0})

    def freeze(self):
        self.random.choice(self.actors).wakes_at = self.now + 3 * self.random.random()

    def time_out_transaction(self):
        ours = [self.results_coordinator, *[self.feed.coordinator] * self.with_feed]
        coordinator = self.random.choice([*ours, *(each.coordinator for each in self.members)])
        if self.fencing and coordinator.holder and coordinator.holder.transaction:
            coordinator.evict()

    def set_clock(self):
        self.clock_error = self.random.uniform(-self.worst_clock_error, self.worst_clock_error)

    def start_aggregator(self, first_round_seconds=None):
        if len(self.aggregators) < 2:
            total, name = Inbox(), f"aggregator {self.count('aggregators')}"
            lead, seconds = Leadership(), first_round_seconds or self.random.choice([0, 0, 0, 3])
            fast = FastLaneActor(self, f"{name} fast lane", total, lead)
            slow = RoundsActor(self, name, fast, lead, seconds)
            heart = HeartbeatActor(self, f"{name} heartbeat", total, lead)
            self.aggregators.append((slow, MergerActor(self, f"{name} merger", total), heart, fast))
            self.actors += self.aggregators[-1]

    def crash_aggregator(self):
        self.halt(*self.aggregators.pop(self.random.randrange(len(self.aggregators))))
        if not self.aggregators:
            self.start_aggregator()

    def trim_input(self):
        partition = self.random.choice(self.partitions)
        edges = partition.edges
        edges.start = self.random.randint(edges.start, max(edges.start, partition.published))

    def damage_snapshot(self):
        log = self.random.choice(self.partitions).snapshots
        at = log.end - self.random.randint(1, 8)
        if at >= 0 and (value := log.entries[at][0]):
            log.entries[at] = (value[:-1] + bytes([value[-1] ^ 1]), log.entries[at][1])

    def delete_snapshots(self):
        log = self.random.choice(self.partitions).snapshots
        log.start = self.random.randint(log.start, log.committed_end)

    def halt(self, *actors):
        for actor in actors:
            actor.halt()
        self.actors = [actor for actor in self.actors if not actor.done]

    def read_size(self):
        return 1 + int(self.random.random() * 16)

    def check_commit(self, note):
        if isinstance(note, bytes):
            number, offset = map(int, note.split())
            self.partitions[number].rejected.append(offset)
            return
        header, total = note
        partition = self.partitions[header.partition]
        self.count("bases" if header.is_base else "deltas")
        if total != partition.total(header.start, header.end):
            self.fail(f"a snapshot is not the sum of its offsets: {header}")
        repeats_the_state = header.is_base and header.end == partition.published
        if header.start != partition.published and not repeats_the_state and not self.damaging:
            self.fail(f"a snapshot overlaps or skips: the log stood at {partition.published}, and then came {header}")
        partition.published = header.end

    def check_shown(self, result, input_ends):
        if result.answers.fingerprint != sum(self.partitions[p].total(0, at) for p, at in result.offsets.items()):
            self.fail(f"a result is not the sum of its offsets {result.offsets}")
        if result.complete and sorted(result.offsets) != [health.partition for health in result.partitions]:
            self.fail(f"a result of {result.offsets} is marked complete")
        if input_ends is not None and result.offsets != input_ends:
            self.fail(f"a result of {result.offsets} is marked caught up with {input_ends}")
        self.count("consistent" if result.consistent else "inconsistent")
        if result.consistent:
            self.moments[result.as_of, tuple(result.offsets.items())] = result

    def check_moments(self):
        """Against the whole input, since a record that belongs in a moment may have been committed after it."""
        for result in self.moments.values():
            for partition in self.partitions:
                if partition.number in result.offsets:
                    self.check_instant(partition, result.offsets[partition.number], 1000 * result.as_of)
                elif result.as_of > partition.added_at + LATENESS + self.worst_clock_error:
                    self.fail(f"a consistent result as of {result.as_of} lacks partition {partition.number}")

    def check_instant(self, partition, end, as_of):
        overtaken = False  # A record counts no earlier than those before it in its log.
        for index, record in enumerate(partition.records()):
            from_future = record.ahead > LATENESS - self.worst_clock_error
            if record.at < end and record.stamp >= as_of and not from_future:
                self.fail(f"a consistent result as of {as_of} holds a later record, {record}")
            if record.at >= end and record.stamp < as_of and not record.late and not overtaken:
                self.fail(f"a consistent result as of {as_of} lacks an earlier record, {record}")
            overtaken |= record.at >= end and record.stamp >= as_of and (record.ahead < _FAR or index == 0)

    def check_result(self, result):
        self.count("results")
        self.check_forwards(self.last_result.offsets if self.last_result else {}, result.offsets, "the results topic")
        if self.last_result and (result.as_of or 0) < (self.last_result.as_of or 0):
            self.fail(f"as_of went back, from {self.last_result.as_of} to {result.as_of}")
        self.last_result = result

    def check_forwards(self, before, after, where):
        if any(after.get(partition, -1) < offset for partition, offset in before.items()):
            self.fail(f"{where} went backwards, from {before} to {after}")

    def count(self, what):
        self.counts[what] += 1
        return self.counts[what]

    def trace(self, who, what):
        if self.verbose:
            print(f"{self.now:9.2f} {who}: {what!r}")

    @property
    def replay(self):
        if type(self) is World:
            return f"python -m tests.system.simulation.world {self.seed}"
        return f"{type(self).__name__}({self.seed}, verbose=True).run()"

    def fail(self, what):
        raise ViolationError(f"{what}. Replay it: {self.replay}")


if __name__ == "__main__":
    logging.basicConfig(stream=sys.stdout, format="          log: %(message)s")
    print(dict(World(int(sys.argv[1]), verbose=True, with_feed=True).run().counts))
