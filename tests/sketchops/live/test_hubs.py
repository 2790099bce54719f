"""A live graph without its hubs against a view without them, after every batch."""

import random
from collections import Counter

import numpy as np
import pytest

from sketchops import GraphSketch
from sketchops.core.batch import EventBatch
from sketchops.live.graph import LiveGraph
from sketchops.live.hubs import HubMask
from sketchops.queries.degrees import without_hubs
from sketchops.settings.answers import AnswerSettings
from tests.sketchops.live.test_live_graph import churn


def links(names, edges):
    ends = map(frozenset, zip(names(edges.us), names(edges.vs), strict=True))
    return Counter(zip(ends, edges.weights.tolist(), strict=True))


@pytest.mark.parametrize("repeats", ["count", "parallel"])
def test_the_links_that_are_left_equal_those_of_a_view(repeats):
    answers, sketch = AnswerSettings(exclude_vertices=("3", "never"), max_degree=4), GraphSketch(repeats=repeats)
    batches = (EventBatch.of(*zip(*batch, strict=True)) for batch in churn(random.Random(1), 16, 35, 120, 6, (1, 1, 2)))
    for _ in range(15):
        sketch.apply(next(batches))
    sketch.view()
    graph, hidden, shown = LiveGraph.of_state(sketch.state, sketch.state.table.copy()), 0, 0
    hubs = HubMask(graph, answers)
    for batch in batches:
        sketch.apply(batch)
        filtered, view = hubs.change(graph.numbered(batch)), without_hubs(sketch.view(), answers)
        assert graph.adjacency.negative_count + hubs.parked.negative_count == view.negative_edges()
        everything = graph.adjacency.edges_at(np.arange(len(graph.table), dtype=np.int32))
        assert links(graph.names, everything) == links(view.names.text, view.all_edges())
        assert graph.forest.component_count == view.components().sizes.size
        hidden, shown = hidden + len(filtered.excluded), shown + len(filtered.readmitted)
    assert min(hidden, shown) > 10
