"""Feeds in other programs' shapes, from their topic through a worker and the aggregator."""

import json
import random
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from consumers.admin.obstacles import skip_records
from consumers.admin.report import read_status
from consumers.replay.rebuild import replay_once
from producers import EdgeProducer
from producers.loader import load_file
from sketchops import GraphSketch
from sketchops.errors import IncompatibleSketchError, SettingsError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.reading import read_partition
from sketchops.kafka.results import latest_results
from sketchops.kafka.snapshots import NoSnapshotError, claimed_inputs, latest_header
from sketchops.kafka.topics import ensure_topics
from sketchops.settings.load import with_values
from sketchops.settings.topic import TopicSettings
from sketchops.wire.chain import InputReplacedError
from sketchops.wire.mapping.registry import RegistryUnavailableError
from tests.support.cli import sketchops_here
from tests.support.events import graph_flags, send_raw
from tests.support.pipeline import Pipeline, wait_until
from tests.support.registry import schema_registry


def through_the_pipeline(settings, folder, values, messages):
    """The results, and the reasons on the rejected topic. Keys are placed by CRC-32, which is not our rule."""
    settings = with_values(settings, {"topic.name": f"theirs.{settings.graph}", **values})
    Cluster(settings).create(settings.topic.name, 3, {})
    send_raw(settings, [{"key": key, "value": value and json.dumps(value)} for key, value in messages])
    with Pipeline(settings, folder) as pipeline:
        pipeline.worker(), pipeline.aggregator()
        results = pipeline.results()
    assert replay_once(settings)["fingerprint"] == results["fingerprint"]
    rejected = [record for records in read_partition(settings, f"{settings.graph}.rejected", 0) for record in records]
    return results, Counter(json.loads(record.value())["reason"] for record in rejected)


def fingerprint(edges):
    sketch = GraphSketch()
    for edge in edges:
        sketch.insert(*edge)
    return sketch.fingerprint()


def test_a_link_state_feed_with_nested_fields_that_repeats_itself(settings, tmp_path):
    rng, states, messages = random.Random(1), {}, []

    def report(u, v, state):
        return {"link": {"ends": [{"node": u}, {"node": v}]}, "oper": {"state": state}}

    for _ in range(3000):
        u, v = sorted(rng.sample(range(25), 2))
        state = rng.choice(["UP", "UP", "UP", "Down", "testing"])
        if state != "testing":
            states[u, v] = state
        messages.append((f"link-{u}-{v}", report(*rng.sample([u, v], 2), state)))
    messages += [(None, report(100, 101, "UP")), ("k", report(100, 101, "dormant")), ("k", {"heartbeat": 1})]
    values = {"topic.source": "link.ends.0.node", "topic.target": "link.ends.1.node", "topic.op": "oper.state"}
    values |= {"topic.insert": "up", "topic.delete": "down", "topic.skip": "testing", "sketch.repeats": "ignore"}

    results, reasons = through_the_pipeline(settings, tmp_path, values, messages)
    live = [edge for edge, state in states.items() if state == "UP"]
    assert (results["fingerprint"], results["connectivity"]["edges"]) == (fingerprint(live), len(live))
    assert reasons == {"unkeyed": 1, "bad_op": 1, "missing_field": 1}


