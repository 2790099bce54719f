"""Links under a `ttl` on Apache Kafka: lapses with no event, inputs that expire or are compacted, and erasure."""

import json
import threading
import time

import pytest

from consumers.runtime import shard
from consumers.worker import steps
from consumers.worker.restore import HistoryLostError
from producers import EdgeProducer
from sketchops.kafka.clients import ClusterError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.reading import OffsetGoneError, read_partition
from sketchops.kafka.snapshots import read_live_sketches, read_snapshots
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.settings.load import with_values
from sketchops.wire.chain import PartitionsAddedError
from tests.support.cli import sketchops_here
from tests.support.events import send_raw
from tests.support.links import links_of
from tests.support.pipeline import PATIENCE, Pipeline, wait_until
from tests.support.tasks import committed

HOUR_MS = 3_600_000


def with_input(settings, values, config):
    settings = with_values(settings, values)
    Cluster(settings).create(Topics.of(settings).edges, 1, config)
    return settings


def test_a_link_lapses_on_a_quiet_topic_across_crashes_as_in_replay_and_analyze(settings, tmp_path):
    with Pipeline(settings, tmp_path, {"queries": ("connectivity",), "sketch.ttl": "1h"}) as pipeline:
        ensure_topics(pipeline.settings)
        first = [member.wait_ready() for member in (pipeline.worker(), pipeline.aggregator())]
        with EdgeProducer(settings=pipeline.settings) as producer:
            now = time.time_ns() // 10**6
            due = now + 8000
            rows = [("a", "b", now), ("b", "c", due - HOUR_MS), ("c", "d", now), ("d", "e", now - HOUR_MS)]
            for u, v, announced in rows:
                producer.insert(u, v, time=announced)
        assert pipeline.results()["events"] == 4
        for member in first:
            member.kill()
        pipeline.worker(), pipeline.aggregator()
        wait_until(lambda: pipeline.results()["connectivity"]["components"] == 2, "the link to lapse")
        last = pipeline.results()
    rounds = [json.loads(record.value()) for record in committed(pipeline.settings, f"{settings.graph}.results")]
    rounds = [one for one in rounds if one.get("consistent") and one["round"]["events"] == 4]
    assert all((one["fingerprint"] == last["fingerprint"]) == (1000 * one["as_of"] >= due) for one in rounds)

    def replayed(until):
        return sketchops_here("replay", "--config", pipeline.config, "--until", until / 1000, "--json").json()

    assert replayed(due - 1)["connectivity"]["edges"] == 3 and replayed(due)["fingerprint"] == last["fingerprint"]
    lines = (f"{u},{v},{announced}\n" for u, v, announced in (*rows, ("a", "b", due)))
    (tmp_path / "feed.csv").write_text("source,target,time\n" + "".join(lines))
    analysis = sketchops_here("analyze", tmp_path / "feed.csv", "--time", "time", "--ttl", "1h", "--json").json()
    assert analysis["fingerprint"] == last["fingerprint"]


@pytest.mark.parametrize(
    ("config", "safe"),
    [
        ({"retention.ms": str(HOUR_MS)}, True),
        ({"retention.ms": str(HOUR_MS - 1)}, False),
        ({"retention.ms": str(HOUR_MS), "retention.bytes": str(2**30)}, False),
        ({"retention.ms": "-1"}, False),
    ],
)
def test_an_input_may_expire_only_the_links_that_have_lapsed(single, keep, config, safe):
    settings = with_input(single, {"sketch.ttl": "1h"}, config)
    ensure_topics(settings)
    with EdgeProducer(settings=settings) as producer:
        for name in ("first", "second"):  # Before the first start, and while the worker is away.
            producer.insert("hub", "lapsed", time=0)
            producer.insert("hub", name)
            producer.flush()
            Cluster(settings).trim(Topics.of(settings).edges, 0, 1 if name == "first" else 3)
            if not safe:
                assert isinstance(keep(settings).failure(), HistoryLostError)
                return
            keep(settings).catch_up().stop()
    assert set(links_of(read_live_sketches(settings).graph)) == {("first", "hub", 1), ("hub", "second", 1)}


@pytest.mark.parametrize(
    ("values", "lag", "refusal"),
    [
        ({"sketch.repeats": "replace", "topic.trust_keys": True}, 0, None),
        ({"sketch.repeats": "replace", "topic.format": "debezium", "topic.source": "a", "topic.target": "z"}, 0, None),
        ({"sketch.ttl": "1h"}, HOUR_MS, None),
        ({"sketch.ttl": "1h"}, HOUR_MS - 1, "another link's"),
        ({"sketch.repeats": "replace"}, HOUR_MS, "another link's"),
        ({"sketch.repeats": "parallel", "topic.trust_keys": True}, 0, "counts would come out wrong"),
    ],
)
def test_a_compacted_input_is_taken_only_if_it_keeps_every_live_link(single, values, lag, refusal):
    settings = with_input(single, values, {"cleanup.policy": "compact", "min.compaction.lag.ms": str(lag)})
    if refusal is None:
        assert ensure_topics(settings, roles=()) == 1
    else:
        with pytest.raises(ClusterError, match=refusal):
            ensure_topics(settings, roles=())


