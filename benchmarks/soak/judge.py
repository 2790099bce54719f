"""Checks what one graph's pipeline publishes against what its producers sent."""

import statistics
import time
from typing import Any

from benchmarks.soak.faults import Fleet, wait_for
from benchmarks.soak.traffic import PATIENCE, SoakError, Traffic, patient
from consumers.changes.reading import changes_in
from consumers.changes.records import Change
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.log import Log
from sketchops.kafka.reading import OffsetGoneError, read_partition
from sketchops.kafka.results import latest_results
from sketchops.kafka.snapshots import read_snapshots
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.wire.results import RoundReader, reaches

# How much each size may grow. The sketches and the topic rise and fall in a sawtooth, between two clean-ups.
# At the default rate a tooth takes five minutes, so a shorter watch can see growth where there is none.
_FLAT = {"resident_bytes": 1.1, "sketch_bytes": 1.3, "snapshot_topic_bytes": 1.3}

Sample = dict[str, float]


class Judge:
    def __init__(self, settings: Settings, traffic: Traffic, fleet: Fleet) -> None:
        self._settings, self._traffic, self._fleet = patient(settings), traffic, fleet
        self._cluster, self._topics = Cluster(self._settings), Topics.of(settings)
        self._position = self._changes_position = 0
        self._offsets: dict[int, int] = {}
        self._as_of, self._moved_at = 0.0, float("inf")
        self._pause = 0.0
        self.checks = self.rounds = self.consistent_rounds = 0

    def check(self) -> None:
        self.await_instant(time.time())  # So that the recovery happens under load.
        self.check_fingerprint()
        self._read_rounds()
        if splits := self.new_splits():
            raise self._error(f"a split that never happened was reported: {splits[0]}")

    def check_fingerprint(self) -> None:
        with self._traffic.paused():
            results = self._caught_up()
            found = results["fingerprint"], results["events"]
            expected = self._traffic.fingerprint(results["as_of"]), self._traffic.events
        if found != expected:
            raise self._error(f"the fingerprint and the event count should be {expected}, but are not in {results}")
        self.checks += 1

    def check_a_true_split(self) -> None:
        """The last check. It shows that a split would have been seen."""
        with self._traffic.paused():
            self._traffic.break_chain()
            self._caught_up()
            if len(splits := self.new_splits()) != 1:
                raise self._error(f"a true split was reported {len(splits)} times")

    def await_instant(self, instant: float) -> None:
        """Wait for a consistent result of that instant or a later one."""
        wait_for(lambda: self._read_rounds() >= instant, f"the results of {self._settings.graph} to move", 0.5)

    def take_longest_pause(self) -> float:
        """Since the last call, the most seconds between two consistent results of different instants."""
        pause, self._pause = self._pause, 0.0
        return round(pause, 1)

    def sample(self) -> Sample:
        while True:
            try:
                partitions = range(self._settings.kafka.partitions)
                snapshots = (
                    each for part in partitions for each in read_snapshots(self._settings, part, self._cluster)
                )
                stored = sum(snapshot.header.nbytes for snapshot in snapshots)
                return self._fleet.usage(self._settings.graph) | {"snapshot_topic_bytes": stored}
            except OffsetGoneError:
                continue

    def _caught_up(self) -> dict[str, Any]:
        def tend(*_: object) -> None:
            self._fleet.tend()
            self._traffic.keep_alive()

        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            sent, results = self._traffic.events, latest_results(self._settings, True, PATIENCE, on_wait=tend)
            if results["consistent"] and self._traffic.events == sent:
                return results
            self._fleet.rest(0.2)
        raise self._error("the results do not become consistent")

    def _read_rounds(self) -> float:
        self._fleet.tend()
        topic, reader = self._topics.results, RoundReader()
        end = self._cluster.end_offsets(topic, committed=True)[0]
        for records in read_partition(self._settings, topic, 0, self._position, end, cluster=self._cluster, limit=64):
            for published in filter(None, (reader.feed(record.key(), record.value()) for record in records)):
                envelope, results = published.envelope, published.to_json()
                if not reaches(envelope.offsets, self._offsets):
                    raise self._error(f"the results went back from {self._offsets} to {envelope.offsets}")
                self._offsets = envelope.offsets
                self.rounds += 1
                if not envelope.consistent:
                    continue
                self.consistent_rounds += 1
                if (components := results["connectivity"]["components"]) > 1:
                    raise self._error(f"a consistent result has {components} components, at {envelope.offsets}")
                if (envelope.as_of or 0) > self._as_of:
                    self._pause = max(self._pause, envelope.round.time - self._moved_at)
                    self._as_of, self._moved_at = envelope.as_of or 0, envelope.round.time
        self._position = max(self._position, end)
        return self._as_of

    def new_splits(self) -> list[Change]:
        topic, start = self._topics.changes, self._changes_position
        end = self._changes_position = self._cluster.end_offsets(topic)[0]
        changes = changes_in(Log(self._cluster, topic).records(start, end))
        return [change for change in changes if change.kind == "split"]

    def _error(self, text: str) -> SoakError:
        return SoakError(f"{self._settings.graph}: {text}")


def growth(before: list[Sample], after: list[Sample]) -> dict[str, dict[str, Any]]:
    """Sketches outlive their processes, so they are compared across the faults. Resident memory starts anew with each
    process, so it is compared within the last watch, once the processes have had a third of it to settle."""
    third, sizes = len(after) // 3, {}
    for name, allowed in _FLAT.items():
        parts = (after[third:-third], after[-third:]) if name == "resident_bytes" else (before, after)
        first, last = (statistics.fmean(sample[name] for sample in part) for part in parts)
        sizes[name] = {"earlier": round(first), "at_the_end": round(last), "flat": last <= allowed * first}
    return sizes