def test_debezium_changes_give_the_graph_of_the_table(settings, tmp_path):
    rng, table, messages = random.Random(2), {}, []
    for step in range(1500):
        key = rng.randrange(120)
        before = table.pop(key, None)
        if before is None or rng.random() < 0.7:
            ends = f"a{rng.randrange(12)}", f"z{rng.randrange(12)}"
            table[key] = {"id": key, "a_end": ends[0], "z_end": ends[1], "gbps": rng.choice([1, 10, 2.5])}
        op = "d" if key not in table else "u" if before else "r" if step < 50 else "c"
        change = {"before": before, "after": table.get(key), "source": {"table": "links"}, "op": op, "ts_ms": step}
        messages.append((json.dumps({"id": key}), {"schema": {"type": "struct"}, "payload": change}))
        if op == "d":
            messages.append((json.dumps({"id": key}), None))
    messages.append(("k", {"before": {"id": 999}, "after": None, "op": "d"}))
    values = {"topic.format": "debezium", "topic.source": "a_end", "topic.target": "z_end", "topic.weight": "gbps"}

    results, reasons = through_the_pipeline(settings, tmp_path, values, messages)
    assert results["fingerprint"] == fingerprint((row["a_end"], row["z_end"], row["gbps"]) for row in table.values())
    assert reasons == {"no_before_image": 1}


def test_a_registry_outage_rejects_nothing_and_its_login_stays_secret(settings, tmp_path):
    fields = [{"name": "account", "type": "int"}, {"name": "device", "type": "string"}]
    with schema_registry(login="reader:open-sesame") as registry:
        values = {"topic.name": f"theirs.{settings.graph}", "topic.source": "account", "topic.target": "device"}
        values |= {"topic.format": "avro", "topic.registry": registry.url.replace("//", "//reader:open-sesame@")}
        settings = with_values(settings, values | {"log.level": "debug"})
        encode = registry.avro({"type": "record", "name": "Login", "fields": fields})
        Cluster(settings).create(settings.topic.name, 1, {})
        send_raw(settings, [{"value": encode({"account": n, "device": f"d{n % 5}"})} for n in range(40)])
        registry.failure = 500, {"error_code": 50001, "message": "the store refuses reader:open-sesame"}
        hasty = with_values(settings, {"kafka.timeout": 3})

        with Pipeline(hasty, tmp_path) as pipeline, ThreadPoolExecutor(1) as pool:
            worker, _ = pipeline.worker(), pipeline.aggregator()
            with pytest.raises(RegistryUnavailableError):
                replay_once(hasty)
            # The outage lasts longer than one attempt of the worker.
            worker.wait_until(lambda: re.search("gives no schema.*going back", worker.log))
            asked, replay = registry.requests, pool.submit(replay_once, settings)
            wait_until(lambda: registry.requests > asked + 5)
            registry.failure = None
            results = pipeline.results()
            assert results["fingerprint"] == fingerprint((n, f"d{n % 5}") for n in range(40))
            assert (replay.result()["fingerprint"], replay.result()["rejected"]) == (results["fingerprint"], 0)
            stored = [r.value() for some in read_partition(settings, f"{settings.graph}.snapshots", 0) for r in some]
            stamp = latest_header(settings, 0).stamp
        assert stamp["topic"]["format"] == "avro" and registry.url.partition("//")[2] not in str(stamp)
        assert not any("sesame" in str(text) for text in (stamp, *stored, *(member.log for member in pipeline.members)))


def with_two_feeds(settings):
    logins = TopicSettings(name=f"logins.{settings.graph}", ids={"user": "user", "dev": "device"})
    cards = TopicSettings(name=f"cards.{settings.graph}", format="debezium", ids={"user": "owner", "card": "number"})
    for topic in (logins, cards):
        Cluster(settings).create(topic.name, 2, {})
    return with_values(settings, {"topic": (logins, cards), "sketch.repeats": "replace"}), logins, cards


def send_to(settings, topic, partition, *values, key=None):
    messages = [{"value": json.dumps(value), "key": key, "partition": partition} for value in values]
    send_raw(with_values(settings, {"topic": topic}), messages)


