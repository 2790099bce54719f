"""Bases and deltas add up to the sketch of the whole stream."""

import numpy as np
import pytest

from consumers.runtime.shard import Shard
from sketchops.core.batch import EventBatch
from sketchops.engine.sketchset import SketchSet
from sketchops.settings.root import Settings
from sketchops.settings.sketch import SketchSettings


@pytest.mark.parametrize("chosen", [{"fold": "auto"}, {"fold": "always"}, {"fold": "never"}, {"repeats": "ignore"}])
def test_deltas_sum_to_the_base_across_a_restore(chosen):
    settings, rng = Settings(sketch=SketchSettings(k=8, **chosen)), np.random.default_rng(0)
    whole, total, shard = SketchSet(settings), SketchSet(settings), Shard(settings)
    for step in range(6):
        before = whole.fingerprint()
        for _ in range(3):
            batch = EventBatch.of(*rng.integers(0, 300, (2, 5000)), rng.choice([1, 1, 1, -1], 5000))
            whole.apply(batch)
            shard.apply(batch)
        assert SketchSet.from_sections(settings, shard.base_sections()).fingerprint() == before
        total.merge(SketchSet.from_sections(settings, shard.take_delta()))
        base = SketchSet.from_sections(settings, shard.base_sections())
        assert total.fingerprint() == base.fingerprint() == whole.fingerprint()
        if step == 2:
            shard = Shard(settings, base)
    assert total.graph.folded == (chosen.get("fold") == "always")


def test_a_small_delta_is_small_even_when_everything_folds():
    settings = Settings(sketch=SketchSettings(fold="always"))
    shard = Shard(settings)
    shard.apply(EventBatch.of(range(100), range(1, 101)))
    sections = shard.take_delta()
    assert len(sections["graph"]) < 2000 and SketchSet.from_sections(settings, sections).graph.folded
