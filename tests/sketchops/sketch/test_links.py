"""`repeats: replace` in the library, against a dictionary."""

import pickle
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from sketchops import GraphSketch, IncompatibleSketchError, InputError, SettingsError
from sketchops.core.batch import EventBatch
from sketchops.live import follower
from sketchops.settings.load import load_settings
from sketchops.sketch import links
from tests.support.links import batch_of, links_of, random_events, replaced, tally


@pytest.mark.parametrize("ttl", [None, 150])
@pytest.mark.parametrize("seed", range(4))
def test_a_table_equals_a_dictionary_and_lists_its_changes(seed, ttl, monkeypatch):
    monkeypatch.setattr(links, "_MIN_IDS_TO_SWEEP", 0)
    rng = np.random.default_rng(seed)
    events = random_events(rng, 1500, vertices=8 + 10 * seed, jitter=200)
    sketch, listed, done = GraphSketch(repeats="replace", ttl=ttl and ttl / 1000), Counter(), 0
    while done < len(events):
        step = int(rng.integers(1, 120))
        with sketch.state.listing_changes(lambda changes: tally(listed, changes)):
            sketch.state.apply(batch_of(events[done : done + step]))
        done += step
        expected = replaced(events[:done], max(event.time for event in events[:done]), ttl)
        assert links_of(sketch) == expected == listed
        if rng.random() < 0.2:
            sketch = pickle.loads(pickle.dumps(sketch)) if rng.random() < 0.5 else sketch.copy()
    counted = GraphSketch()
    for u, v, weight in expected.elements():
        counted.insert(u, v, weight)
    assert sketch.fingerprint() == counted.fingerprint()


@pytest.mark.parametrize("ttl", [None, 300])
def test_sketches_add_up_however_the_events_are_dealt_and_repeated(ttl):
    rng = np.random.default_rng(ttl)
    events = random_events(rng, 900)
    shards = [GraphSketch(repeats="replace", ttl=ttl and ttl / 1000) for _ in range(4)]
    dealt = [events[i] for i in rng.permutation([*range(900), *rng.integers(0, 900, 500)])]
    for i, shard in enumerate(shards):
        shard.apply(batch_of(dealt[i::4]))
    for order in (shards, shards[::-1], shards + shards):
        assert links_of(sum(order)) == replaced(events, 899, ttl)


@pytest.mark.parametrize("ttl", [None, 300])
def test_tables_that_are_merged_a_few_entries_at_a_time_add_up_too(ttl, monkeypatch):
    monkeypatch.setattr(links, "_ENTRIES_AT_ONCE", 7)
    rng = np.random.default_rng(ttl or 0)
    mixed = random_events(rng, 400, vertices=30)
    plain = [event._replace(edge_id="") for event in random_events(rng, 600, vertices=40, start=200, kinds=())]
    first, second = (GraphSketch(repeats="replace", ttl=ttl and ttl / 1000) for _ in range(2))
    first.apply(batch_of(mixed))
    second.apply(batch_of(plain))
    assert links_of(first + second) == replaced(mixed + plain, 799, ttl)


def test_without_times_the_later_call_and_the_right_hand_sketch_win():
    first, second = GraphSketch(repeats="replace"), GraphSketch(repeats="replace")
    for capacity in (100, 90, 80):
        first.update(["a", "b", "b"], ["b", "a", "c"], weights=capacity)
    assert links_of(first) == {("a", "b", 80): 1, ("b", "c", 80): 1}
    second.delete("b", "a", 0)
    assert links_of(first + second) == {("b", "c", 80): 1} and links_of(second + first) == links_of(first)
    first.remove("b")
    first.insert("b", "d")
    assert links_of(first) == {("b", "d", 1): 1}


def test_links_lapse_as_the_clock_moves():
    noon = datetime(2026, 1, 1, 12, tzinfo=UTC)
    sketch = GraphSketch(ttl=timedelta(seconds=90))
    sketch.update(["a", "b"], ["b", "c"], times=np.array([noon.replace(tzinfo=None)] * 2, "datetime64[ns]"))
    sketch.insert("b", "a", time=noon + timedelta(seconds=60))
    sketch.advance(noon + timedelta(seconds=89.999))
    assert sketch.connectivity().edges == 2
    sketch.advance(noon + timedelta(seconds=90))
    assert links_of(sketch) == {("a", "b", 1): 1}
    untimed = GraphSketch(ttl="1d")
    untimed.insert(1, 2)
    untimed.advance()
    assert untimed.connectivity().edges == 1
    untimed.advance(datetime.now(UTC) + timedelta(days=1))
    assert untimed.connectivity().edges == 0


