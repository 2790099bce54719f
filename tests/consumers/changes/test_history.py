"""The groups topic is trimmed by the aggregator, and never past the latest base."""

from types import SimpleNamespace

import pytest

from consumers.aggregator.fast_lane import RestoreFeed, SendChanges
from consumers.aggregator.publisher import ChangePublisher, Outlets
from consumers.changes import feed, history
from consumers.runtime.steps import Commit, Fence
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.log import Log
from sketchops.kafka.topics import Topics, ensure_topics
from tests.support.moments import feed_records, moment_of, ring, settings_with


@pytest.mark.parametrize(
    ("limit", "value", "bases_left"), [("KEPT_BYTES", 2**30, 3), ("KEPT_BYTES", 1, 1), ("KEPT_SECONDS", 30, 1)]
)
def test_old_checkpoints_go_and_the_groups_keep_their_ids(settings, monkeypatch, limit, value, bases_left):
    monkeypatch.setattr(history, limit, value)
    monkeypatch.setattr(feed, "REBASE_SECONDS", -1)
    monkeypatch.setattr(history, "time", SimpleNamespace(time=lambda now=history.time.time: now() + 60))
    settings, cluster, topic = settings_with(base=settings), Cluster(settings), Topics.of(settings).groups
    ensure_topics(settings, cluster)
    publisher = ChangePublisher(Outlets(settings, cluster, None, "", None, None))
    publisher.perform(Fence())
    running = publisher.perform(RestoreFeed())
    for size in (5, 50, 500):
        publisher.perform(SendChanges(feed_records(running, moment_of(settings, ring("a", size), size))))
        publisher.perform(Commit())

    assert [found.key() for found in Log(cluster, topic).records()].count(b"base") == bases_left
    restarted = publisher.perform(RestoreFeed())
    feed_records(restarted, moment_of(settings, ring("a", 500), 501))
    assert restarted.groups.of_id("a1") == running.groups.of_id("a1") is not None
