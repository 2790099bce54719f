"""Perform the real procedures' steps on the broker in memory, one write at a time."""

from dataclasses import replace

import numpy as np

from consumers.aggregator import fast_lane, leadership, merging, rounds, survey
from consumers.aggregator.sparsifier import Sending
from consumers.runtime.round_result import RoundResult
from consumers.runtime.steps import (
    Commit,
    Fence,
    Now,
    ReadSnapshots,
    RetriableError,
    Sleep,
    SnapshotRecords,
    StaleGenerationError,
)
from consumers.worker import steps
from consumers.worker.loop import TaskLoop
from consumers.worker.restore import WorkerContext
from sketchops.engine.answers import Answers
from sketchops.wire.snapshots import encode_snapshot, encode_watermarks
from tests.system.simulation import toy
from tests.system.simulation.broker import COMMITTED, Coordinator, Producer

_NOTES = (
    steps.ReadAssignment,
    steps.Applied,
    steps.Published,
    steps.Restored,
    merging.Rebuilding,
    fast_lane.ShowLive,
    rounds.StandBy,
)
_INFALLIBLE = (rounds.Answer, rounds.Show, steps.Trim, steps.SendWatermarks)


class Actor:
    """`advance` does one thing to the broker. The world may crash, freeze or fence the actor between any two."""

    def __init__(self, world, name, procedure):
        self.world, self.name = world, name
        self.wakes_at = 0.0
        self.done = False
        self.producer = None
        self._life = self._live(procedure)

    def advance(self):
        if next(self._life, self) is self:
            self.halt()

    def halt(self):
        self.done = True
        if self.producer:
            self.producer.orphan()

    def _live(self, procedure):
        world, resume, outcome = self.world, procedure.send, None
        while True:
            try:
                step = resume(outcome)
            except StopIteration:
                return
            resume, outcome = procedure.send, None
            if type(step) is Now:
                outcome = self.clock()
            elif type(step) is Sleep:
                self.wakes_at = world.now + step.seconds
                yield
            elif isinstance(step, _NOTES):
                outcome = self.note(step)
            else:
                yield
                world.trace(self.name, step)
                # A request can fail before or after it has had its effect.
                luck = 1 if isinstance(step, _INFALLIBLE) else world.random.random()
                try:
                    if luck >= world.failure_rate / 2:
                        outcome = yield from self.perform(step)
                    if luck < world.failure_rate:
                        raise RetriableError("the request timed out")
                except RetriableError as error:
                    world.trace(self.name, error)
                    world.count(type(error).__name__)
                    resume, outcome = procedure.throw, error

    def clock(self):
        return self.world.now + self.world.clock_error

    def note(self, step):
        pass

    def take_id(self, coordinator):
        if self.producer:
            self.producer.orphan()
        self.producer = Producer(coordinator)

    def read_snapshots(self, partition, position):
        return SnapshotRecords(*self.world.partitions[partition].snapshots.read(position, self.world.read_size()))


class WorkerActor(Actor):
    """`assignment` is what it has heard from the group, which may be out of date."""

    def __init__(self, world, name):
        self.assignment, self.working = steps.Assignment(world.generation), frozenset()
        self.coordinator = Coordinator(True, world.check_commit)
        context = WorkerContext(name, world.provenance, "snapshots", world.worker_settings)
        super().__init__(world, name, TaskLoop(context, world.contents).run())

    def hear(self, **news):
        self.assignment = replace(self.assignment, **news)

    def clock(self):
        self.world.highest_worker_clock = max(self.world.highest_worker_clock, now := super().clock())
        return now

    def note(self, step):
        if type(step) is steps.ReadAssignment:
            self.working = step.working
            return self.assignment

    def perform(self, step):
        world, partitions = self.world, self.world.partitions
        match step:
            case steps.Fetch(offsets, wait):
                news = {number: self.fetch(partitions[number].edges, at) for number, at in offsets.items()}
                if all(news[number].next_offset == at for number, at in offsets.items()):
                    self.wakes_at = world.now + 2 * wait
                return news
            case steps.FindEnds(numbers):
                return {number: world.input_end(partitions[number].edges) for number in numbers}
            case steps.Identify():
                return steps.Identity(world.provenance.input_topic_id, "snapshots", len(partitions))
            case steps.Send(snapshots):
                positions = []
                for header, sections in snapshots:
                    log = partitions[header.partition].snapshots
                    first, *chunks = encode_snapshot(header, sections, world.chunk_bytes)
                    positions.append(self.producer.send(log, first, (header, toy.from_sections(sections))))
                    for chunk in chunks:
                        yield
                        self.producer.send(log, chunk)
                return positions
            case Commit(_, generation):
                if generation != world.generation and world.fencing:
                    self.producer.end("aborted")
                    raise StaleGenerationError("the group has moved on")
                yield  # The group may move on between the check and the commit.
                self.producer.commit()
            case steps.SendWatermarks(number, watermarks):
                if world.random.random() >= world.failure_rate:
                    log = partitions[number].snapshots
                    log.entries += [(value, COMMITTED) for value in encode_watermarks(watermarks)]
            case steps.Measure(numbers):
                inputs = {number: (partitions[number].edges.start, partitions[number].edges.end) for number in numbers}
                yield  # The logs are asked about one after the other.
                logs = {number: partitions[number].snapshots for number in numbers}
                return {number: steps.Extent(*inputs[number], log.start, log.end) for number, log in logs.items()}
            case steps.Settle(ends):
                for number, end in ends.items():
                    log = partitions[number].snapshots
                    while (at := log.committed_end) < end:
                        if world.random.random() < 0.3:
                            world.count("evictions")
                            log.entries[at][1].coordinator.evict()
                        yield
            case Fence():
                self.take_id(self.coordinator)
            case ReadSnapshots(number, position):
                return self.read_snapshots(number, position)
            case steps.SendRejects(messages):
                for message in messages:
                    self.producer.send(world.rejected, message, message)
            case steps.Trim(positions):
                world.count("trims")
                for number, position in positions.items():
                    partitions[number].snapshots.start = max(partitions[number].snapshots.start, position)
            case _:
                raise TypeError(step)

    def fetch(self, log, offset):
        found, position = log.read(offset, self.world.read_size())
        records = [record for _, record in found]
        stamps = np.array([record.stamp for record in records], np.int64)
        return steps.Fetched(records, stamps, position, position == log.end or log.entries[position][1].state == "open")


