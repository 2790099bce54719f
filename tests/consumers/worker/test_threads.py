"""A worker shares out the cores that it may use, which in a container are fewer than the machine's."""

import os
from unittest.mock import MagicMock

from confluent_kafka import TopicPartition

from consumers.worker import group
from sketchops.settings.root import Settings


def test_threads_follow_the_cpuset(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3}, raising=False)
    for name in ("Cluster", "ensure_topics", "claimed_inputs", "SharedClients", "TaskThread"):
        monkeypatch.setattr(group, name, MagicMock())
    monkeypatch.setattr(group.Member, "_renew_generation", MagicMock())
    service = MagicMock(**{"stopping.is_set.return_value": False})
    group.claimed_inputs.return_value.number = lambda topic, partition: partition
    group.Member(Settings(), service, MagicMock())._assign(MagicMock(), [TopicPartition("edges", p) for p in (0, 1)])
    assert [call.args[0].sketch.threads for call in group.TaskThread.call_args_list] == [2, 2]
