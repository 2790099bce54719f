"""The worker's and the aggregator's own decision code, under seeded schedules of faults."""

import logging
from collections import Counter

import pytest

from consumers.aggregator import alignment, merging, rounds
from sketchops.settings.consumers import AggregatorSettings
from sketchops.wire import chain
from tests.system.simulation.world import ViolationError, World

SCHEDULES = 600


@pytest.fixture(autouse=True)
def quiet():
    logging.disable(logging.ERROR)
    yield
    logging.disable(logging.NOTSET)


def first_violation(kind, world=World, **options):
    """The first seed whose violation mentions `kind`, with its message."""
    for seed in range(SCHEDULES):
        try:
            world(seed, **options).run()
        except ViolationError as violation:
            if kind in str(violation):
                return seed, str(violation)
    pytest.fail(f"no schedule showed that {kind}")


@pytest.mark.parametrize("first", range(0, SCHEDULES, 300))
def test_no_schedule_loses_or_doubles_an_event(first):
    counts = Counter()
    for seed in range(first, first + 300):
        try:
            counts += World(seed).run().counts
        except Exception as error:
            error.add_note(f"python -m tests.system.simulation.world {seed}")
            raise
    happened = (
        "crash_worker",
        "rebalance",
        "expel",
        "FencedError",
        "RetriableError",
        "trims",
        "trim_input",
        "damage_snapshot",
    )
    assert min(counts[what] for what in (*happened, "crash_aggregator", "bases", "deltas", "results")) > 100
    timing = ("consistent", "inconsistent", "input transactions", "StaleGenerationError", "evictions")
    assert min(counts[what] for what in timing) > 100


@pytest.mark.parametrize("kind", ["a snapshot overlaps", "the results topic went backwards"])
def test_without_fencing_it_fails(kind):
    seed, _ = first_violation(kind, fencing=False)
    World(seed).run()


@pytest.mark.parametrize("module", [merging, chain], ids=["following", "restoring"])
def test_without_the_offset_check_it_fails(monkeypatch, module):
    monkeypatch.setattr(module, "continues", lambda header, offset: not header.is_base or offset == 0)
    seed, _ = first_violation("is not the sum of its offsets")
    monkeypatch.undo()
    World(seed).run()


def test_without_the_check_against_published_offsets_it_fails(monkeypatch):
    monkeypatch.setattr(rounds, "RoundMark", lambda number, _, as_of, mark=rounds.RoundMark: mark(number, {}, as_of))
    seed, _ = first_violation("the results topic went backwards")
    monkeypatch.undo()
    World(seed).run()


def test_without_waiting_for_watermarks_it_fails(monkeypatch):
    monkeypatch.setattr(alignment, "_covers", lambda state, newest: state is not None)
    monkeypatch.setattr(alignment.Aligner, "_is_consistent", lambda self: self._lowest_added() > 0)
    seed, _ = first_violation("holds a later record")
    monkeypatch.undo()
    World(seed).run()


def test_with_watermarks_that_pass_open_transactions_it_fails(monkeypatch):
    monkeypatch.setattr(World, "input_end", lambda self, log: log.committed_end)
    seed, _ = first_violation("lacks an earlier record")
    monkeypatch.undo()
    World(seed).run()


@pytest.mark.parametrize("input_rate", [0, 0.05], ids=["quiet", "busy"])
def test_a_new_aggregator_keeps_the_lead_through_a_slow_first_round(input_rate, monkeypatch):
    monkeypatch.setattr(World, "aggregator_settings", AggregatorSettings(interval=0.4))
    for seed in range(10):
        world = World(seed, with_feed=True)
        world.calm_down()
        world.start_aggregator(first_round_seconds=30)
        (old, *_), (new, *_) = world.aggregators
        until = world.now + 60
        while world.now < until:
            if world.random.random() < input_rate:
                world.produce()
                world.move_on()
            world.tick()
            assert not new.rounds.standby
        world.calm_down()
        assert old.rounds.standby and new.shown == world.last_result.offsets


def test_with_no_room_for_waiting_snapshots_no_result_is_wrongly_called_consistent(monkeypatch):
    monkeypatch.setattr(alignment, "MAX_WAITING_BYTES", 3000)
    assert sum(World(seed).run().counts["consistent"] for seed in range(100)) > 100


def test_a_failing_seed_replays_step_for_step(capsys):
    seed, message = first_violation("a snapshot overlaps", fencing=False)
    traces = []
    for _ in range(2):
        with pytest.raises(ViolationError) as violation:
            World(seed, fencing=False, verbose=True).run()
        assert str(violation.value) == message
        traces.append(capsys.readouterr().out)
    assert traces[0] == traces[1]
    assert "Commit(" in traces[0]
    assert message.endswith(f"tests.system.simulation.world {seed}")
