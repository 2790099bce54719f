"""A reader that follows the documented steps holds the sparsifier of each round."""

import json
import random
from collections import Counter
from itertools import combinations

import pytest

from consumers.aggregator.sparsifier import WEIGHT_TOLERANCE, Sending, SparsifierWriter
from sketchops import GraphSketch
from sketchops.kafka.clients import new_producer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.results import sparsifier_keys
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.wire.results import RoundReader
from tests.sketchops.wire.test_result_messages import envelope
from tests.support.paths import GOLDEN
from tests.support.pipeline import Pipeline


def weights_of(rows):
    weights = Counter()
    for u, v, weight in rows:
        weights[frozenset((str(u), str(v)))] += weight
    return weights


def read(topic):
    """From a compacted topic."""
    first = topic["sparsifier_edges/0"]
    weights = weights_of(row for n in range(first["chunks"]) for row in topic[f"sparsifier_edges/{n}"]["edges"])
    index = 0
    while topic.get(f"sparsifier_changes/{index}", {}).get("base") == first["round"]["number"]:
        for pair, weight in weights_of(topic[f"sparsifier_changes/{index}"]["edges"]).items():
            weights[pair] = weight
        index += 1
    return dict(+weights)


@pytest.mark.parametrize(
    ("vertices", "share", "options"), [(60, 0.1, {}), (60, 0.1, {"repeats": "parallel"}), (150, 0.8, {"k": 8})]
)
def test_a_full_copy_and_its_changes_add_up_to_each_sparsifier(vertices, share, options):
    rng, sketch, writer, topic, copies = random.Random(1), GraphSketch(**options), SparsifierWriter(), {}, []
    pairs = list(combinations(range(vertices), 2))
    live = rng.sample(pairs, round(share * len(pairs)))
    sketch.update(*zip(*live, strict=True))
    for number in range(1, 31):
        sketch.delete(*live.pop(rng.randrange(len(live))))
        live += [rng.choice(pairs), live[0]]
        sketch.update(*zip(*live[-2:], strict=True))
        found = sketch.sparsifier()
        writer.take(found, Sending.COPY if number == 20 else Sending.CHANGES)
        copied, messages = writer.messages(envelope(number), 2000)
        for key, value in messages:
            assert len(value or b"") <= 2000 and RoundReader().feed(key, value) is None
            topic[key.decode()] = json.loads(value or "null")
        topic = {key: message for key, message in topic.items() if message}
        assert not copied or {message["round"]["number"] for message in topic.values()} == {number}
        truth = weights_of(zip(*found.arrays(), strict=True))
        assert read(topic) == pytest.approx(truth, rel=0 if found.exact else WEIGHT_TOLERANCE)
        copies += [number] * copied
    assert found.exact == ("k" not in options) and {1, 20} <= set(copies) and len(copies) <= (2 if found.exact else 15)


@pytest.mark.parametrize("publishes", [True, False])
def test_a_new_leader_clears_the_keys_that_earlier_ones_left(settings, tmp_path, publishes):
    ensure_topics(settings)
    producer = new_producer(settings)
    for key in ("sparsifier_edges/0", "sparsifier_edges/7", "sparsifier_changes/3"):
        producer.produce(Topics.of(settings).results, b'{"edges": [["erased", "b", 1]]}', key)
    producer.flush(60)
    with Pipeline(settings, tmp_path, {"aggregator.publish_sparsifier": publishes}) as pipeline:
        pipeline.worker(), pipeline.aggregator()
        pipeline.results()
    assert sparsifier_keys(settings, Cluster(settings)) == ({b"sparsifier_edges/0"} if publishes else set())


def stored_example():
    sketch, writer = GraphSketch(), SparsifierWriter()
    sketch.update(list("abca"), list("bcad"), weights=[1, 2.5, 1, 1])
    writer.take(sketch.sparsifier(), Sending.COPY)
    messages = list(writer.messages(envelope(1), 2000)[1])
    sketch.update(["a", "d"], ["d", "é"], [-1, 1])
    writer.take(sketch.sparsifier(), Sending.CHANGES)
    return messages + list(writer.messages(envelope(2), 2000)[1])


def test_the_stored_messages_are_still_written():
    lines = (GOLDEN / "sparsifier-changes-v1.tsv").read_bytes().splitlines()
    stored = {key.decode(): json.loads(value) for key, value in (line.split(b"\t") for line in lines)}
    written = {key.decode(): json.loads(value) for key, value in stored_example()}
    assert read(stored) == read(written) == weights_of([(*"ab", 1), (*"bc", 2.5), (*"ac", 1), (*"dé", 1)])
    assert stored["sparsifier_changes/0"].keys() <= written["sparsifier_changes/0"].keys()
