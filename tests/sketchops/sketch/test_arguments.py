"""Ids, weights and settings: what is accepted, and what a refusal says."""

import numpy as np
import pytest

from benchmarks import shapes
from sketchops import GraphSketch, IncompatibleSketchError, InputError, SettingsError
from sketchops.core.ids import id_column
from sketchops.core.vertices import VertexTable, hash_ids


def vertices_of(sketch):
    return set(map(str, sketch.connectivity().labels()[0].tolist()))


@pytest.mark.kernels
def test_an_integer_and_its_shortest_text_are_one_vertex():
    numbers = [0, 7, -7, 2**63 - 1, -(2**63), 2**63, 2**64 - 1]
    lookalikes = [
        "007",
        "+7",
        "-0",
        "7.0",
        " 7",
        "7 ",
        "-",
        "\u0667",
        "9" * 19,
        "-9223372036854775809",
        "7\0",
        "x" * 4096,
    ]
    sketch = GraphSketch()
    for number in numbers:
        sketch.insert("hub", number)
        sketch.delete(str(number), "hub")
    sketch.update(np.array(numbers[:5]), ["hub"] * 5)
    sketch.update(np.array(numbers[5:], np.uint64), ["hub"] * 2)
    sketch.update(lookalikes, ["hub"] * len(lookalikes))
    expected = {"hub", *map(str, numbers), *lookalikes}
    assert vertices_of(sketch) == expected == vertices_of(GraphSketch.from_bytes(sketch.to_bytes()))
    assert sketch.connectivity().edges == len(expected) - 1


@pytest.mark.kernels
@pytest.mark.parametrize("self_numbering", [False, True])
def test_the_vertex_table_agrees_with_a_dict(self_numbering):
    rng, table, numbers = np.random.default_rng(0), VertexTable(3, self_numbering), {}
    batches = [rng.integers(0, 500, 900).tolist(), rng.integers(0, 1500, 900).tolist(), ["12", "1400"]]
    batches += [rng.integers(-(2**63), 2**63, 140_000).tolist(), [f"id{i}" for i in rng.integers(0, 9999, 210_000)]]
    for ids in [*batches, *batches]:
        for name, number in zip(map(str, ids), table.intern(id_column(ids), threads=2).tolist(), strict=True):
            assert numbers.setdefault(name, number) == number
    assert table.names().text(list(numbers.values())) == list(numbers)
    assert table.find(id_column(["unknown", "12"])).tolist() == [-1, numbers["12"]]


def test_a_text_and_an_integer_with_one_code_stay_two_vertices():
    table = VertexTable(1)
    table.intern(id_column(["fra1"]))
    twin = int(table.codes[0])
    assert hash_ids(id_column([twin]), 1) == hash_ids(id_column(["fra1"]), 1)
    for fold, certified in (("never", True), ("always", False)):
        sketch = GraphSketch(fold=fold)
        sketch.update(["fra1", twin], ["a", "b"])
        sketch.update(["fra1"] * 30 + [twin] * 30, [f"x{i}" for i in range(60)])
        answer = sketch.connectivity()
        assert (answer.vertices, answer.certified) == (64, certified)
        assert answer.components == 2 if certified else "another seed" in answer.cause


def test_results_carry_the_users_own_ids():
    numbered, named = GraphSketch(), GraphSketch()
    numbered.update([10**15], [-3])
    named.update(["a"], [5], weights=[2.5])
    assert [column.tolist() for column in numbered.sparsifier().arrays()] == [[-3], [10**15], [1.0]]
    us, vs, weights = named.sparsifier().arrays()
    assert {us[0], vs[0]} == {"a", "5"} and weights.tolist() == [2.5]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2], [3]), "2 sources and 1 targets"),
        (([1.5], [3]), "text or an integer"),
        ((np.array([1.0]), [3]), "floats lose digits"),
        ((["a", None], ["b", "c"]), "text or an integer"),
        ((["a", ""], ["b", "c"]), "empty"),
        ((["x" * 4097], ["b"]), "limit"),
        ((["\ud800"], ["b"]), "Unicode"),
        (([2**64], [1]), "64 bits"),
        (("ab", "cd"), "one string"),
        (([1], [2], [0.5]), "whole numbers"),
        (([1], [2], [2**31 + 1]), "limit"),
        (([1], [2], [float("nan")]), "whole numbers"),
        (([1, 2], [2, 3], None, [1, 0]), "event 2"),
        (([1], [2], None, [float("nan")]), "positive"),
    ],
)
def test_a_bad_update_names_its_cause_and_changes_nothing(arguments, cause):
    sketch = GraphSketch()
    sketch.insert("a", "b")
    before = sketch.fingerprint()
    with pytest.raises(InputError, match=cause):
        sketch.update(*arguments)
    assert sketch.fingerprint() == before


@pytest.mark.parametrize("event", [("a", None), (True, "b"), ("a", "b", -1), ("a", "b", "2"), ("a", "b", float("inf"))])
def test_a_bad_single_event_is_refused_at_once(event):
    with pytest.raises(InputError):
        GraphSketch().insert(*event)


@pytest.mark.parametrize(
    "settings",
    [
        {"seed": -1},
        {"k": 0},
        {"k": 2.5},
        {"cells": 50},
        {"cells": 24, "k": 32},
        {"fold": "sometimes"},
        {"epsilon": 0},
        {"epsilon": "0.3"},
        {"weight_ratio": 1},
        {"weight_ratio": "2"},
        {"repeats": "ignore", "fold": "always"},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(SettingsError, match=next(iter(settings))):
        GraphSketch(**settings)


@pytest.mark.parametrize(
    ("theirs", "named"),
    [
        ({"seed": 2}, r"seeds differ \(1 and 2\)"),
        ({"k": 64}, "cells=96 for k=32, and cells=192 for k=64"),
        ({"weight_ratio": 1.5}, "weight_ratio"),
        ({"repeats": "ignore"}, "repeats"),
        ({"fold": "always"}, "fold"),
    ],
)
def test_a_mismatched_merge_names_the_setting(theirs, named):
    ours, other = GraphSketch(fold="never"), GraphSketch(**theirs)
    other.insert(1, 2)
    with pytest.raises(IncompatibleSketchError, match=named):
        ours += other
    assert ours.connectivity().edges == 0


def test_weights_kept_as_given_never_fold_and_rounded_ones_do():
    us, vs = shapes.clique(500)
    weights = np.random.default_rng(0).choice([1.0, 1.05, 3.0], us.size)
    given, rounded = GraphSketch(k=8, fold="always"), GraphSketch(k=8, fold="always", weight_ratio=1.1)
    for sketch in (given, rounded):
        sketch.update(us, vs, weights=weights)
    assert not given.folded and set(given.view().all_edges().weights) == {1.0, 1.05, 3.0}
    assert rounded.folded and np.unique(rounded.view().certificate().edges.weights) == pytest.approx([1, 1.1, 1.1**12])


def test_a_delete_must_name_the_same_weight():
    sketch = GraphSketch()
    sketch.insert("a", "b", 2.5)
    sketch.delete("a", "b")
    answer = sketch.connectivity()
    assert (answer.edges, answer.negative_edges) == (1, 1)


def test_a_count_too_large_to_add_is_refused():
    sketch = GraphSketch()
    sketch.insert(1, 2)
    with pytest.raises(InputError, match="limit"):
        for _ in range(64):
            sketch += sketch
    assert sketch.connectivity().edges == 1