@pytest.mark.parametrize("restarts", [True, False], ids=["stopped", "frozen"])
@pytest.mark.parametrize("keeps_deletes", [1, HOUR_MS])
def test_a_worker_that_was_away_for_longer_than_deletes_are_kept_rebuilds(single, keep, keeps_deletes, restarts):
    values = {"sketch.repeats": "replace", "topic.format": "debezium", "topic.source": "a", "topic.target": "z"}
    settings = with_input(single, values, {"cleanup.policy": "compact", "delete.retention.ms": str(keeps_deletes)})
    ensure_topics(settings)
    cleaned, awake = set(), threading.Event()

    def row(key, op="c"):
        value = {"op": op, "before" if op == "d" else "after": {"id": key, "a": "hub", "z": f"v{key}"}}
        return {"key": json.dumps({"id": key}), "value": json.dumps(value)}

    def clean(_, step, perform):
        """In place of the broker's cleaner, which comes only now and then."""
        outcome = perform(step)
        if isinstance(step, steps.Fetch) and (fetched := outcome.get(0)):
            awake.wait(PATIENCE)
            kept = [place for place, record in enumerate(fetched.records) if record.offset() not in cleaned]
            fetched.records, fetched.stamps = [fetched.records[place] for place in kept], fetched.stamps[kept]
        return outcome

    awake.set()
    send_raw(settings, [row(1), row(2), row(3), {"key": "bad", "value": "{"}])
    task = keep(settings, hook=clean).catch_up()
    task.stop() if restarts else awake.clear()
    cleaned |= {0, 1, 4} if keeps_deletes == 1 else {0, 1}
    send_raw(settings, [row(2, "d"), {"key": "worse", "value": "["}, row(1, "u")])
    awake.set()
    (keep(settings, hook=clean) if restarts else task).catch_up().stop()

    assert set(links_of(read_live_sketches(settings).graph)) == {("hub", "v1", 1), ("hub", "v3", 1)}
    rejected = committed(settings, Topics.of(settings).rejected)
    assert [json.loads(record.value())["offset"] for record in rejected] == [3, 5]
    if keeps_deletes == 1:  # No reader is shown a graph that is half rebuilt.
        later = [snapshot.header for snapshot in read_snapshots(settings, 0) if snapshot.header.end > 4]
        assert (later[0].start, later[0].end) == (0, 7)


def test_a_removed_customer_leaves_the_snapshot_topic(single, keep, monkeypatch):
    # Only the removal may bring on a base: the chain is never long or heavy enough.
    monkeypatch.setattr("consumers.worker.schedule.SnapshotLog.needs_base", lambda log: not log.usable)
    monkeypatch.setattr(shard, "FORGET_WITHIN_MS", 100)
    settings = with_values(single, {"sketch.ttl": "1h", "worker.grace": 0, "worker.heartbeat": 0.2})

    def stored():
        try:
            reads = read_partition(settings, Topics.of(settings).snapshots, 0)
            return b"".join(record.value() for records in reads for record in records)
        except OffsetGoneError:
            return stored()

    ensure_topics(settings)
    with EdgeProducer(settings=settings) as producer:
        producer.update(["customer", "other"], ["their phone", "a laptop"])
        producer.flush()
        task = keep(settings).catch_up()
        wait_until(lambda: b"their phone" in stored(), "the link to be stored")
        producer.remove("customer")
    wait_until(lambda: b"their phone" not in stored(), "the link to be forgotten")
    task.stop()
    assert set(links_of(read_live_sketches(settings).graph)) == {("a laptop", "other", 1)}


def test_the_aggregator_says_once_that_a_feed_wants_another_mode(pipeline):
    ensure_topics(pipeline.settings)
    _, aggregator = pipeline.worker(), pipeline.aggregator()
    with EdgeProducer(settings=pipeline.settings) as producer:
        capacities, told = iter(range(2, 10**6)), 0

        def announce():
            producer.insert("fra", "ams", next(capacities))
            producer.flush()
            pipeline.results()
            return aggregator.log.count("--repeats replace")

        wait_until(announce, "the hint")
        for _ in range(3):
            told = announce()
    assert told == 1


@pytest.mark.parametrize("trust_keys", [False, True])
def test_partitions_may_be_added_unless_deletes_are_forgotten(single, keep, trust_keys):
    settings = with_values(single, {"sketch.repeats": "replace", "topic.trust_keys": trust_keys})
    ensure_topics(settings)
    send_raw(settings, [{"value": b'{"op":"insert","u":"a","v":"b"}', "partition": 0}])
    keep(settings).catch_up().stop()
    Cluster(settings).grow(Topics.of(settings).edges, 2)
    ensure_topics(settings)
    send_raw(settings, [{"value": b'{"op":"delete","u":"b","v":"a"}', "partition": 1}])
    keep(settings, 1).catch_up().stop()
    if trust_keys:
        assert isinstance(keep(settings).failure(), PartitionsAddedError)
        with pytest.raises(PartitionsAddedError):
            read_live_sketches(settings)
    else:
        assert not links_of(read_live_sketches(settings).graph)
