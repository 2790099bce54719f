"""Kill and freeze workers, aggregators and brokers at random, under endless churn of edges and ids.

    python -m benchmarks.soak --faults 500

It exits with 0 only if every checked fingerprint is right, no result went backwards, no false split was reported, no
process ended unasked, and memory and the snapshot topics stayed flat. The report is JSON, on standard output.
"""

import itertools
import json
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from benchmarks.soak.faults import BROKER_ROLES, Brokers, Fleet
from benchmarks.soak.judge import Judge, Sample, growth
from benchmarks.soak.traffic import SoakError, Traffic
from sketchops.engine.warm import warm_kernels
from sketchops.errors import SketchopsError
from sketchops.kafka.topics import ensure_topics
from sketchops.local.broker.nodes import LocalCluster
from sketchops.local.processes import interrupt_on_termination, scratch_folder
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings

_SETTINGS = {
    "queries": ("connectivity", "min_cut"),
    "worker.heartbeat": 2,
    "worker.grace": 15,
    "worker.session_timeout": 5,
    # Not compacted, so that every round is still there when it is checked.
    "kafka.topic_config": {"results.cleanup.policy": "delete"},
    "log.level": "warning",
}
_BROKER_FAULTS = list(itertools.product(BROKER_ROLES, ("killed", "frozen")))
_FAULTS_PER_BROKER = 25


