"""A set of sketches as it is copied and stored, and the stamp that says which sets belong together."""

import json

import numpy as np
import pytest

from sketchops import CorruptDataError, IncompatibleSketchError
from sketchops.core.batch import EventBatch
from sketchops.engine.sketchset import SketchSet
from sketchops.engine.stamp import stamp
from sketchops.settings.root import Settings
from sketchops.settings.sketch import SketchSettings
from sketchops.settings.topic import TopicSettings
from sketchops.sketch.storage.store import ExactStore
from sketchops.wire.chain import Provenance
from sketchops.wire.snapshots import SnapshotHeader

# As version 1 snapshots hold it for `topic: {source: from}`.
RELEASED_STAMP = """{"seed":1,"cells":96,"fold":"auto or always","weight_ratio":null,"repeats":"count",
"extra_sketches":{},"topic":{"name":null,"format":"json","source":"from","target":"v","op":null,"weight":null,
"insert":["insert","add","+"],"delete":["delete","del","remove","-"],"skip":[],"trust_keys":null}}"""


def check(stored, **topic):
    header = SnapshotHeader(partition=0, partitions=1, start=0, end=1, input_topic_id="id", stamp=stored)
    Provenance.of("id", stamp(Settings(topic=TopicSettings(**topic)))).check(header)


def test_stamps_are_compared_by_their_meaning():
    stored = json.loads(RELEASED_STAMP)
    check(stored, source="from")
    check(stored, source="from", trust_keys=True)
    check(stored, source="from", insert=("+", "ADD", "insert"))
    del stored["topic"]["skip"], stored["weight_ratio"], stored["repeats"]
    check(stored, source="from")
    with pytest.raises(IncompatibleSketchError, match=r"topic.target = its default, and this process has 'to'"):
        check(stored, source="from", target="to")
    stored["topic"]["of_a_later_release"] = 1
    with pytest.raises(IncompatibleSketchError, match="topic"):
        check(stored, source="from")


def test_copies_do_not_sort_the_same_backlog_again(monkeypatch):
    total, sorted_updates, settle = SketchSet(Settings()), [], ExactStore.settle
    total.apply(EventBatch.of(np.arange(1000), np.arange(1, 1001)))
    monkeypatch.setattr(ExactStore, "settle", lambda store, _: (sorted_updates.append(store.backlog), settle(store)))
    for _ in range(3):
        total.copy().fingerprint()
    assert sum(sorted_updates) == 1000


def test_the_stamp_holds_what_changes_the_stored_state_and_nothing_else():
    same = [SketchSettings(), SketchSettings(threads=3), SketchSettings(k=8, cells=96), SketchSettings(fold="always")]
    assert all(stamp(Settings(sketch=sketch)) == stamp(Settings(queries=("bridges",))) for sketch in same)
    others = [Settings(sketch=SketchSettings(**{name: value})) for name, value in [("seed", 2), ("k", 64)]]
    others += [Settings(queries=("spanner",)), Settings(topic=TopicSettings(source="from"))]
    assert all(stamp(other) != stamp(Settings()) for other in others)
    last_wins = SketchSettings(repeats="ignore")
    assert stamp(Settings(sketch=last_wins)) != stamp(Settings(sketch=last_wins, topic=TopicSettings(trust_keys=True)))


def test_a_missing_section_is_refused():
    with pytest.raises(CorruptDataError, match="sections"):
        SketchSet.from_sections(Settings(queries=("spanner",)), SketchSet(Settings()).to_sections())
