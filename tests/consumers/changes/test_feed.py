import random
from dataclasses import replace
from itertools import combinations

import msgspec
import networkx as nx
import pytest

from consumers.changes import feed, regroupings
from consumers.changes.checkpoints import VertexFilter, decode_checkpoints, last_chain
from consumers.changes.command import describe
from consumers.changes.feed import ChangeFeed, StoredFeed, step_cuts
from consumers.changes.records import CutFell, CutRose, Merge, Split, decode_change
from sketchops.live.graph import LiveGraph
from sketchops.queries.lookups import component_of
from tests.support.moments import feed_records, moment_of, ring, settings_with

SETTINGS = settings_with()
RINGS = ring("a", 5) + ring("b", 3)
BRIDGED = [*RINGS, ("a0", "b0")]


class Log:
    """The two topics in memory."""

    def __init__(self, settings=SETTINGS):
        self.settings, self.changes, self.groups = settings, [], []
        self.restart()

    def restart(self):
        stored = StoredFeed(last_chain(self.groups) or [], self.changes[-1].number if self.changes else 0)
        self.feed = ChangeFeed(self.settings, stored)

    def see(self, moment):
        records = feed_records(self.feed, moment)
        assert all(len(value) < 900_000 for _, _, value in records)
        new = [decode_change(value) for topic, _, value in records if topic.endswith(".changes")]
        self.changes += new
        self.groups += [value for topic, _, value in records if topic.endswith(".groups")]
        return new

    def step(self, edges, offset, **fields):
        return self.see(moment_of(self.settings, edges, offset, **fields))