class Soak:
    def __init__(self, fleet: Fleet, brokers: Brokers, judges: dict[str, Judge]) -> None:
        self._fleet, self._brokers, self._judges = fleet, brokers, judges
        self._began = time.monotonic()
        self._broker_faults = itertools.cycle(_BROKER_FAULTS)
        self.struck = Counter[str]()

    def check(self) -> None:
        self._fleet.settle()
        for judge in self._judges.values():
            judge.check()

    def watch(self, seconds: float) -> dict[str, list[Sample]]:
        self._brokers.settle()
        self._say(f"watching memory and the snapshot topics for {seconds:g} s, with no faults")
        samples: dict[str, list[Sample]] = {graph: [] for graph in self._judges}
        until = time.monotonic() + seconds
        while time.monotonic() < until or min(map(len, samples.values())) < 3:
            for graph, judge in self._judges.items():
                samples[graph].append(judge.sample())
            self._fleet.rest(1)
        return samples

    def lone_broker_fault(self, role: str, fault: str) -> float:
        """The pause that one broker causes when nothing else is wrong. It stays away until the results move."""
        self._brokers.settle()
        self.move_on()
        with self._brokers.without(role, fault):
            self._note(f"broker {fault}", role)
            pause = self.move_on()
        self._say(f"the results paused for {pause} s")
        return pause

    def burst(self, faults: int) -> float:
        """Faults that overlap, some while a broker is away, and then a check. Returns the longest pause."""
        for done in range(0, faults, _FAULTS_PER_BROKER):
            left = min(_FAULTS_PER_BROKER, faults - done)
            if self._brokers.in_sync():
                role, fault = next(self._broker_faults)
                with self._brokers.without(role, fault):
                    self._note(f"broker {fault}", role)
                    left -= 1 + self._strike(left // 3)
            self._strike(left)
        self.check()
        pause = max(judge.take_longest_pause() for judge in self._judges.values())
        self._say(f"the fingerprints are right; the longest pause was {pause} s")
        return pause

    def move_on(self) -> float:
        """Wait for new results, and return the longest pause since the last was taken."""
        instant = time.time() + 2  # Past what may still have been on its way.
        for judge in self._judges.values():
            judge.await_instant(instant)
        return max(judge.take_longest_pause() for judge in self._judges.values())

    def _strike(self, faults: int) -> int:
        for _ in range(faults):
            self._note(self._fleet.strike())
        return faults

    def _note(self, fault: str, role: str = "") -> None:
        self.struck[fault] += 1
        self._say(f"fault {self.struck.total()}: {fault}{role and f' (the {role})'}")

    def _say(self, text: str) -> None:
        click.echo(f"{time.monotonic() - self._began:6.0f} s  {text}", err=True)


def _simulate(schedules: int) -> dict[str, int]:
    """The tests' simulation, through more schedules than the tests have time for."""
    command = [sys.executable, "-m", "tests.system.simulation", str(schedules)]
    run = subprocess.run(command, stdout=subprocess.PIPE, cwd=Path(__file__).parents[2], check=False)
    if run.returncode:
        raise SoakError("the simulation failed")
    counts: dict[str, int] = json.loads(run.stdout)
    return counts


@click.command(help=__doc__.split("\n")[0])
@click.option("--faults", default=100, type=click.IntRange(0), show_default=True, help="Faults that overlap.")
@click.option("--burst", default=25, type=click.IntRange(1), show_default=True, help="Faults between two checks.")
@click.option("--lone-faults", default=8, type=click.IntRange(0), show_default=True, help="Broker faults before them.")
@click.option("--nodes", default=3, type=click.IntRange(1, 9), show_default=True, help="Brokers.")
@click.option("--calm", default=360.0, type=click.FloatRange(6), show_default=True, help="Seconds of each watch.")
@click.option("--edges", default=10_000, type=click.IntRange(100), show_default=True, help="Live edges.")
@click.option("--rate", default=1000, type=click.IntRange(100), show_default=True, help="Most events per second.")
@click.option(
    "--ttl", default=180.0, type=click.FloatRange(0), show_default=True, help="Of a second graph; 0 for none."
)
@click.option("--schedules", default=3000, type=click.IntRange(0), show_default=True, help="Simulated, before all.")
@click.option("--workers", default=2, type=click.IntRange(1, 16), show_default=True)
@click.option("--seed", default=1, type=click.IntRange(0), show_default=True)
@click.option("--logs", type=click.Path(file_okay=False, path_type=Path), help="Keep the processes' logs here.")
def main(
    faults: int,
    burst: int,
    lone_faults: int,
    nodes: int,
    calm: float,
    edges: int,
    rate: int,
    ttl: float,
    schedules: int,
    workers: int,
    seed: int,
    logs: Path | None,
) -> None:
    simulated, began = _simulate(schedules), time.monotonic()
    with ExitStack() as stack:
        stack.enter_context(interrupt_on_termination())
        folder = stack.enter_context(scratch_folder())
        cluster = stack.enter_context(LocalCluster(folder / "kafka", nodes))
        stack.callback(cluster.kill)
        (logs := logs or folder).mkdir(parents=True, exist_ok=True)
        stack.callback((fleet := Fleet(logs, seed)).close)
        counted = with_values(Settings(graph="counted"), _SETTINGS | {"kafka.bootstrap": cluster.bootstrap})
        graphs = [counted, *([with_values(counted, {"graph": "lapsing", "sketch.ttl": ttl})] if ttl else [])]
        traffic, judges = {}, {}
        for settings in graphs:
            ensure_topics(settings)
            warm_kernels(settings)
            fleet.add(settings, *((workers, 2) if settings is counted else (1, 1)))
            flow = traffic[settings.graph] = Traffic(settings, edges, rate, seed)
            stack.enter_context(flow.flowing())
            judges[settings.graph] = Judge(settings, flow, fleet)
        soak, full_at = Soak(fleet, Brokers(cluster, graphs), judges), time.monotonic() + ttl
        soak.check()
        click.echo(f"the pipeline is up after {time.monotonic() - began:.0f} s", err=True)

        lone: dict[str, float] = {}
        for role, fault in itertools.islice(itertools.cycle(_BROKER_FAULTS), lone_faults if nodes >= 3 else 0):
            lone[f"{role} {fault}"] = max(lone.get(f"{role} {fault}", 0), soak.lone_broker_fault(role, fault))
        while time.monotonic() < full_at:  # The lapsing graph grows until its first links lapse.
            fleet.rest(1)
        before = soak.watch(calm)
        soak.move_on()
        pauses = [soak.burst(min(burst, faults - done)) for done in range(0, faults, burst)]
        after = soak.watch(calm)
        soak.check()
        for judge in judges.values():
            judge.check_a_true_split()
        if failed := [log.name for log in logs.glob("*.log") if "the live graph has failed" in log.read_text()]:
            raise SoakError(f"a live graph failed, or its fingerprint was not the sum's; see {', '.join(failed)}")

    sizes = {graph: growth(before[graph], after[graph]) for graph in judges}
    report: dict[str, Any] = {
        "seconds": round(time.monotonic() - began),
        "simulated": simulated,
        "faults": dict(soak.struck),
        "pause_after_one_broker": lone,
        "longest_pause": max([*lone.values(), *pauses], default=None),
        "longest_pause_of_each_burst": pauses,
    }
    for graph, judge in judges.items():
        rounds = {"rounds_in_order": judge.rounds, "consistent_rounds_without_a_split": judge.consistent_rounds}
        report[graph] = {"events": traffic[graph].events, "right_fingerprints": judge.checks} | rounds | sizes[graph]
    click.echo(json.dumps(report))
    if growing := [f"{name} of {graph}" for graph in sizes for name, size in sizes[graph].items() if not size["flat"]]:
        raise SoakError(f"not flat: {', '.join(growing)}")


try:
    main()
except SketchopsError as error:
    sys.exit(f"error: {error}")
