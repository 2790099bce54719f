"""A ring that stays whole at every instant, on real processes: no fault and no stamp may make it look split."""

import time

from benchmarks.ring import Ring
from tests.support.pipeline import Pipeline, wait_until

EIGHT = {"queries": ("connectivity",), "kafka.partitions": 8}


def settle(pipeline):
    """The next consistent results that hold all that was sent so far."""
    return wait_until(lambda: (results := pipeline.results())["consistent"] and results, "consistent results")


def keep_moving(ring, pipeline):
    for _ in range(3):
        goal = ring.moves + 10
        wait_until(lambda goal=goal: ring.moves >= goal, "more moves")
        settle(pipeline)


def assert_splits(ring, count):
    wait_until(lambda: ring.verdict().splits >= count, "the change feed")
    verdict = ring.verdict()
    assert (verdict.splits, verdict.wrong) == (count, []) and verdict.consistent >= 3


def test_20_only_the_true_split_is_reported_through_every_fault(settings, tmp_path):
    with Pipeline(settings, tmp_path, EIGHT | {"aggregator.max_wait": 1, "aggregator.takeover": 1}) as pipeline:
        ring = Ring(pipeline.settings)
        aggregator = pipeline.aggregator()
        # The first keeps its partitions while it is frozen, so that they stall however slow the machine is.
        workers = [pipeline.worker("--set", "worker.session_timeout=200"), pipeline.worker()]
        for worker in workers:
            worker.wait_until(lambda one=worker: one.metric("sketchops_assigned_partitions") == 4, "its share")
        with ring.moving(50):
            keep_moving(ring, pipeline)
            assert_splits(ring, 0)

            workers[0].freeze()
            ring.split()
            wait_until(lambda: (verdict := ring.verdict()).consistent < verdict.results, "results that go on")
            aggregator.wait_until(lambda: "are stalled" in aggregator.log, "the warning")
            workers[0].thaw()
            keep_moving(ring, pipeline)

            pipeline.leading_aggregator().kill()  # The first has been its standby, and takes over.
            workers[1].kill()
            keep_moving(ring, pipeline)

            assert workers[0].terminate() == 0
            for _ in range(30):
                ring.move(100)
            pipeline.worker()
            keep_moving(ring, pipeline)
        assert settle(pipeline)["connectivity"]["components"] == 2
        assert_splits(ring, 1)


def test_21_a_producer_whose_clock_is_off(settings, tmp_path):
    stamped_by_producers = {"kafka.topic_config": {"edges.message.timestamp.type": "CreateTime"}}
    with Pipeline(settings, tmp_path, EIGHT | stamped_by_producers | {"worker.lateness": 0.5}) as pipeline:
        ring, worker = Ring(pipeline.settings, skew=-0.3), pipeline.worker()
        pipeline.aggregator()
        for ring.skew in (-0.3, 0.3):
            with ring.moving(50):
                keep_moving(ring, pipeline)
        assert_splits(ring, 0)
        assert worker.metric("sketchops_future_records_total") == 0

        # Past the lateness, records count as they arrive: none is lost, and time neither stops nor jumps.
        for ring.skew, counter in ((-365 * 86_400, "late"), (1800, "future")):
            before, began = worker.metric(f"sketchops_{counter}_records_total"), time.time()
            events = settle(pipeline)["events"]
            ring.move(100)
            results = settle(pipeline)
            counted = worker.metric(f"sketchops_{counter}_records_total") - before
            assert counted == results["events"] - events >= 300 and results["connectivity"]["components"] == 1
            assert began - 600 < results["as_of"] < time.time()
        assert "behind the clock" in worker.log and "ahead of the clock" in worker.log

        # The stamps from the future have not made the records after them late.
        ring.skew, late = 0.3, worker.metric("sketchops_late_records_total")
        for _ in range(20):
            ring.move()
        sent = settle(pipeline)["events"] - results["events"]
        assert worker.metric("sketchops_late_records_total") - late < sent


def test_21_on_a_topic_of_our_own_no_producer_s_clock_matters(settings, tmp_path):
    with Pipeline(settings, tmp_path, EIGHT | {"worker.lateness": 0.5}) as pipeline:
        ring, worker = Ring(pipeline.settings), pipeline.worker()
        pipeline.aggregator()
        settle(pipeline)
        ring.split()
        for ring.skew in (-86_400, 1800, 0):
            with ring.moving(50):
                keep_moving(ring, pipeline)
        assert_splits(ring, 1)
        assert worker.metric("sketchops_future_records_total") == 0
        assert worker.metric("sketchops_late_records_total") < ring.moves