class MergerActor(Actor):
    def __init__(self, world, name, total):
        super().__init__(world, name, merging.Merger(total, world.provenance, world.add_up, world.max_wait).run())

    def perform(self, step):
        match step:
            case merging.FollowSnapshots(positions):
                arrived = {number: self.read_snapshots(number, at) for number, at in positions.items()}
                if not any(read.records for read in arrived.values()):
                    self.wakes_at = self.world.now + 0.3
                return arrived
            case merging.SurveySnapshots():
                return {p.number: (p.snapshots.start, p.snapshots.committed_end) for p in self.world.partitions}
            case ReadSnapshots(number, position):
                return self.read_snapshots(number, position)
        raise TypeError(step)
        yield


class RoundsActor(Actor):
    def __init__(self, world, name, fast, lead, first_round_seconds):
        self.shown, self.round_seconds, self.fast = {}, first_round_seconds, fast
        self.rounds = rounds.Rounds(fast.lane, world.aggregator_settings, lead)
        super().__init__(world, name, self.rounds.run())

    def perform(self, step):
        world = self.world
        match step:
            case leadership.ReadHeartbeat():
                return world.last_beat
            case rounds.Show(result):
                world.check_shown(result, self.fast.surveys[result.time] if result.caught_up else None)
                world.check_forwards(self.shown, result.offsets, f"the page of {self.name}")
                self.shown = result.offsets
            case rounds.Answer():
                moment = self.fast.live.moment
                self.wakes_at, self.round_seconds = world.now + self.round_seconds, 0
                yield  # The merger goes on meanwhile.
                return rounds.Answered(
                    RoundResult(**moment.position(), answers=Answers(moment.fingerprint, {}), largest_members=[]),
                    Sending.NOTHING,
                )
            case rounds.SendRound(result, number):
                self.producer.send(world.results, rounds.RoundMark(number, result.offsets, result.as_of), result)
            case Commit():
                self.producer.commit()
            case Fence():
                self.take_id(world.results_coordinator)
            case rounds.ReadLastRound():
                marks, _ = world.results.read(0, world.results.end)
                return marks[-1][1] if marks else None
            case _:
                raise TypeError(step)


class HeartbeatActor(Actor):
    def __init__(self, world, name, total, lead):
        pulse = leadership.keep_beating(lead, world.aggregator_settings, total.reach, lambda: True)
        super().__init__(world, name, pulse)

    def perform(self, step):
        world = self.world
        if isinstance(step, Fence):
            self.take_id(world.heartbeat_coordinator)
        else:
            self.producer.send(world.heartbeats, None, leadership.Beat(world.heartbeats.end, step.reach))
            self.producer.commit()
        return
        yield


class FastLaneActor(Actor):
    def __init__(self, world, name, total, lead):
        self.live, self.surveys, self.surveyed = world.new_live(), {}, None
        self.lane = fast_lane.FastLane(total, self.live, world.aggregator_settings, lead)
        super().__init__(world, name, self.lane.run())

    def note(self, step):
        self.surveys[step.result.time] = self.surveyed

    def perform(self, step):
        world = self.world
        match step:
            case survey.SurveyInput():
                self.surveyed = {partition.number: partition.edges.end for partition in world.partitions}
                return self.surveyed
            case survey.CheckLoads():
                return None
            case Fence():
                self.take_id(world.feed.coordinator)
            case fast_lane.RestoreFeed():
                return world.feed.restore()
            case fast_lane.SendChanges(records):
                world.feed.send(self.producer, records, self.live)
            case Commit():
                self.producer.commit()
            case _:
                raise TypeError(step)
        return
        yield
