"""A customer is erased from a mapped graph, and then sought in every topic and route."""

import json
import re
import time
from dataclasses import astuple

from consumers.web.questions import PARAMETERS
from producers import EdgeProducer
from sketchops.kafka.clients import write_records
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.reading import OffsetGoneError, read_partition
from sketchops.kafka.topics import Topics
from sketchops.settings.load import with_values
from sketchops.settings.topic import TopicSettings
from tests.support.cli import sketchops_here
from tests.support.pipeline import Pipeline, wait_until

IDS, SECRET = ("user:zebedee", "email:zebedee@example.com"), b"zebedee"
LOGINS = [
    {"user": "mary", "device": "phone"},
    {"user": "paul", "device": "laptop"},
    {"user": "zebedee", "email": "zebedee@example.com", "device": "phone"},
    {"user": "zebedee", "device": "laptop"},
]


def holding_the_id(settings, cluster, topic, since=None):
    ends = cluster.end_offsets(topic, committed=True)
    firsts = since or dict.fromkeys(ends, 0)
    try:
        return [
            record
            for number, start in cluster.start_offsets(topic).items()
            for records in read_partition(settings, topic, number, start, ends[number], cluster=cluster)
            for record in records
            if SECRET in (record.key() or b"") + (record.value() or b"") and record.offset() >= firsts[number]
        ]
    except OffsetGoneError:
        return holding_the_id(settings, cluster, topic, since)


def test_an_erased_customer_is_only_where_the_command_says(settings, tmp_path):
    logins, cluster = f"{settings.graph}-logins", Cluster(settings)
    cluster.create(logins, 2, {"retention.ms": "86400000"})
    mapping = TopicSettings(name=logins, ids={kind: kind for kind in ("user", "email", "device")})
    values = {"topic": mapping, "sketch.repeats": "replace", "worker.grace": 5, "aggregator.publish_members": True}
    with Pipeline(with_values(settings, values), tmp_path, {"kafka.partitions": 2}) as pipeline:
        settings, topics = pipeline.settings, Topics.of(pipeline.settings)
        pipeline.worker().wait_ready()
        aggregator = pipeline.aggregator().wait_ready()
        for number, login in enumerate(LOGINS):
            write_records(settings, logins, [(b"key", json.dumps(login).encode())], [number % 2])
            pipeline.results()
        from_a_fast_clock = json.dumps({"user": "zebedee", "device": "tablet"}).encode()
        write_records(settings, logins, [(b"key", from_a_fast_clock)], [0], int(1000 * time.time()) + 20_000)
        with EdgeProducer(settings=settings) as producer:
            producer.tag(IDS[0], "flagged")
        assert pipeline.results()["connectivity"]["components"] == 1
        wait_until(lambda: SECRET.decode() in aggregator.get("/api/changes")[1])
        assert holding_the_id(settings, cluster, topics.snapshots)
        written = [topic for topic in astuple(topics) if cluster.partitions(topic) is not None]
        before = {topic: cluster.end_offsets(topic) for topic in written}

        report = sketchops_here("erase", *IDS, "--config", pipeline.config, "--json").json()
        assert (report["erased"], report["waiting_for"]) == (2, [])
        assert pipeline.results()["connectivity"]["components"] == 2
        wait_until(lambda: not holding_the_id(settings, cluster, topics.snapshots))
        caused = {topic: holding_the_id(settings, cluster, topic, before[topic]) for topic in written}
        assert {(one.key().decode(), one.value()) for one in caused.pop(topics.members)} == {(v, None) for v in IDS}
        assert not any(caused.values()) and not holding_the_id(settings, cluster, topics.erasures)

        remains = sketchops_here("erase", *IDS, "--check", "--config", pipeline.config, "--json").json()["remains"]
        holders = {topic for topic in (logins, *written) if holding_the_id(settings, cluster, topic)}
        assert {one["topic"] for one in remains if one["searched"]} == holders - {logins, topics.edges, topics.groups}
        assert holders <= {one["topic"] for one in remains}
        dated = {one["topic"] for one in remains if re.fullmatch(r"\d{4}-.*Z", one["until"] or "")}
        assert dated == {logins, topics.changes, topics.groups, topics.results, topics.members}

        wait_until(lambda: '"split"' in aggregator.get("/api/changes")[1])
        routes = ["/metrics", "/api/results", "/api/page", "/api/map", "/api/watches", "/api/export?what=edges"]
        routes += ["/api/changes", "/api/changes?last=2000", "/api/changes?vertex=user:mary"]
        routes += ["/api/component?vertex=user:Zebedee", "/api/what-if?without=user:mary"]
        for kind, names in PARAMETERS.items():
            ends = "&".join(f"{name}={one}" for name, one in zip(names, ("user:mary", "user:paul"), strict=False))
            routes += [f"/api/{kind}?{ends}"] * (kind != "what-if")
        answers = {route: aggregator.get(route) for route in routes}
        assert {route for route, (status, text) in answers.items() if status != 200 or "zebedee" in text} == set()
        assert not any("zebedee" in member.log for member in pipeline.members)


def test_a_graph_that_counts_its_edges_is_refused(settings):
    flags = ("--bootstrap", settings.kafka.bootstrap, "--graph", settings.graph)
    with EdgeProducer(settings=settings) as producer:
        producer.insert("a", "b")
    assert "erasing needs repeats: replace" in sketchops_here("erase", "a", *flags).stderr
