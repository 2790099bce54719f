"""Whole commands, from process start to exit: `analyze` against scipy and GraphZeppelin, and start-up."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median

import psutil

from benchmarks.measure import Plan, Row, processor_time, race, ratio_row, stream
from benchmarks.peers import scipy_components, write_binary_stream
from sketchops.core.threads import available_cores
from sketchops.local.processes import scratch_folder

_SKETCHOPS = [sys.executable, "-m", "sketchops"]
_MIB = 2**20


class Command:
    """Runs a command, and keeps the highest peak of resident memory over its runs."""

    def __init__(self, arguments: Sequence[object], folder: Path) -> None:
        self._arguments, self._folder = list(map(str, arguments)), folder
        self.peak_bytes = 0

    def output(self) -> str:
        with (self._folder / "output").open("w+") as output:
            process = psutil.Popen(self._arguments, stdout=output, stderr=subprocess.DEVNULL, cwd=self._folder)
            # The peak that the system reports at exit would include this large process, from before the exec.
            while process.poll() is None:
                try:
                    self.peak_bytes = max(self.peak_bytes, process.memory_info().rss)
                except psutil.NoSuchProcess:
                    break
                time.sleep(0.01)
            if process.wait():
                raise RuntimeError(f"{' '.join(self._arguments)} exited with status {process.returncode}")
            output.seek(0)
            return output.read()

    def connectivity(self, *fields: str) -> list[int]:
        answer = json.loads(self.output())["connectivity"]
        return [answer[field] for field in fields]


def analyze(path: Path, folder: Path, *flags: str) -> Command:
    return Command([*_SKETCHOPS, "analyze", path, "--json", *flags], folder)


def run(plan: Plan) -> Iterator[Row]:
    with scratch_folder() as folder:
        yield from _start_up(plan, folder)
        yield from _dense(plan, folder)


def _dense(plan: Plan, folder: Path) -> Iterator[Row]:
    vertices, events = stream("dense15", plan)
    path = folder / "dense15.data"
    write_binary_stream(path, vertices, events)
    ours = analyze(path, folder, "--queries", "connectivity")
    rows = analyze(path, folder, "--queries", "connectivity", "--fold", "always")
    for command in (ours, rows):
        command.output()
    contenders: dict[str, Callable[[], int]] = {
        "sketchops": lambda: ours.connectivity("components")[0],
        "rows": lambda: rows.connectivity("components")[0],
        "scipy": lambda: scipy_components(vertices, events)[1],
    }
    theirs = Command([plan.graphzeppelin, path, 1, available_cores(), 1], folder)
    their_seconds = []

    def graphzeppelin() -> int:
        # Its own clock for the inserts, which is in its favour: start-up, the query and an idle second are left out.
        output = theirs.output()
        their_seconds.append(float(re.findall(r"Total insertion time\(sec\):\s*(\S+)", output)[-1]))
        return int(re.findall(r"Connected Components:\s*(\d+)", output)[-1])

    if plan.graphzeppelin:
        contenders["GraphZeppelin"] = graphzeppelin
    seconds = race("dense15 from a file", contenders, plan.repeats)
    work = "dense15, the whole `analyze --queries connectivity`, all cores"
    yield ratio_row(work, seconds, "scipy", 4)
    if plan.graphzeppelin:
        seconds["GraphZeppelin"] = median(their_seconds)
        yield ratio_row("dense15, the same", seconds, "GraphZeppelin", 10)
        yield ratio_row(
            "The same with `--fold always`", seconds | {"sketchops": seconds["rows"]}, "GraphZeppelin", None
        )
    peaks = {"by default": ours, "with `--fold always`": rows} | ({"in GraphZeppelin": theirs} if their_seconds else {})
    figure = ", ".join(f"{command.peak_bytes / _MIB:.0f} MiB {how}" for how, command in peaks.items())
    yield Row("dense15, the peak resident memory", figure)


def _start_up(plan: Plan, folder: Path) -> Iterator[Row]:
    path = folder / "small.csv"
    path.write_text(
        "source,target\n" + "".join(f"n{i},n{(i * step + 1) % 500}\n" for i in range(500) for step in (1, 7))
    )
    for work, command, target in (
        ("`--help`", Command([*_SKETCHOPS, "--help"], folder), 0.2),
        ("`analyze` of 1,000 edges", analyze(path, folder), 0.6),
    ):
        command.output()
        seconds = race(work, {"sketchops": command.output}, 2 * plan.repeats + 1, processor_time)["sketchops"]
        yield Row(f"{work}, warm cache", f"{seconds:.2f} s", f"{target} s", seconds <= target)
