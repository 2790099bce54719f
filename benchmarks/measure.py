"""What the benchmarks share: the streams, medians of interleaved runs, and rows of results."""

from __future__ import annotations

import gc
import resource
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.generators import dense_stream, power_law_stream
from sketchops.core.batch import EventBatch

# The size of the batches that every in-process contender is fed.
BATCH = 2_000_000
# A row of a table whose columns vary, by heading.
Cells = dict[str, Any]
Clock = Callable[[], float]
_STREAMS = {
    "dense13": (dense_stream, 2**13, 20_000_000),
    "dense15": (dense_stream, 2**15, 100_000_000),
    "sparse20": (power_law_stream, 2**20, 10_000_000),
}


@dataclass(frozen=True)
class Plan:
    """`scale` shrinks every job, to try the benchmarks themselves; its figures mean nothing."""

    repeats: int = 3
    scale: float = 1.0
    graphzeppelin: Path | None = None
    plots: Path | None = None
    peers: Mapping[str, Path] = field(default_factory=dict, hash=False)
    graph: Path | None = None
    feed: Path | None = None
    events: tuple[int, ...] = (1_000, 100_000, 10_000_000)
    only: tuple[str, ...] = ()

    def scaled(self, size: int) -> int:
        return max(1, round(size * self.scale))


@dataclass(frozen=True)
class Row:
    work: str
    figure: str
    target: str = ""
    met: bool | None = None


class DisagreementError(RuntimeError):
    """Two contenders gave different answers, so their times say nothing."""


def require_agreement(work: str, answers: Mapping[str, Any]) -> None:
    if len({repr(answer) for answer in answers.values()}) != 1:
        raise DisagreementError(f"{work}: the answers differ: {dict(answers)}")


@cache
def stream(name: str, plan: Plan) -> tuple[int, EventBatch]:
    """The number of vertex ids, and the events."""
    generate, vertices, updates = _STREAMS[name]
    vertices = round(vertices * plan.scale ** (0.5 if generate is dense_stream else 1))
    return vertices, generate(vertices, plan.scaled(updates), 1)


def processor_time() -> float:
    """Of this process, and of the commands that it has run to their end."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Any], clock: Clock = time.perf_counter) -> tuple[float, Any]:
    gc.collect()
    began = clock()
    answer = work()
    return clock() - began, answer


def race(
    work: str, contenders: Mapping[str, Callable[[], Any]], repeats: int, clock: Clock = time.perf_counter
) -> dict[str, float]:
    """Median seconds of each. They take turns, so that a noisy minute hurts all alike, and they must agree."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(repeats):
        answers = {}
        for name, contender in contenders.items():
            took, answers[name] = timed(contender, clock)
            seconds[name].append(took)
        require_agreement(work, answers)
    return {name: statistics.median(times) for name, times in seconds.items()}


def ratio_row(work: str, seconds: Mapping[str, float], peer: str, target: float | None) -> Row:
    ratio = seconds[peer] / seconds["sketchops"]
    figure = f"{ratio:,.1f}x {peer} ({seconds['sketchops']:.3g} s against {seconds[peer]:.3g} s)"
    return Row(work, figure) if target is None else Row(work, figure, f"{target:g}x", ratio >= target)


def print_table(rows: Iterable[Cells]) -> None:
    """As Markdown, each row as soon as it is measured."""
    for number, row in enumerate(rows):
        if number == 0:
            print("\n| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)
