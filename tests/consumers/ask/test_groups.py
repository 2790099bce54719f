"""Tags, hubs by kind and lasting ids, by command, HTTP and library."""

import csv
import doctest
import io
import json
import re

import pytest

from producers import EdgeProducer
from sketchops import GraphSketch
from sketchops.errors import InputError, SettingsError
from sketchops.live import census, follower
from sketchops.settings.answers import Hub
from tests.support.cli import sketchops_here
from tests.support.paths import ROOT
from tests.support.pipeline import Pipeline

LOGINS = [("user:1", "dev:a"), ("user:2", "dev:a"), ("user:3", "dev:a"), ("user:4", "dev:b")]
OFFICE = [(f"user:{number}", "ip:office") for number in (1, 2, 3, 4)]


@pytest.mark.parametrize("repeats", ["count", "ignore", "replace"])
def test_a_flagged_ring_and_its_lasting_id_through_real_workers(repeats, settings, tmp_path):
    values = {"kafka.partitions": 2, "sketch.repeats": repeats, "answers.hubs": (Hub(3, "ip:", "user:"),)}
    with Pipeline(settings, tmp_path, values) as pipeline, EdgeProducer(settings=pipeline.settings) as producer:
        config = ("--config", pipeline.config)
        producer.update(*zip(*LOGINS, *OFFICE, strict=True))
        producer.tag("user:4", "flagged")
        producer.flush()
        assert sketchops_here("tag", "flagged", "user:1", "user:2", "nobody", *config).status == 0
        assert sketchops_here("untag", "flagged", "user:4", *config).status == 0
        pipeline.worker()
        aggregator = pipeline.leading_aggregator()
        assert pipeline.results()["connectivity"]["component_sizes"] == [4, 2]

        def flagged():
            return json.loads(aggregator.get("/api/groups?tag=flagged")[1])["groups"]

        aggregator.wait_until(lambda: [group["tags"] for group in flagged() if group["group"]] == [{"flagged": 2}])
        (ring,) = flagged()
        assert ring["kinds"] == {"user": 3, "dev": 1} and ring["members"] == ["dev:a", "user:1", "user:2", "user:3"]
        for source in (("--url", aggregator.url), config):
            assert sketchops_here("lookup", "groups", "--tag", "flagged", "--json", *source).json()["groups"] == [ring]
        replayed = sketchops_here("lookup", "groups", "--tag", "flagged", "--json", "--until", "0s ago", *config)
        assert replayed.json()["groups"] == [ring | {"group": None}]
        printed = sketchops_here("lookup", "groups", *config).stdout
        assert re.search(rf"{ring['group']} +4 +3 user, 1 dev +2 flagged +dev:a, user:1", printed)

        exported = sketchops_here("export", "components", "-o", "-", *config).stdout
        groups = {row["vertex"]: row["group"] for row in csv.DictReader(io.StringIO(exported))}
        assert groups["user:3"] == ring["group"] != groups["user:4"] == groups["dev:b"] != ""
        assert aggregator.get("/api/export?what=components")[1].split() == exported.split()


def test_a_file_has_kinds_and_no_lasting_ids(tmp_path):
    (file := tmp_path / "logins.txt").write_text("".join(f"{u} {v}\n" for u, v in LOGINS))
    found = sketchops_here("lookup", "groups", "--members", "1", "--input", file, "--json").json()
    assert (found["count"], found["groups_truncated"]) == (2, True)
    assert [(group["kinds"], group["group"]) for group in found["groups"]] == [({"user": 3, "dev": 1}, None)]
    assert sketchops_here("lookup", "degrees", "--tag", "flagged", "--input", file).status == 2


def test_the_library_gives_the_same_from_its_live_graph_as_from_a_view(monkeypatch):
    monkeypatch.setattr(follower, "MIN_EDGES", 1)
    monkeypatch.setattr(census, "MAX_SMALL", 2)
    g = GraphSketch()
    g.update([f"user:{number}" for number in range(100)], [f"dev:{number % 9}" for number in range(100)])
    for step in range(20):
        g.insert(f"ip:{step // 2}", f"user:{step * 7 % 100}")
        (g.untag if step % 3 == 2 else g.tag)(f"user:{step // 2}", "flagged")
        assert g.groups("flagged") == g.without().groups("flagged")
        assert g.component_of("user:0") == g.without().component_of("user:0")
    assert g._follower.is_following and g.groups("flagged").count and not g.groups("vip").count


def test_the_library_takes_hub_rules_and_watches_on_tags():
    g, ring = GraphSketch(), {"name": "ring", "max_size": 1, "counting": "user:", "tag": "flagged"}
    g.update(*zip(*LOGINS, *OFFICE, strict=True))
    g.tag("user:4", "flagged")
    apart = g.without(hubs=[{"prefix": "ip:", "max": 3}])
    assert [group.size for group in apart.groups().groups] == [4, 2]
    assert (g.watches([ring]).broken, apart.watches([ring]).broken) == (1, 0)
    with pytest.raises(SettingsError, match="a tag only with max_size"):
        g.watches([{"name": "alone", "isolate": ["user:1"], "tag": "flagged"}])
    with pytest.raises(InputError, match="a tag follows"):
        g.groups("")


def test_the_examples_in_the_manual_run():
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", (ROOT / "docs/groups.md").read_text(), re.S))
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(examples, {}, "groups.md", None, 0))
    assert outcome.attempted > 5 and not outcome.failed
