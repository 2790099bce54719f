"""The messages of the results topic."""

import json
import random

import numpy as np
import pytest

from consumers.aggregator.sparsifier import JsonRows
from sketchops.core.edges import Edges
from sketchops.core.ids import id_column
from sketchops.core.vertices import VertexTable
from sketchops.wire.results import (
    Envelope,
    NewerResultsError,
    RoundInfo,
    RoundReader,
    encode_answers,
    encode_sparsifier,
)

RESULTS = {"connectivity": {"components": 1}, "min_cut": {"value": 2, "cut_edges": [["a", "b"]] * 100}}


def envelope(number=1):
    info = RoundInfo(number=number, time=1.5, queries=list(RESULTS), events=9, rejected=1, input_topic_id="id")
    return Envelope(offsets={0: 4, 1: number}, complete=True, caught_up=False, fingerprint="ab", round=info)


def rounds_in(messages):
    reader = RoundReader()
    return [found for message in messages if (found := reader.feed(*message))]


def test_each_query_is_a_message_with_its_fields_beside_the_round():
    key, value = next(encode_answers(envelope(), RESULTS, 10_000))
    fields = json.loads(value)
    assert key == b"connectivity" and fields.pop("round")["number"] == 1
    shared = {"schema": 1, "offsets": {"0": 4, "1": 1}, "complete": True, "caught_up": False, "fingerprint": "ab"}
    assert fields == {"components": 1, **shared, "consistent": False, "as_of": None, "stalled": []}


def test_a_round_is_never_mixed_from_two():
    first, second = (list(encode_answers(envelope(number), RESULTS, 10_000)) for number in (1, 2))
    assert rounds_in([first[0], second[1]]) == []
    strangers = [(None, b"x"), (b"x", None), (b"min_cut", b"[]"), (b"min_cut", b'{"value": 0}'), (b"\xff", b"\xff")]
    (found,) = rounds_in([first[1], second[0], *strangers, second[1]])
    assert found.answers == RESULTS and found.to_json()["offsets"] == {"0": 4, "1": 2}


def test_an_answer_past_the_message_limit_says_so():
    messages = list(encode_answers(envelope(), RESULTS, 800))
    (found,) = rounds_in(messages)
    assert max(len(value) for _, value in messages) <= 800
    assert found.answers["connectivity"] == RESULTS["connectivity"]
    assert "answers.list_limit" in found.answers["min_cut"]["unavailable"]


def test_a_newer_schema_is_refused():
    with pytest.raises(NewerResultsError, match="schema 2"):
        RoundReader().feed(b"min_cut", b'{"schema": 2}')


@pytest.mark.parametrize("edges", [0, 1, 25_000])
def test_sparsifier_chunks_are_numbered_fit_the_limit_and_hold_every_edge(edges):
    rng = random.Random(edges)
    us = ['é"\n' * rng.choice([1, 1, 1, 20]) for _ in range(edges)]
    vs, weights = [str(number) for number in range(edges)], [rng.random() for _ in range(edges)]
    table = VertexTable(1)
    ends = [table.intern(id_column(ids)) for ids in (us, vs)]
    rows = JsonRows(table.names().text, len(table), Edges(*ends, np.array(weights)))
    messages = list(encode_sparsifier(envelope(), edges, rows, 50_000))
    chunks = [json.loads(value) for _, value in messages]
    assert [key.decode() for key, _ in messages] == [f"sparsifier_edges/{number}" for number in range(len(chunks))]
    assert [(chunk["chunk"], chunk["chunks"]) for chunk in chunks] == [(n, len(chunks)) for n in range(len(chunks))]
    assert 0 < max(len(value) for _, value in messages) <= 50_000
    assert [tuple(edge) for chunk in chunks for edge in chunk["edges"]] == list(zip(us, vs, weights, strict=True))
    assert rounds_in(messages) == []
