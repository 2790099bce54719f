"""A live graph without its hubs against a view without them, after every batch."""

import random
from collections import Counter

import numpy as np
import pytest

from sketchops import GraphSketch
from sketchops.core.batch import EventBatch
from sketchops.errors import SettingsError
from sketchops.live.graph import LiveGraph
from sketchops.live.hubs import HubMask
from sketchops.queries.degrees import without_hubs
from sketchops.settings.answers import AnswerSettings, Hub
from sketchops.settings.load import load_settings
from tests.sketchops.live.test_live_graph import churn


def links(names, edges):
    ends = map(frozenset, zip(names(edges.us), names(edges.vs), strict=True))
    return Counter(zip(ends, edges.weights.tolist(), strict=True))


@pytest.mark.parametrize("repeats", ["count", "parallel"])
@pytest.mark.parametrize("rules", [{"max_degree": 4}, {"hubs": (Hub(1, "1", "1"), Hub(4))}], ids=["links", "by kind"])
def test_the_links_that_are_left_equal_those_of_a_view(repeats, rules):
    answers, sketch = AnswerSettings(exclude_vertices=("3", "never"), **rules), GraphSketch(repeats=repeats)
    batches = (EventBatch.of(*zip(*batch, strict=True)) for batch in churn(random.Random(1), 16, 35, 120, 6, (1, 1, 2)))
    for _ in range(15):
        sketch.apply(next(batches))
    sketch.view()
    graph, hidden, shown = LiveGraph.of_state(sketch.state, sketch.state.table.copy()), 0, 0
    hubs = HubMask(graph, answers)
    for batch in batches:
        sketch.apply(batch)
        (excluded, readmitted), view = hubs.change(graph.numbered(batch)), without_hubs(sketch.view(), answers)
        assert graph.adjacency.negative_count + hubs.parked.negative_count == view.negative_edges()
        everything = graph.adjacency.edges_at(np.arange(len(graph.table), dtype=np.int32))
        assert links(graph.names, everything) == links(view.names.text, view.all_edges())
        assert graph.forest.component_count == view.components().sizes.size
        hidden, shown = hidden + len(excluded), shown + len(readmitted)
    assert min(hidden, shown) > 10


def test_a_rule_by_kind_keeps_a_customer_with_many_devices_and_drops_a_shared_address(tmp_path):
    (file := tmp_path / "settings.yaml").write_text('answers: {hubs: [{prefix: "ip:", max: 3, counting: "user:"}]}')
    sketch = GraphSketch(repeats="parallel")
    sketch.update(["user:0"] * 11, [f"device:{number}" for number in range(11)])
    sketch.update([f"user:{number}" for number in range(4)], ["ip:office"] * 4)
    sketch.update(["user:7", "user:7", "user:8", "user:9", "device:x"], ["ip:home"] * 5)
    view = without_hubs(sketch.view(), load_settings(file, environ={}).answers)
    assert sorted(view.components().sizes.tolist()) == [5, 12] and view.names.find(["ip:office"])[0] < 0


@pytest.mark.parametrize("rule", [{"prefix": "ip:"}, {"prefix": "ip:*", "max": 3}, {"max": -1}, {"most": 3}])
def test_a_wrong_rule_is_refused(rule):
    with pytest.raises(SettingsError, match="hub"):
        load_settings(None, {"answers.hubs": [rule]}, {})
