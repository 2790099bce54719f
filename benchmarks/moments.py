"""False alarms under faults, and what one worker needs for many partitions. Both on a local Apache Kafka."""

from __future__ import annotations

import signal
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

import psutil

from benchmarks.measure import Plan, Row
from benchmarks.pipeline import Running, fresh_graph, local_broker, running
from benchmarks.ring import Ring
from sketchops.kafka.results import latest_results
from sketchops.local.processes import stop
from sketchops.settings.root import Settings

_PATIENCE = 300.0
_MOVES_AT_ONCE = 100
_MANY_PARTITIONS = 256


class Trial:
    """The ring on two workers and an aggregator. Each fault has the one true split in its middle."""

    def __init__(self, settings: Settings, stack: ExitStack, plan: Plan) -> None:
        self._settings, self._stack, self._plan = settings, stack, plan
        self.ring = Ring(settings)
        self._aggregator, self._workers = self._start("aggregate"), [self._start("worker"), self._start("worker")]
        for worker in self._workers:
            _wait_until_ready(worker)
        self.catch_up()

    def catch_up(self) -> None:
        latest_results(self._settings, wait=True, timeout=_PATIENCE)

    def live(self) -> None:
        with self.ring.moving():
            self._split_within(max(5.0, 60 * self._plan.scale))

    def worker_frozen(self) -> None:
        """Once for less than its session, and once for longer than that and the aggregator's wait."""
        process = self._workers[0].process
        with self.ring.moving():
            for stay_frozen in (partial(self._split_within, 8), partial(time.sleep, 20)):
                time.sleep(3)
                process.send_signal(signal.SIGSTOP)
                stay_frozen()
                process.send_signal(signal.SIGCONT)
            time.sleep(5)

    def worker_killed(self) -> None:
        with self.ring.moving():
            time.sleep(3)
            stop([self._workers[0].process], 0)
            self._split_within(15)
            _wait_until_ready(self._start("worker"))
            time.sleep(5)

    def backlog(self) -> None:
        stop([worker.process for worker in self._workers])
        batches = self._plan.scaled(100_000) // _MOVES_AT_ONCE
        for batch in range(batches):
            if batch == batches // 2:
                self.ring.split()
            self.ring.move(_MOVES_AT_ONCE)
        with self.ring.moving():
            self._start("worker"), self._start("worker")
            self.catch_up()

    def aggregator_killed(self) -> None:
        """Before the split is published, and again after."""
        with self.ring.moving():
            for stay_dead in (partial(self._split_within, 4), partial(time.sleep, 2)):
                time.sleep(3)
                stop([self._aggregator.process], 0)
                stay_dead()
                self._aggregator = self._start("aggregate")
                self.catch_up()
            time.sleep(3)

    def _split_within(self, seconds: float) -> None:
        time.sleep(seconds / 2)
        self.ring.split()
        time.sleep(seconds / 2)

    def _start(self, role: str) -> Running:
        return self._stack.enter_context(running(self._settings, role))


FAULTS: tuple[Callable[[Trial], None], ...] = (
    Trial.live,
    Trial.worker_frozen,
    Trial.worker_killed,
    Trial.backlog,
    Trial.aggregator_killed,
)


def _wait_until_ready(member: Running) -> None:
    opener, deadline = urllib.request.build_opener(urllib.request.ProxyHandler({})), time.monotonic() + _PATIENCE
    while True:
        try:
            return opener.open(f"{member.url}/readyz", timeout=_PATIENCE).close()  # type: ignore[no-any-return]
        except urllib.error.HTTPError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def ring_row(bootstrap: str, fault: Callable[[Trial], None], plan: Plan) -> Row:
    with fresh_graph(bootstrap, {"kafka.partitions": 8}) as settings, ExitStack() as stack:
        trial = Trial(settings, stack, plan)
        fault(trial)
        trial.catch_up()
        time.sleep(3)
        verdict = trial.ring.verdict()
    work = f"The ring, {fault.__name__.replace('_', ' ')}: {trial.ring.moves:,} moves and one true split"
    results = f"{verdict.consistent} of {verdict.results} results consistent, {len(verdict.wrong)} of them wrongly"
    return Row(work, f"{verdict.splits} splits; {results}", "1 split", verdict.splits == 1 and not verdict.wrong)


def partition_rows(bootstrap: str, plan: Plan) -> Iterator[Row]:
    with fresh_graph(bootstrap, {"kafka.partitions": _MANY_PARTITIONS}) as settings, ExitStack() as stack:
        Ring(settings).move(100)
        began = time.monotonic()
        worker = stack.enter_context(running(settings, "worker"))
        _wait_until_ready(worker)
        ready = time.monotonic() - began
        aggregator = stack.enter_context(running(settings, "aggregate"))
        latest_results(settings, wait=True, timeout=_PATIENCE)
        processes = [psutil.Process(member.process.pid) for member in (worker, aggregator)]
        time.sleep(5)
        threads = descriptors = 0
        for process in processes:
            process.cpu_percent()
        for _ in range(max(5, plan.scaled(60))):
            threads, descriptors = max(threads, processes[0].num_threads()), max(descriptors, processes[0].num_fds())
            time.sleep(1)
        idle, idle_aggregator = (process.cpu_percent() for process in processes)
    work = f"One worker with {_MANY_PARTITIONS} partitions"
    yield Row(f"{work}: threads", str(threads), "100", threads < 100)
    yield Row(f"{work}: descriptors", str(descriptors), "200", descriptors < 200)
    yield Row(f"{work}: from its first start to ready", f"{ready:.1f} s", "30 s", ready < 30)
    yield Row(f"{work}: idle", f"{idle:.1f}% of a core (the aggregator {idle_aggregator:.1f}%)", "5%", idle < 5)


def run(plan: Plan) -> Iterator[Row]:
    with local_broker() as bootstrap:
        for fault in FAULTS:
            yield ring_row(bootstrap, fault, plan)
        yield from partition_rows(bootstrap, plan)