def test_lookups_that_follow_the_changes_see_lapses_and_removals(monkeypatch):
    monkeypatch.setattr(follower, "MIN_EDGES", 0)
    sketch = GraphSketch(ttl=1)
    sketch.update(range(500), range(1, 501), times=range(500))
    for step in range(6):
        sketch.advance(1000 + step)
        assert sketch.component_of(300).size == 500 - step
    assert sketch._follower.is_following
    sketch.remove(400, time=1005)
    assert sketch.component_of(300).size == 394 and not sketch.connected(300, 450).value


def test_memory_follows_the_live_links_and_a_removed_id_leaves_the_bytes():
    sketch, sizes = GraphSketch(ttl=20), []
    for step in range(40):
        ids = np.arange(step * 5000, (step + 1) * 5000) * 10**6
        sketch.update(ids, ids + 1, times=step * 1000, edge_ids=ids)
        sizes.append(sketch.state.nbytes)
    table = sketch.state
    assert table.nbytes - table.vertices.nbytes - table.edge_ids.nbytes <= 56 * 105_000
    assert max(sizes[30:]) < 2 * sizes[20]
    sketch.insert("customer", "device", time=40_000)
    sketch.remove("customer", time=40_001)
    assert b"device" not in sketch.to_bytes()
    sketch.advance(60_001)
    assert b"customer" not in sketch.to_bytes() and sketch.nbytes < 10_000


@pytest.mark.parametrize(
    "call",
    [
        lambda g: g.remove("a"),
        lambda g: g.advance(5),
        lambda g: g.insert("a", "b", edge_id="x"),
        lambda g: g.update(["a"], ["b"], times=[5]),
        lambda g: g.apply(EventBatch.removing(["a"])),
    ],
)
def test_what_needs_replace_says_so(call):
    with pytest.raises(InputError, match="needs repeats='replace'"):
        call(GraphSketch())


def test_beside_a_ttl_a_file_may_spell_out_the_default_mode_and_a_flag_may_not(tmp_path, caplog):
    config = tmp_path / "settings.yaml"
    for text, flags in (("repeats: count, ttl: 1h", {}), ("repeats: count", {"sketch.ttl": "1h"})):
        config.write_text(f"sketch: {{{text}}}")
        assert load_settings(config, flags, {}).sketch.repeats == "replace"
    assert caplog.text.count("a ttl implies repeats: replace") == 2
    with pytest.raises(SettingsError, match="cannot go with repeats: count"):
        load_settings(config, {"sketch.ttl": "1h", "sketch.repeats": "count"}, {})


def test_bad_arguments_are_refused_and_change_nothing():
    for settings in ({"ttl": 0}, {"ttl": "soon"}, {"ttl": 5, "repeats": "ignore"}, {"ttl": 5, "fold": "always"}):
        with pytest.raises(SettingsError):
            GraphSketch(**settings)
    with pytest.raises(SettingsError, match="cannot go with repeats: count"):
        GraphSketch(ttl=5, repeats="count")
    sketch = GraphSketch(repeats="replace")
    for more in ({"times": [np.nan]}, {"times": [2**62]}, {"edge_ids": [1.5]}, {"edge_ids": ["x", "y"]}):
        with pytest.raises(InputError):
            sketch.update(["a"], ["b"], **more)
    assert not links_of(sketch)
    with pytest.raises(IncompatibleSketchError, match="cannot subtract"):
        sketch - sketch
    with pytest.raises(IncompatibleSketchError, match="ttl differs"):
        sketch + GraphSketch(ttl=5)


def test_one_large_batch_leaves_what_many_small_ones_do():
    rng = np.random.default_rng(0)
    whole, parts = GraphSketch(repeats="replace"), GraphSketch(repeats="replace")
    for vertices in (60_000, 300, 90_000):
        us, vs = rng.integers(vertices, size=(2, 100_000))
        batch = EventBatch.of(us, vs, rng.choice([1, 1, -1], us.size), rng.integers(1, 4, us.size))
        whole.apply(batch)
        for start in range(0, len(batch), 2000):
            parts.apply(batch[start : start + 2000])
        assert whole.fingerprint() == parts.fingerprint() and whole.connectivity() == parts.connectivity()
        assert whole.state.nbytes - whole.state.vertices.nbytes < 56 * whole.state.size
