"""The change feed's own decision code, under the same schedules of faults."""

from collections import Counter

from consumers.aggregator.rounds import Rounds
from consumers.changes.feed import StoredFeed
from tests.system.simulation import feed
from tests.system.simulation.test_schedules import first_violation, quiet  # noqa: F401
from tests.system.simulation.world import World


def test_no_schedule_loses_or_repeats_a_change():
    counts = sum((World(seed, with_feed=True).run().counts for seed in range(150)), Counter())
    assert min(counts[what] for what in ("changes", "followed moments", "rebuilt moments")) > 150


def test_without_waiting_for_the_feed_it_fails(monkeypatch):
    def at_once(self, result):
        return True
        yield

    monkeypatch.setattr(Rounds, "_feed_has_reported", at_once)
    seed, _ = first_violation("the change feed is behind the results", with_feed=True)
    monkeypatch.undo()
    World(seed, with_feed=True).run()


def test_without_its_checkpoints_it_fails(monkeypatch):
    monkeypatch.setattr(feed, "StoredFeed", lambda _, last_change: StoredFeed([], last_change))
    seed, _ = first_violation("the change feed differs", with_feed=True)
    monkeypatch.undo()
    World(seed, with_feed=True).run()
