"""Commands that ask a mapped graph arrive at the mode that its workers have."""

from consumers.ask import source
from sketchops.cli.ingest import with_snapshot_settings
from sketchops.engine.stamp import stamp
from sketchops.errors import InputError
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings
from tests.support.cli import sketchops_here


def test_a_list_of_one_topic_takes_the_mode_of_the_snapshots(monkeypatch):
    settings = Settings(topic=(TopicSettings(name="feed", source="a", trust_keys=True),))
    stored = stamp(with_values(settings, {"sketch.repeats": "replace"}))
    monkeypatch.setattr("sketchops.kafka.snapshots.stored_stamp", lambda _: stored)
    assert stamp(with_snapshot_settings(settings)) == stored


def test_a_lookup_in_the_past_of_a_new_graph_replays_it_as_replay_does(monkeypatch):
    modes = []

    def replayed(settings, until):
        modes.append(settings.sketch.repeats)
        raise InputError("far enough")

    monkeypatch.setattr("sketchops.kafka.snapshots.stored_stamp", lambda _: None)
    monkeypatch.setattr(source, "_replayed", replayed)
    sketchops_here("lookup", "component", "x", "--until", "1h ago", "--set", "topic.source=a")
    assert modes == ["replace"]


def test_the_extra_sketches_of_the_snapshots_are_turned_on_with_their_parameters(monkeypatch):
    sizes = {
        "matching_k": 3,
        "matching_t": 5,
        "vertex_k": 2,
        "spanner_t": 4,
        "planned_vertices": 77,
        "double_cover": True,
    }
    queries = {"queries": ("vertex_cover", "vertex_connectivity", "spanner", "bipartite")}
    stored = stamp(with_values(Settings(), queries | {f"algorithms.{key}": value for key, value in sizes.items()}))
    monkeypatch.setattr("sketchops.kafka.snapshots.stored_stamp", lambda _: stored)
    assert len(stored["extra_sketches"]) == 5 and stamp(with_snapshot_settings(Settings())) == stored
