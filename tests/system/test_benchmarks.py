"""The benchmarks' streams are what they claim to be, and their cross-checks can fail."""

from collections import Counter

import numpy as np
import pytest

from benchmarks import features
from benchmarks.generators import dense_stream, power_law_stream
from benchmarks.measure import DisagreementError, Plan, race
from benchmarks.peers import scipy_components, sketchops_components


@pytest.mark.parametrize("generate", [dense_stream, power_law_stream])
def test_a_fifth_of_a_stream_deletes_earlier_inserts(generate):
    events, counts = generate(300, 20_000, 4), Counter()
    for u, v, delta in zip(events.us.tolist(), events.vs.tolist(), events.deltas.tolist(), strict=True):
        counts[min(u, v), max(u, v)] += delta
        assert u != v and counts[min(u, v), max(u, v)] >= 0
    assert len(events) == 20_000 and np.count_nonzero(events.deltas < 0) == 4000
    assert generate is power_law_stream or len(counts) == 16_000
    assert np.array_equal(events.us, generate(300, 20_000, 4).us)


def test_a_race_needs_equal_answers():
    events = power_law_stream(3000, 3000)
    contenders = {"ours": lambda: sketchops_components(events), "scipy": lambda: scipy_components(3000, events)}
    assert race("sparse", contenders, 1).keys() == contenders.keys()
    with pytest.raises(DisagreementError):
        race("sparse", contenders | {"ours": lambda: sketchops_components(events[:1500])}, 1)


def test_sketchops_agrees_with_pandas_on_every_feature():
    rows = list(features.run(Plan(repeats=1, events=(3000,), only=("library",))))
    assert len({row.work for row in rows}) == 16