def test_two_feeds_a_history_file_and_a_producer_make_one_graph(settings, tmp_path):
    plain, (settings, logins, cards) = settings, with_two_feeds(settings)
    (tmp_path / "history.csv").write_text("user,device\n1,a\n2,a\n3,b\n")
    assert load_file(tmp_path / "history.csv", settings).topic == f"{settings.graph}.edges"
    send_to(settings, logins, 0, {"user": 4, "device": "b"}, {"user": 1, "device": "a"})
    send_to(settings, logins, 1, {"op": "delete", "user": 2, "device": "a"})
    send_to(settings, cards, 0, {"op": "c", "after": {"owner": 1, "number": 9}}, "no change event", key='{"id": 1}')
    send_to(settings, cards, 1, {"op": "c", "after": {"owner": 6, "number": 6}}, key='{"id": 2}')
    ensure_topics(settings)
    skip_records(settings, Cluster(settings), 3, (0, 0))
    edges = {("user:1", "dev:a"), ("user:3", "dev:b"), ("user:4", "dev:b"), ("user:1", "card:9")}

    with Pipeline(settings, tmp_path) as pipeline:
        worker, _ = pipeline.worker(), pipeline.aggregator()
        assert pipeline.results()["fingerprint"] == fingerprint(edges)
        # The first topic grows, so its new partition is numbered after those of the others.
        Cluster(settings).grow(logins.name, 3)
        send_to(settings, logins, 2, {"user": 5, "device": "b"})
        with EdgeProducer(settings=settings) as producer:
            producer.remove("user:3")
        edges ^= {("user:3", "dev:b"), ("user:5", "dev:b")}
        results = pipeline.results()
        assert (results["fingerprint"], results["offsets"]["5"]) == (fingerprint(edges), 1)
        worker.terminate()
        send_to(settings, logins, 2, {"user": 7, "device": "b"})
        pipeline.worker()
        edges.add(("user:7", "dev:b"))
        assert pipeline.results()["fingerprint"] == fingerprint(edges) == replay_once(settings)["fingerprint"]
        # The commands that only look at a graph need no mapping.
        assert latest_results(plain, wait=True, timeout=60)["fingerprint"] == fingerprint(edges)
        status = read_status(plain)
    places = [(one.topic.partition(".")[0], one.topic_partition) for one in status.partitions if one.owner]
    assert places == [("logins", 0), ("logins", 1), ("cards", 0), ("cards", 1), (settings.graph, 0), ("logins", 2)]
    assert (status.lag, status.problems) == (0, [])
    rejected = [
        json.loads(r.value()) for some in read_partition(settings, f"{settings.graph}.rejected", 0) for r in some
    ]
    assert sorted((r["topic"], r["partition"], r["reason"]) for r in rejected) == [
        (cards.name, 0, "bad_json"),
        (cards.name, 1, "skipped"),
    ]

    Cluster(settings).delete(f"{settings.graph}.inputs")
    ensure_topics(settings)
    with pytest.raises(NoSnapshotError, match="cannot be matched"):
        claimed_inputs(settings, Cluster(settings))
    wait_until(lambda: sketchops_here("reset", "--yes", "--with-input", *graph_flags(settings)).status == 0)
    assert {name for name in Cluster(settings).topics() if settings.graph in name} == {logins.name, cards.name}


def test_a_further_topic_keeps_its_identity_and_its_mapping(settings):
    (settings, logins, cards), cluster = with_two_feeds(settings), Cluster(settings)
    only_logins = with_values(settings, {"topic": logins})
    ensure_topics(only_logins)
    before = claimed_inputs(only_logins, cluster).places
    assert claimed_inputs(settings, cluster).places == [*before, (cards.name, 0), (cards.name, 1)]
    assert Inputs(only_logins, cluster).places == Inputs(settings, cluster).places
    with pytest.raises(SettingsError, match=f"reads the topic {cards.name}"):
        claimed_inputs(only_logins, cluster)
    with pytest.raises(IncompatibleSketchError, match="another mapping"):
        claimed_inputs(with_values(settings, {"topic": (logins, TopicSettings(name=cards.name))}), cluster)
    cluster.delete(cards.name)
    cluster.create(cards.name, 2, {})
    with pytest.raises(InputReplacedError, match=cards.name):
        claimed_inputs(settings, cluster)
