"""`replay --until` against what the live pipeline published."""

import json
import random
import time
from dataclasses import replace

import numpy as np
import pytest

from consumers.replay.rebuild import replay_once, replay_series
from producers import EdgeProducer
from sketchops import GraphSketch
from sketchops.core.batch import REMOVE
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.topics import ensure_topics
from sketchops.settings.load import with_values
from sketchops.wire.event_times import time_headers
from tests.support.cli import sketchops_here
from tests.support.events import message, send_raw
from tests.support.links import Event, batch_of
from tests.support.pipeline import Pipeline
from tests.support.tasks import committed

START = 1_700_000_000_000


@pytest.fixture
def settings(settings):
    return with_values(settings, {"kafka.topic_config": {"edges.message.timestamp.type": "CreateTime"}})


def test_a_timely_record_counts_with_the_one_that_overtook_it_and_a_late_one_at_its_stamp(settings):
    settings = with_values(settings, {"kafka.partitions": 1, "queries": ("connectivity",), "worker.lateness": 0.5})
    ensure_topics(settings, roles=())
    stamps = [START + 1000, START + 500, START + 499]
    send_raw(settings, [{"value": message("hub", n), "timestamp": stamp} for n, stamp in enumerate(stamps)])
    assert [replay_once(settings, START + until)["events"] for until in (498, 499, 999, 1000)] == [0, 1, 1, 3]


def test_each_consistent_result_is_the_replay_until_its_instant(settings, tmp_path):
    rng, values = random.Random(1), {"kafka.partitions": 3, "queries": ("connectivity",), "worker.lateness": 2}
    with Pipeline(settings, tmp_path, values) as pipeline:
        ensure_topics(pipeline.settings)
        worker, _ = pipeline.worker().wait_ready(), pipeline.aggregator().wait_ready()
        # Stamps are a little ahead, so that a slow machine makes none late, and up to 150 ms out of order.
        for burst in range(3):
            now = time.time_ns() // 10**6
            stamps = [now + 5 * n + rng.randrange(150) for n in range(200)]
            records = [
                {"value": message(burst, f"v{n}"), "partition": n % 3, "timestamp": t} for n, t in enumerate(stamps)
            ]
            send_raw(pipeline.settings, records)
            time.sleep(max(0.0, max(stamps) / 1000 - time.time()))
        assert pipeline.results()["events"] == 600
        late = worker.metric("sketchops_late_records_total")
    rounds = [json.loads(record.value()) for record in committed(pipeline.settings, f"{settings.graph}.results")]
    instants = {each["as_of"]: each["fingerprint"] for each in rounds if each["consistent"] and each["round"]["events"]}
    assert instants and not late
    for as_of in sorted(instants)[:: 1 + len(instants) // 6]:
        replayed = sketchops_here("replay", "--config", pipeline.config, "--until", as_of, "--json").json()
        assert replayed["fingerprint"] == instants[as_of]


def test_under_replace_a_wrong_stamp_moves_no_other_link_and_a_removal_ends_what_came_before(settings):
    settings = with_values(settings, {"kafka.partitions": 2, "queries": ("connectivity",), "sketch.repeats": "replace"})
    ensure_topics(settings, roles=())
    log = [(0, "insert", "xy", 50), (0, "insert", "ab", 1), (1, "delete", "ab", 2), (0, "delete", "xy", 3)]
    log += [(0, "insert", "kl", 4), (1, "remove", "k", 5), (1, "insert", "km", 6)]
    records = [
        {"value": json.dumps(dict(zip(("op", "u", "v"), (op, *ends), strict=False))), "partition": partition}
        | {"timestamp": START + 1000 * second, "headers": time_headers(START + 600_000) if ends == "kl" else []}
        for partition, op, ends, second in log
    ]
    send_raw(settings, records)
    counts = [replay_once(settings, START + 1000 * until)["connectivity"]["edges"] for until in (1, 2, 4, 5, 6, 50)]
    assert counts == [1, 0, 1, 0, 1, 1]
    expected = GraphSketch()
    expected.insert("k", "m")
    *_, last = replay_series(settings, 1000)
    assert last["fingerprint"] == replay_once(settings)["fingerprint"] == expected.fingerprint()


@pytest.mark.parametrize("encoding", ["json", "packed"])
@pytest.mark.parametrize("timed", [False, True])
def test_where_brokers_stamp_a_removal_still_parts_a_producers_links(settings, encoding, timed):
    settings = with_values(settings, {"kafka.partitions": 8, "queries": ("connectivity",), "sketch.repeats": "replace"})
    Cluster(settings).create(f"{settings.graph}.edges", 8, {"message.timestamp.type": "LogAppendTime"})
    events = []
    for hub in (f"hub{number}" for number in range(8)):
        events += [Event(hub, f"old{n}") for n in range(20)] + [Event(hub, hub, -1, kind=REMOVE)]
        events += [Event(hub, f"new{n}") for n in range(20)]
    with EdgeProducer(settings=settings, encoding=encoding) as producer:
        producer.send(replace(batch_of(events), times=START + np.arange(len(events)) if timed else None))
    expected = GraphSketch()
    expected.apply(batch_of([event[:2] for event in events if event.v.startswith("new")]))
    assert replay_once(settings)["fingerprint"] == expected.fingerprint()
