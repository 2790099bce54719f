"""Stored snapshots and results of each released format, which every later release must open."""

import itertools
import json
import struct

from sketchops import GraphSketch
from sketchops.engine.stamp import stamp
from sketchops.kafka.inputs import decode_claim
from sketchops.kafka.snapshots import sum_snapshots
from sketchops.settings.root import Settings
from sketchops.settings.sketch import SketchSettings
from sketchops.settings.topic import TopicSettings
from sketchops.wire.chain import Chain, Provenance
from sketchops.wire.results import RoundReader
from sketchops.wire.snapshots import SnapshotReader, watermarks_of
from tests.support.paths import GOLDEN

SETTINGS = Settings(sketch=SketchSettings(k=16, fold="always"))
CLIQUES = [(f"{side}{u}", f"{side}{v}") for side in "ab" for u, v in itertools.combinations(range(4), 2)]
LINKS = [("a1", "b1"), ("a2", "b2")]


def stored_records(name):
    """Each record's value follows its length, as 4 little-endian bytes."""
    data, at = (GOLDEN / name).read_bytes(), 0
    while at < len(data):
        (size,) = struct.unpack_from("<I", data, at)
        yield data[at + 4 : at + 4 + size]
        at += 4 + size


def expected_fingerprint():
    sketch = GraphSketch()
    sketch.update(*zip(*CLIQUES, *LINKS, strict=True))
    return sketch.fingerprint()


def test_snapshots_of_version_1_restore():
    """A base of two cliques and a link; a delta that replaces the link by two others; and an idle partition's word."""
    reader, chain = SnapshotReader(), Chain()
    for position, value in enumerate(stored_records("snapshots-v1.bin")):
        if snapshot := reader.feed(position, value):
            Provenance.of("golden", stamp(SETTINGS)).check(snapshot.header)
            chain.add(snapshot)
    assert [(snapshot.header.start, snapshot.header.end) for snapshot in chain.snapshots] == [
        (0, 13),
        (13, 16),
        (16, 16),
    ]
    assert (chain.header.events, chain.header.owner, chain.header.watermark) == (16, "host-1", None)
    sketches = sum_snapshots(SETTINGS, chain.snapshots)
    assert sketches.fingerprint() == expected_fingerprint()
    assert sketches.graph.min_cut().value == 2


def test_snapshots_of_version_2_restore_with_their_times():
    """The same base and delta, each followed by the watermarks of its own partition and of an empty one."""
    reader, chain, midnight = SnapshotReader(), Chain(), 1_767_225_600_000
    for position, value in enumerate(stored_records("snapshots-v2.bin")):
        if snapshot := reader.feed(position, value):
            Provenance.of("golden", stamp(SETTINGS)).check(snapshot.header)
            chain.add(snapshot)
        elif watermarks := watermarks_of(value):
            chain.note(watermarks)
    headers = [snapshot.header for snapshot in chain.snapshots]
    times = [[time - midnight for time in (header.earliest, header.clock, header.watermark)] for header in headers]
    assert times == [[100, 900, 1000], [2200, 2700, 3000]] and (chain.header.late, chain.header.interval) == (1, 1)
    assert chain.watermarks == {0: (16, midnight + 4000), 1: (0, midnight + 4000)}
    assert sum_snapshots(SETTINGS, chain.snapshots).fingerprint() == expected_fingerprint()


def test_results_with_their_moment_read_back():
    reader, lines = RoundReader(), (GOLDEN / "results-v1-moments.tsv").read_bytes().splitlines()
    rounds = [found.to_json() for line in lines if (found := reader.feed(*line.split(b"\t")))]
    moments = [(results["consistent"], results["as_of"], results["stalled"]) for results in rounds]
    assert moments == [(True, 1_767_225_603.999, []), (False, 1_767_225_603.999, [0])]
    assert rounds[0]["min_cut"]["value"] == 2 and "as_of" not in rounds[0]["min_cut"]


def test_results_of_schema_1_read_back():
    lines = (GOLDEN / "results-v1.tsv").read_bytes().splitlines()
    messages = dict(line.split(b"\t") for line in lines)
    reader = RoundReader()
    (found,) = filter(None, (reader.feed(*message) for message in messages.items()))
    results = found.to_json()
    assert results["fingerprint"] == expected_fingerprint()
    assert (results["offsets"], results["complete"], results["events"]) == ({"0": 16}, True, 16)
    assert (results["consistent"], results["as_of"]) == (False, None)
    assert (results["connectivity"]["edges"], results["min_cut"]["value"]) == (14, 2)
    edges = json.loads(messages[b"sparsifier_edges/0"])["edges"]
    assert {tuple(sorted(edge[:2])) for edge in edges} == {*CLIQUES, *LINKS}


def test_a_stored_input_still_opens():
    claim = decode_claim((GOLDEN / "input-v1.json").read_bytes(), "golden")
    assert (claim.topic, claim.topic_id, claim.partitions) == ("logins", "golden", 3)
    assert list(TopicSettings.from_meaning(claim.mapping).ends.items()) == [
        ("userId", "user:"),
        ("a", "anon:"),
        ("b", "anon:"),
    ]