def random_graphs(seed, rounds):
    rng, edges = random.Random(seed), set()
    for _ in range(rounds):
        edges -= set(rng.sample(sorted(edges), min(len(edges), rng.randint(0, 3) + len(edges) // 12)))
        edges |= {tuple(sorted(map(str, rng.sample(range(24), 2)))) for _ in range(rng.randint(0, 5))}
        yield nx.Graph(sorted(edges))


def true_regroupings(before, after):
    """The kind, the whole, and its parts, as sets of vertices."""
    old, new = (list(nx.connected_components(graph)) for graph in (before, after))
    for kind, wholes, others in (("split", old, new), ("merge", new, old)):
        for whole in wholes:
            if len(parts := [part for part in others if part & whole]) > 1:
                yield kind, whole, parts


def without_causes(change):
    """A feed that has just started does not know which links the earlier graph had."""
    fields = msgspec.to_builtins(change)
    return {name: value for name, value in fields.items() if not name.startswith("link") and name != "previous_offsets"}


def test_a_failed_bridge_is_a_split_and_a_fall_and_its_repair_the_reverse():
    log = Log()
    assert log.step(BRIDGED, 1) == []
    apart = moment_of(SETTINGS, RINGS, 2)
    split, fell = log.see(apart)
    assert (type(split), split.size, [part.size for part in split.parts]) == (Split, 8, [5, 3])
    assert sorted(split.parts[1].members) == ["b0", "b1", "b2"]
    assert split.parts[1].component == component_of(apart.sketches.graph.view(), "b1").component
    assert (split.previous_offsets, split.offsets) == ({0: 1}, {0: 2})
    assert (type(fell), fell.scope, fell.before.value, fell.after.value) == (CutFell, "graph", 1, 0)
    merge, rose = log.step(BRIDGED, 3)
    assert (type(merge), merge.component, type(rose)) == (Merge, split.component, CutRose)
    assert [sorted(edge) for edge in rose.cut_edges] == [["a0", "b0"]]
    assert [change.number for change in log.changes] == [1, 2, 3, 4]


@pytest.mark.parametrize("fold", ["auto", "always"])
def test_changes_match_networkx_and_restarts_alter_nothing(fold, monkeypatch):
    monkeypatch.setattr(feed, "_MIN_BASE_COST", 300)
    settings = settings_with({"sketch.fold": fold})
    steady, restarted, rng = Log(settings), Log(settings), random.Random(5)
    before, kinds = None, set()
    for offset, graph in enumerate(random_graphs(1, 60)):
        moment = moment_of(settings, graph.edges, offset)
        found = [change for change in steady.see(moment) if isinstance(change, Split | Merge)]
        got = [(c.kind, c.size, sorted((part.size, part.shared) for part in c.parts)) for c in found]
        truth = true_regroupings(before, graph) if before is not None else ()
        expected = [(kind, len(whole), sorted((len(p), len(p & whole)) for p in parts)) for kind, whole, parts in truth]
        assert sorted(got) == sorted(expected)
        if rng.random() < 0.3:
            feed_records(restarted.feed, moment)  # Lost with its transaction.
            restarted.restart()
        restarted.see(moment)
        if rng.random() < 0.5:
            restarted.restart()
            assert restarted.see(moment) == []
        before, kinds = graph, kinds | {change.kind for change in found}
    assert kinds == {"split", "merge"}
    assert list(map(without_causes, restarted.changes)) == list(map(without_causes, steady.changes))
    assert [change.number for change in restarted.changes] == list(range(1, len(steady.changes) + 1))


def test_a_vertex_filter_keeps_what_happened_to_its_vertex_and_nothing_else(monkeypatch):
    monkeypatch.setattr(feed, "_MIN_BASE_COST", 300)
    log, graphs = Log(), list(random_graphs(2, 50))
    for offset, graph in enumerate(graphs):
        log.step(graph.edges, offset)
    kinds = set()
    for vertex in map(str, range(24)):
        picker, got, expected = VertexFilter(vertex), [], []
        reached = 0
        for checkpoint in decode_checkpoints(log.groups):
            changes, reached = log.changes[reached : checkpoint.mark.last_change], checkpoint.mark.last_change
            got += [(c.offsets[0], c.kind, c.size) for c in picker.step(checkpoint, changes) if "cut" not in c.kind]
        for offset in range(1, len(graphs)):
            before, after = graphs[offset - 1 : offset + 1]
            if vertex in before and vertex in after:
                truth = true_regroupings(before, after)
                expected += [(offset, kind, len(whole)) for kind, whole, _ in truth if vertex in whole]
            elif vertex in after:
                expected.append((offset, "joined", len(nx.node_connected_component(after, vertex))))
            elif vertex in before:
                expected.append((offset, "left", 0))
        assert sorted(got) == sorted(expected)
        kinds |= {kind for _, kind, _ in got}
    assert kinds == {"split", "merge", "joined", "left"}


def test_incomplete_older_and_uncertified_moments_change_nothing():
    log = Log(settings_with({"sketch.fold": "always", "sketch.k": 4}))
    log.step(BRIDGED, 5)
    assert log.step(RINGS, 6, complete=False) == []
    assert log.step(RINGS, 4) == []
    unmatched = [(f"x{i}", f"y{j}") for i in range(200) for j in range(200)]
    live = RINGS + ring("x", 200) + ring("y", 200)
    unsure = moment_of(log.settings, live + unmatched, 7, [1] * len(live) + [-1] * len(unmatched))
    assert not unsure.answers.results["connectivity"].certified
    assert log.see(unsure) == []
    split = log.step(RINGS, 8)[0]
    assert (split.kind, split.previous_offsets) == ("split", {0: 5})


def test_a_decode_that_fails_skips_the_round_and_loses_no_change(monkeypatch, caplog):
    log = Log()
    log.step(BRIDGED, 1)
    broken = moment_of(SETTINGS, RINGS, 2)
    with monkeypatch.context() as patch:
        patch.setattr(LiveGraph, "of_state", lambda *_: 1 / 0)
        assert log.see(broken) == []
    assert "ZeroDivisionError" in caplog.text
    split = log.step(RINGS, 3)[0]
    assert (split.kind, split.previous_offsets) == ("split", {0: 1})


def test_a_vertex_that_changes_sides_is_a_split_and_then_a_merge():
    log = Log()
    log.step([("a", "b"), ("b", "c"), *ring("x", 5)], 1)
    split, merge, *_ = log.step([("a", "b"), ("c", "x0"), *ring("x", 5)], 2)
    assert describe(split).endswith("+ 1 of 6 (c): b -- c deleted")
    assert describe(merge).endswith("+ 1 of 3 (c) -> 6: c -- x0 inserted")


def test_an_expected_vertex_that_loses_its_last_link_splits_off():
    plain, expecting = Log(), Log(settings_with({"answers.expected_vertices": ("leaf", "a0", "leaf")}))
    for log in (plain, expecting):
        log.step([*ring("a", 4), ("a0", "leaf")], 1)
        log.step(ring("a", 4), 2)
    assert [change.kind for change in plain.changes] == ["min_cut_rose"]
    assert [(part.size, part.members) for part in expecting.changes[0].parts][1] == (1, ["leaf"])


def test_a_disconnected_graph_reports_the_cut_of_its_largest_component():
    log = Log()
    log.step(RINGS, 1)
    (fell,) = log.step(RINGS[1:], 2)
    assert (fell.kind, fell.scope, fell.size) == ("min_cut_fell", "largest_component", 5)
    assert (fell.before.value, fell.after.value) == (2, 1)


def test_the_first_edges_of_an_empty_graph_are_no_change():
    log = Log()
    assert log.step([], 0) + log.step(BRIDGED, 1) + log.step([], 2) + log.step(ring("c", 4), 3) == []


def test_an_estimate_is_a_change_only_when_the_bounds_are_apart():
    answers = [(5, 5, 5), (7, 1, 9), (3, 3, 3), (90, 32, 120), (60, 32, 70), (40, 40, 40), (40 + 1e-13,) * 3, (39,) * 3]
    known, got, template = {}, [], moment_of(SETTINGS, BRIDGED).answers.results["min_cut"]
    for value, lower, upper in answers:
        step = step_cuts(known, replace(template, value=value, exact=lower == upper, lower=lower, upper=upper))
        known = step.known
        got.append(step.change and step.change[0])
    assert got == [None, None, CutFell, CutRose, None, None, None, CutFell]


@pytest.mark.parametrize("loss", ["expired", "damaged", "another seed"])
def test_without_its_checkpoints_the_feed_starts_afresh_and_numbers_on(loss):
    log = Log()
    log.step(BRIDGED, 1)
    log.step(RINGS, 2)
    if loss == "another seed":
        log.settings = settings_with({"sketch.seed": 2})
    else:
        log.groups[0] = None if loss == "expired" else log.groups[0][:-1]
    log.restart()
    assert log.step(RINGS, 2) == []
    assert log.step(BRIDGED, 3)[0].number == 3


def test_a_quiet_graph_stores_nothing_until_its_base_grows_old():
    log, moment = Log(), moment_of(SETTINGS, BRIDGED)
    log.see(moment)
    log.step(BRIDGED, 2)
    assert len(log.groups) == 2  # The first components, and the first min cut.
    assert log.see(replace(moment, offsets={0: 2}, time=moment.time + feed.REBASE_SECONDS + 1)) == []
    assert [checkpoint.mark.base for checkpoint in decode_checkpoints(log.groups)] == [True, False, True]


def test_a_flood_keeps_the_largest_changes_and_counts_the_rest(monkeypatch):
    monkeypatch.setattr(regroupings, "MAX_REGROUPINGS", 2)
    pairs = [(f"{group}.{i}", f"{group}.{i}'") for group in range(2, 7) for i in range(group)]
    joins = [(f"{group}.{i}", f"{group}.{j}") for group in range(2, 7) for i, j in combinations(range(group), 2)]
    log = Log()
    log.step(pairs, 1)
    merges = [change for change in log.step(pairs + joins, 2) if isinstance(change, Merge)]
    assert [(merge.size, merge.part_count, merge.omitted) for merge in merges] == [(12, 6, 3), (10, 5, 3)]


def test_the_longest_ids_fit_a_message_and_cannot_steer_a_terminal():
    rings = [edge for group in range(25) for edge in ring("\x1b" * 4000 + f"{group}.", 5)]
    log = Log()
    log.step(rings + [("hub", u) for u, _ in rings[::5]], 1)
    split = log.step(rings, 2)[0]
    assert split.part_count == 25
    assert split.parts
    assert describe(split).isprintable()
