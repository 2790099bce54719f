"""A worker's real thread with one partition, in this process and outside any group, with a hook at each step."""

import itertools
import time

from consumers.runtime.metrics import WorkerMetrics
from consumers.runtime.service import MemoryGuard, Service
from consumers.worker.restore import WorkerContext
from consumers.worker.shared_clients import SharedClients
from consumers.worker.steps import Published
from consumers.worker.thread import TaskThread
from sketchops.kafka.clients import new_consumer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.reading import read_partition
from sketchops.kafka.snapshots import (
    claimed_inputs,
    latest_header,
    present_provenance,
    read_live_sketches,
    read_snapshots,
)
from sketchops.kafka.topics import Topics
from sketchops.wire.rejects import REJECT_REASONS
from tests.support.pipeline import PATIENCE, wait_until


class Crash(BaseException):
    """Ends the thread with no word to the broker, as SIGKILL would."""


def generation_outside_the_group(settings):
    """The broker takes a commit that names no member unchecked."""
    consumer = new_consumer(settings, {"group.id": f"{settings.graph}.workers"})
    try:
        return consumer.consumer_group_metadata()
    finally:
        consumer.close()


class LocalTask(TaskThread):
    """`hook(task, step, perform)` stands in for `perform(step)`."""

    def __init__(self, settings, partition, hook=None, generation=None):
        cluster = Cluster(settings)
        self.hook = hook or (lambda _, step, perform: perform(step))
        self.partition, self.published_offset = partition, None
        self.service = Service(PATIENCE, MemoryGuard(None, "worker", ""))
        self.metrics = WorkerMetrics(settings.graph, None, REJECT_REASONS)
        context = WorkerContext(
            f"task-{id(self)}",
            present_provenance(settings, cluster),
            cluster.topic_id(Topics.of(settings).snapshots),
            settings.worker,
            settings.needs_fixed_partitions,
        )
        super().__init__(
            settings, SharedClients(settings, cluster, claimed_inputs(settings, cluster)), self.service, context
        )
        self.renew(generation or generation_outside_the_group(settings))
        self.add({partition: self.metrics.add_partition(partition)})

    def _perform(self, step):
        if isinstance(step, Published):
            self.published_offset = step.headers[-1].end
        return self.hook(self, step, super()._perform)

    def metric(self, name, **labels):
        return self.metrics.registry.get_sample_value(name, {"partition": str(self.partition), **labels})

    def catch_up(self):
        end = self._cluster.end_offsets(self._topics.edges)[self.partition]

        def published():
            assert not self.service.failures, self.service.failures
            return self.published_offset is not None and self.published_offset >= end

        wait_until(published, f"partition {self.partition} to reach offset {end}")
        return self

    def stop(self):
        self.finish()
        assert self.wait(time.monotonic() + PATIENCE)
        assert not self.service.failures, self.service.failures

    def failure(self):
        assert self.wait(time.monotonic() + PATIENCE)
        return self.service.failures[0]


def committed(settings, topic):
    """The committed records of a topic of one partition."""
    return [record for records in read_partition(settings, topic, 0) for record in records]


def snapshot_results(settings):
    """The fields of the results that the snapshots alone decide."""
    cluster, topics = Cluster(settings), Topics.of(settings)
    wait_until(lambda: cluster.end_offsets(topics.snapshots, committed=True) == cluster.end_offsets(topics.snapshots))
    ends = cluster.end_offsets(topics.edges)
    headers = {partition: latest_header(settings, partition, cluster) for partition in ends}
    return {
        "fingerprint": read_live_sketches(settings).fingerprint(),
        "events": sum(header.events for header in headers.values()),
        "rejected": sum(header.rejected for header in headers.values()),
        "complete": True,
        "caught_up": all(headers[partition].end == end for partition, end in ends.items()),
    }


def assert_snapshots_join(settings, partition):
    """No two committed snapshots overlap, as they would if two owners had both published."""
    headers = [snapshot.header for snapshot in read_snapshots(settings, partition)]
    assert headers
    for before, after in itertools.pairwise(headers):
        assert after.start == before.end or (after.is_base and after.end == before.end), (before, after)
