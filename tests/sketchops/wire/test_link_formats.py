"""Edge ids and removals in JSON events, packed batches and stored link tables."""

import json

import numpy as np
import pytest
import xxhash

from sketchops import CorruptDataError, GraphSketch
from sketchops.core.batch import BY_ID, REMOVE
from sketchops.core.container import pack, unpack
from sketchops.core.ids import id_strings
from sketchops.settings.root import Settings
from sketchops.settings.sketch import SketchSettings
from sketchops.wire.events import EventDecoder
from sketchops.wire.packed import pack_events, split_to_fit, unpack_events
from tests.support.links import Event, batch_of, links_of, random_events
from tests.support.paths import GOLDEN

REPLACE = Settings(sketch=SketchSettings(repeats="replace"))
# The golden files hold these events. Never change one: add a new one for a new format version.
EVENTS = [
    Event("fra", "ams", 1, 100, 1000, "c1"),
    Event("ams", "fra", 1, 80, 2000, "7"),
    Event("ams", "Zürich", 1, 1, 2000),
    Event("ams", "lon", -1, 1, 3000),
    Event("17", "4", 1, 2.5, 3000, "row 1", BY_ID),
    Event("x", "x", -1, 1, 4000, "row 2", BY_ID),
    Event("dub", "dub", -1, 1, 5000, "", REMOVE),
]
LIVE = {("ams", "fra", 100): 1, ("ams", "fra", 80): 1, ("Zürich", "ams", 1): 1, ("17", "4", 2.5): 1}


def events_of(batch):
    columns = batch.deltas, batch.weights, batch.times, id_strings(batch.edge_ids)
    kinds = [0] * len(batch) if batch.kinds is None else batch.kinds
    return list(map(Event, id_strings(batch.us), id_strings(batch.vs), *columns, kinds))


def test_a_packed_batch_with_links_keeps_its_bytes():
    stored = (GOLDEN / "packed-v1-links.bin").read_bytes()
    assert events_of(unpack_events(stored)) == EVENTS and pack_events(batch_of(EVENTS)) == stored
    assert EventDecoder(Settings(), 0, 1).decode([stored]).rejects[0].reason == "bad_op"


def test_a_batch_with_edge_ids_is_cut_to_size():
    events = random_events(np.random.default_rng(0), 300)
    messages = [pack_events(part) for part in split_to_fit(batch_of(events), 400)]
    assert 350 < max(map(len, messages)) <= 400
    assert [event for message in messages for event in events_of(unpack_events(message))] == events


def test_a_packed_batch_that_lies_is_refused_or_harmless():
    body, rng, refused = pack_events(batch_of(EVENTS))[:-8], np.random.default_rng(0), 0
    for at in range(5, len(body)):
        changed = body[:at] + bytes([rng.integers(256)]) + body[at + 1 :]
        decoded = EventDecoder(REPLACE, 0, 1).decode([changed + xxhash.xxh3_64_digest(changed)])
        refused += len(decoded.rejects)
        sketch = GraphSketch(repeats="replace")
        for batch in decoded.batches:
            sketch.state.record(batch, np.ones(len(batch), np.int64))
        assert links_of(GraphSketch.from_bytes(sketch.to_bytes())) == links_of(sketch)
    assert refused > 50


@pytest.mark.parametrize("edge_id", ["c1", 7, "7", -7, "", None, 1.5, "é", 'a"b', 10**19, True, [1]])
def test_the_scanner_reads_an_id_as_the_parser_does(edge_id):
    plain = json.dumps({"op": "insert", "u": "a", "v": 2, "id": edge_id}, ensure_ascii=False)
    outcomes = []
    for text in (plain, plain.replace("insert", "INSERT")):  # The scanner leaves the second to the parser.
        decoded = EventDecoder(REPLACE, 0, 1).decode([text.encode()])
        ids = [[""] if batch.edge_ids is None else id_strings(batch.edge_ids) for batch in decoded.batches]
        outcomes.append((ids, [reject.reason for reject in decoded.rejects]))
        assert EventDecoder(Settings(), 0, 1).decode([text.encode()]).batches[0].edge_ids is None
    assert outcomes[0] == outcomes[1]


def test_a_stored_link_table_keeps_its_stamps():
    """The events of version 2 were stamped 1 to 7, and `dub` was removed by the last."""
    table = GraphSketch.from_bytes((GOLDEN / "sketch-links-v2.bin").read_bytes()).state
    other = GraphSketch(seed=5, ttl=60).state
    events = [Event("dub", "before", time=9000), Event("dub", "after", time=9000), Event("17", "17", -1, kind=REMOVE)]
    other.record(batch_of(events), np.array([6, 8, 6]))
    table.merge(other)
    assert links_of(table).keys() == LIVE.keys() - {("17", "4", 2.5)} | {("after", "dub", 1)}


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_link_table_opens_whole(version):
    sketch = GraphSketch.from_bytes((GOLDEN / f"sketch-links-v{version}.bin").read_bytes())
    assert links_of(sketch) == LIVE and sketch.settings == SketchSettings(seed=5, ttl=60)
    # What it remembers of deletes and removals still outranks older inserts.
    older = [Event("lon", "ams", time=2999), Event("dub", "ams", time=4999), Event(1, 2, 1, 1, 3999, "row 2", BY_ID)]
    sketch.apply(batch_of(older))
    assert links_of(sketch) == LIVE
    sketch.advance(61_000)
    assert sketch.connectivity().edges == 3


@pytest.mark.parametrize("column", ["us", "vs", "ids", "times", "orders", "stamps", "weights"])
@pytest.mark.parametrize("value", [-99, 2**62, None])
def test_a_link_table_that_lies_is_refused(column, value):
    container = unpack((GOLDEN / "sketch-links-v2.bin").read_bytes(), "link table", 2)
    arrays = {name: container.array(name, entry.dtype) for name, entry in container._header.arrays.items()}
    value = 1e101 if column == "weights" and value == 2**62 else value
    arrays[column] = arrays[column][1:] if value is None else np.append(arrays[column][:-1], np.array([value]))
    with pytest.raises(CorruptDataError, match="malformed"):
        GraphSketch.from_bytes(pack("link table", 2, container.meta(dict), arrays))
