"""The feed and the lookups of real workers and aggregators."""

import json

from producers import EdgeProducer
from sketchops.settings.load import save_settings, with_values
from sketchops.settings.watches import Watch
from tests.support.cli import sketchops_here
from tests.support.moments import ring
from tests.support.pipeline import Pipeline
from tests.support.tasks import committed

LINKS = [("a0", "b0"), ("b1", "c0")]


def test_a_killed_aggregator_repeats_nothing_and_reports_what_it_missed(settings, tmp_path):
    with Pipeline(settings, tmp_path, {"kafka.partitions": 1, "aggregator.outage_expiry": 0.0}) as pipeline:
        with EdgeProducer(settings=pipeline.settings) as producer:

            def send(edges, delta):
                producer.update(*zip(*edges, strict=True), delta)
                producer.flush()

            send(ring("a", 9) + ring("b", 5) + ring("c", 3) + LINKS, 1)
            pipeline.worker()
            first = pipeline.aggregator()
            pipeline.results()
            send(LINKS[1:], -1)
            pipeline.results()
            group = json.loads(first.get("/api/component?vertex=c1")[1])["component"]
            first.kill()
            send(LINKS[:1], -1)
        second = pipeline.aggregator()
        pipeline.results()

        printed = sketchops_here("changes", "--config", pipeline.config, "--json").stdout
        changes = [json.loads(line) for line in printed.splitlines()]
        assert [(change["number"], change["kind"], change["size"]) for change in changes] == [
            (1, "split", 17),
            (2, "min_cut_fell", 14),
            (3, "split", 14),
            (4, "min_cut_rose", 9),
        ]
        assert changes[0]["parts"][1]["component"] == group
        second.wait_until(lambda: json.loads(second.get("/api/changes?after=1")[1])["changes"] == changes[1:])
        for source in (("--url", second.url), ("--config", pipeline.config)):
            assert sketchops_here("lookup", "component", "c1", "--json", *source).json()["component"] == group


def test_watches_groups_and_members_go_on_through_an_edit_of_the_watches(settings, tmp_path):
    atlantic, big = Watch("atlantic", ("a0", "a3"), 2), Watch("big", max_size=4, counting="a")
    values = {"aggregator.publish_members": True, "watches": (atlantic,), "answers.exclude_vertices": ("nat",)}
    with Pipeline(settings, tmp_path, values) as pipeline, EdgeProducer(settings=pipeline.settings) as producer:

        def send(edges, delta):
            producer.update(*zip(*edges, strict=True), delta)
            producer.flush()
            pipeline.results()

        def members():
            records = committed(pipeline.settings, f"{settings.graph}.members")
            return [(one.key().decode(), one.value() and json.loads(one.value())["group"]) for one in records]

        producer.update(*zip(*ring("a", 6), *ring("b", 3), ("a0", "b0"), ("a1", "nat"), ("b1", "nat"), strict=True))
        producer.flush()
        pipeline.worker()
        first = pipeline.aggregator()
        pipeline.results()
        (group,) = set(dict(members()).values())
        first.wait_until(lambda: first.metric("sketchops_watch_holds", name="atlantic") == 1)
        send([("a1", "a2")], -1)
        first.wait_until(lambda: first.metric("sketchops_watch_holds", name="atlantic") == 0)
        first.terminate()

        save_settings(with_values(pipeline.settings, {"watches": (atlantic, big)}), pipeline.config)
        second = pipeline.aggregator()
        second.wait_until(lambda: second.metric("sketchops_watch_holds", name="big") == 0)
        send([("a0", "b0")], -1)
        send([("a1", "a2")], 1)
        flags = "--config", pipeline.config, "--json", "--kind", "watch", "--kind", "split"
        changes = [json.loads(line) for line in sketchops_here("changes", *flags).stdout.splitlines()]
        assert list(map(_told, changes)) == [
            ("atlantic", False, ["a1 a2 deleted"]),
            ("big", False, []),
            (None, None, ["a0 b0 deleted"]),
            ("atlantic", True, ["a1 a2 inserted"]),
        ]
        kept, parted = (part["group"] for part in changes[2]["parts"])
        assert kept == group != parted and sorted(members()[9:]) == [(f"b{number}", parted) for number in range(3)]
        assert json.loads(second.get("/api/component?vertex=b1")[1])["group"] == parted


def _told(change):
    return change.get("name"), change.get("holds"), [" ".join(link.values()) for link in change["links"]]
