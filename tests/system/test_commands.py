"""`worker`, `aggregate` and `results` as a user runs them, on Apache Kafka."""

import json
import time

import networkx as nx
import pytest
from confluent_kafka import TopicPartition

from sketchops.kafka.clients import new_consumer
from sketchops.kafka.results import NoResultsError, follow_results, latest_results
from sketchops.kafka.snapshots import latest_header, read_snapshots
from sketchops.settings.load import with_values
from tests.support.cli import sketchops, sketchops_here
from tests.support.events import net_counts
from tests.support.feeds import Feed
from tests.support.pipeline import Pipeline, wait_until
from tests.support.tasks import committed, snapshot_results


def test_events_become_results_messages_metrics_and_a_sparsifier(settings, tmp_path):
    with Pipeline(settings, tmp_path) as pipeline:
        feed = Feed(pipeline.settings, tmp_path, vertices=30)
        feed.send_raw(b"not json", partition=2)
        feed.send_random(300)
        worker, aggregator = pipeline.worker(), pipeline.aggregator()
        pipeline.results()
        results = sketchops("results", "--wait", "--json", "--config", pipeline.config).json()

        feed.assert_counted_once(results)
        counts = net_counts((e["u"], e["v"], 1 if e["op"] == "insert" else -1, 1) for e in feed.events)
        graph = nx.Graph(edge[:2] for edge in counts)
        assert results["connectivity"]["edges"] == graph.number_of_edges()
        assert results["min_cut"]["value"] == nx.edge_connectivity(graph) > 0
        assert results["offsets"] == {str(partition): end for partition, end in feed.ends().items()}
        assert results["rejected"] == 1
        assert "components" in sketchops_here("results", "--config", pipeline.config).stdout
        assert next(follow_results(pipeline.settings))["fingerprint"] == results["fingerprint"]

        latest = {r.key().decode(): json.loads(r.value()) for r in committed(settings, feed.topics.results)}
        assert set(latest) == {"connectivity", "min_cut", "sparsifier", "bridges", "sparsifier_edges/0"}
        assert {message["fingerprint"] for message in latest.values()} == {results["fingerprint"]}
        assert latest["min_cut"].items() >= results["min_cut"].items()
        assert len(latest["sparsifier_edges/0"]["edges"]) == results["sparsifier"]["edges"]
        assert all(graph.has_edge(u, v) for u, v, _ in latest["sparsifier_edges/0"]["edges"])

        for member in (worker, aggregator):
            assert member.wait_ready().get("/healthz") == (200, "ok\n")
        assert worker.metric("sketchops_events_total") == 300
        assert worker.metric("sketchops_rejected_total", partition=2, reason="bad_json") == 1
        assert worker.metric("sketchops_rejected_total") == 1
        assert worker.metric("sketchops_lag_records") == worker.metric("sketchops_misrouted_total") == 0
        assert worker.metric("sketchops_sketch_bytes") > 0
        assert aggregator.metric("sketchops_components") == 1
        assert aggregator.metric("sketchops_min_cut") == results["min_cut"]["value"]
        assert aggregator.metric("sketchops_query_seconds_count", query="min_cut") > 0

        assert [worker.terminate(), aggregator.terminate()] == [0, 0]
        group = new_consumer(settings, {"group.id": f"{settings.graph}.workers"})
        places = group.committed([TopicPartition(feed.topics.edges, partition) for partition in range(4)], 60)
        group.close()
        assert {place.partition: place.offset for place in places} == feed.ends()

    assert latest_results(settings, True, published_after=results["time"])["caught_up"]
    with pytest.raises(NoResultsError):
        latest_results(settings, True, 0.1, published_after=time.time())
    feed.send_random(1)
    stale = sketchops_here("results", "--json", "--config", pipeline.config).json()
    assert (stale["fingerprint"], stale["caught_up"]) == (results["fingerprint"], False)


def test_sigterm_publishes_a_last_snapshot(settings, tmp_path):
    with Pipeline(settings, tmp_path, {"worker.interval": 86_400, "worker.heartbeat": 86_400}) as pipeline:
        feed = Feed(pipeline.settings, tmp_path)
        worker = pipeline.worker("--log-format", "json")
        worker.wait_until(lambda: worker.metric("sketchops_snapshots_total") == 4, "the first snapshots")
        feed.send_random(100)
        worker.wait_until(lambda: worker.metric("sketchops_events_total") == 100, "the events")
        assert worker.terminate() == 0
    feed.assert_counted_once(snapshot_results(pipeline.settings))
    assert all(json.loads(line)["level"] == "info" for line in worker.log.splitlines())


def test_the_snapshot_topic_is_trimmed_and_an_idle_partition_stays_heard(settings, tmp_path):
    values = {"worker.grace": 0.2, "worker.heartbeat": 0.05, "kafka.partitions": 1}
    with Pipeline(settings, tmp_path, values) as pipeline:
        feed = Feed(pipeline.settings, tmp_path, vertices=10)
        feed.send_random(100)
        worker = pipeline.worker()
        worker.wait_until(lambda: feed.cluster.start_offsets(feed.topics.snapshots)[0] > 20, "trims")
        heard = latest_header(settings, 0).time
        wait_until(lambda: latest_header(settings, 0).time > heard, "a heartbeat")
        assert worker.terminate() == 0
    assert next(read_snapshots(settings, 0)).header.is_base
    feed.assert_counted_once(snapshot_results(pipeline.settings))


def test_a_process_at_its_memory_limit_stops_with_the_cure(settings, tmp_path):
    with Pipeline(settings, tmp_path) as pipeline:
        for member in (pipeline.worker("--memory-limit", "70MB"), pipeline.aggregator("--memory-limit", "70MB")):
            assert member.wait_for_exit() == 1
            assert "stopped at the memory limit" in member.log and "Raise the limit" in member.log


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ([], 1, "holds no results yet"),
        (["--wait", "--timeout", "200ms"], 1, "partition 0 is not in them yet"),
        (["--timeout", "1s"], 2, "--timeout limits --wait"),
        (["--graph", "no-such-graph"], 1, "has no topic no-such-graph.edges"),
    ],
)
def test_results_that_are_not_there_name_the_cause(settings, tmp_path, flags, status, words):
    Feed(with_values(settings, {"kafka.partitions": 1}), tmp_path)
    refused = sketchops_here("results", "--bootstrap", settings.kafka.bootstrap, "--graph", settings.graph, *flags)
    assert (refused.status, refused.stdout) == (status, "") and words in refused.stderr


def test_an_aggregator_with_no_query_is_refused_since_it_would_publish_nothing(settings):
    refused = sketchops("aggregate", "--queries", "", "--bootstrap", settings.kafka.address, "--graph", settings.graph)
    assert refused.status == 2 and "at least one" in refused.stderr
