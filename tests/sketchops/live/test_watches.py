import itertools
import random

import networkx as nx
import pytest

from sketchops import GraphSketch
from sketchops.core.batch import EventBatch
from sketchops.errors import SettingsError
from sketchops.live.flows import Flows
from sketchops.live.graph import LiveGraph
from sketchops.live.watches import pairs
from sketchops.live.watches.watcher import Watcher, check_watches_on
from sketchops.settings.load import load_settings
from sketchops.settings.sketch import SketchSettings
from sketchops.settings.watches import Watch
from tests.support.cli import sketchops_here

pytestmark = pytest.mark.kernels

IDS = [f"{kind}{i}" for kind in ("acct:", "acct:vip", "ip:") for i in range(5)]


def random_watches(rng):
    prefixes = ["", "acct:", "acct:vip", "nobody"]
    rules = [{"between": tuple(rng.sample(IDS, 2)), "min_cut": rng.choice([None, 1, 2, 2.5, 4])} for _ in range(10)]
    rules += [{"max_size": rng.randint(1, 9), "counting": rng.choice(prefixes)} for _ in range(5)]
    rules += [
        {"isolate": tuple(rng.sample(IDS, rng.randint(1, 3))), "counting": rng.choice(prefixes)} for _ in range(5)
    ]
    return [Watch(f"w{i}", **rule) for i, rule in enumerate(rules)]


def truly_holds(watch, graph):
    groups = [({v for v in group if v.startswith(watch.counting)}, group) for group in nx.connected_components(graph)]
    if watch.max_size:
        return all(len(counted) <= watch.max_size for counted, _ in groups)
    if watch.isolate:
        return all(counted <= set(watch.isolate) for counted, group in groups if group & set(watch.isolate))
    if not any(group >= set(watch.between) for _, group in groups):
        return False
    return watch.min_cut is None or nx.maximum_flow_value(graph, *watch.between) >= watch.min_cut


@pytest.mark.parametrize("seed", range(8))
def test_every_watch_agrees_with_networkx_after_every_moment(seed, monkeypatch):
    monkeypatch.setattr(pairs, "MAX_INDEXED_SIDE", (64, 1)[seed % 2])
    rng, live = random.Random(seed), []
    watches, graph = random_watches(rng), LiveGraph(SketchSettings(repeats="parallel"))
    watcher, flips = Watcher(watches), 0
    for moment in range(60):
        journal = graph.journal()
        for _ in range(rng.randint(0, 3)):
            if live and rng.random() < (0.25 if moment % 30 < 18 else 0.85):
                (u, v, weight), delta = live.pop(rng.randrange(len(live))), -1
            else:
                live.append((*rng.sample(IDS, 2), rng.choice([1, 1, 1.5] if seed > 3 else [1])))
                (u, v, weight), delta = live[-1], 1
            graph.apply(EventBatch.of([u], [v], [delta], [weight]))
        before, truth = watcher.holds, nx.Graph()
        for u, v, weight in live:
            truth.add_edge(u, v, capacity=weight + truth.get_edge_data(u, v, {"capacity": 0})["capacity"])
        reported = watcher.step(graph, journal.read() if rng.random() < 0.95 else None)
        assert watcher.holds == {watch.name: truly_holds(watch, truth) for watch in watches}
        assert sorted(w.name for w, _ in reported) == sorted(n for n in before if before[n] != watcher.holds[n])
        flips += len(reported) * (moment > 0)
    assert flips > 10


def test_a_watch_is_looked_at_again_only_when_its_proof_is_touched(monkeypatch):
    flows, prove = [], Flows.prove
    monkeypatch.setattr(Flows, "prove", lambda *asked: flows.append(asked) or prove(*asked))
    cliques = nx.ring_of_cliques(200, 4)
    watches = [Watch(f"{i}", (str(4 * i + 2), str(4 * i + 3)), 3) for i in range(200)]
    watches += [Watch(f"far {i}", ("2", str(4 * i + 2)), 3) for i in range(1, 9)]
    graph, watcher = LiveGraph(SketchSettings()), Watcher(watches)
    graph.apply(EventBatch.of(*zip(*cliques.edges, strict=True)))
    watcher.step(graph, None)
    flows.clear()
    assert watcher.step(graph, graph.apply(EventBatch.of([402, 402], [406, 406], [1, -1]))) == []
    assert flows == []
    ((watch, verdict),) = watcher.step(graph, graph.apply(EventBatch.of([402], [403], [-1])))
    assert (watch.name, verdict.holds, verdict.value, len(flows)) == ("100", False, 2, 1)


def test_on_a_folded_graph_a_watch_is_proven_or_unknown():
    sketch = GraphSketch(k=4, fold="always")
    halves = [*itertools.combinations(range(100), 2), *itertools.combinations(range(100, 200), 2)]
    sketch.update(*zip(*halves, (0, 100), (1, 101), strict=True))
    assert not sketch.view().knows_every_edge
    watches = [Watch("two", ("5", "105"), 2), Watch("three", ("5", "105"), 3), Watch("many", ("5", "6"), 98)]
    states = check_watches_on(sketch.view(), [*watches, Watch("small", max_size=199)], 10)
    assert {one.name: one.holds for one in states.watches} == {
        "two": True,
        "three": False,
        "many": None,
        "small": False,
    }
    assert (states.broken, states.exact) == (2, False)


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("[{name: a}]", "exactly one of"),
        ("[{name: a, between: [x, x]}]", "two different"),
        ("[{name: a, max_size: 3, min_cut: 2}]", "only with between"),
        ("[{name: a, between: [x, y], counting: z}]", "only with max_size or isolate"),
        ("[{name: a, max_size: 0}]", "at least 1"),
        ("[{name: a, max_size: 3}, {name: a, max_size: 4}]", "2 watches are named 'a'"),
        ("[{name: a, betwen: [x, y]}]", "unknown field 'betwen'"),
    ],
)
def test_a_watch_that_makes_no_sense_is_refused(written, cause):
    with pytest.raises(SettingsError, match=cause):
        load_settings(flags={"watches": written}, environ={})


def test_the_query_answers_the_watches_of_a_settings_file(tmp_path):
    (tmp_path / "links.csv").write_text("u,v\na,b\nb,c\nc,a\nc,d\n")
    (tmp_path / "watches.yaml").write_text(
        "watches: [{name: ring, between: [a, c], min_cut: 2}, {name: tail, between: [a, d], min_cut: 2}]"
    )
    flags = "--config", tmp_path / "watches.yaml", "--queries", "watches", "--json"
    found = sketchops_here("analyze", tmp_path / "links.csv", *flags).json()["watches"]
    assert [(one["name"], one["holds"]) for one in found["watches"]] == [("tail", False), ("ring", True)]
    assert (found["count"], found["broken"], found["exact"]) == (2, 1, True)
    assert "tail" in sketchops_here("analyze", tmp_path / "links.csv", *flags[:-1]).stdout
