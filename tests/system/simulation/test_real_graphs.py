"""Lapsed links and clocks that differ, with real sketches under the same schedules of faults."""

from collections import Counter

import pytest

from consumers.aggregator.alignment import Aligner
from sketchops.engine.sketchset import SketchSet
from tests.system.simulation.graph_world import LapsingLinks, SkewedReroutes
from tests.system.simulation.test_schedules import first_violation, quiet  # noqa: F401

SCHEDULES = 16


def test_a_link_is_in_the_live_graph_from_each_announcement_until_it_lapses():
    counts = sum((LapsingLinks(seed).run().counts for seed in range(SCHEDULES)), Counter())
    assert counts["lapsed links"] > 100


def test_if_lapses_were_not_listed_it_would_fail(monkeypatch):
    def unheard(sketches, as_of, move_clock=SketchSet.move_clock):
        with sketches.links.listing_numbers(None):
            move_clock(sketches, as_of)

    monkeypatch.setattr(SketchSet, "move_clock", unheard)
    first_violation("holds links that have lapsed", LapsingLinks)


def test_clocks_that_differ_by_the_lateness_cause_no_change_and_hide_none():
    counts = sum((SkewedReroutes(seed).run().counts for seed in range(SCHEDULES)), Counter())
    assert counts["mended moments"] >= 3


@pytest.mark.parametrize(("safeguard", "outcome"), [("_upcoming", ()), ("_is_past_doubt", True)])
def test_without_a_look_at_the_next_inserts_it_fails(monkeypatch, safeguard, outcome):
    monkeypatch.setattr(Aligner, safeguard, lambda *_: outcome)
    first_violation("a false change", SkewedReroutes)
