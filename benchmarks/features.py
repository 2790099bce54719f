"""From events to components, for each kind of id, `repeats` mode, weighting and size, through each interface.

The peer is what a user would write with pandas and scipy. Both get one core, and are timed by processor time.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from benchmarks.commands import Command, analyze
from benchmarks.generators import community_feed
from benchmarks.measure import Plan, Row, processor_time, race, ratio_row
from benchmarks.pandas_peer import Answer, pandas_components
from sketchops import GraphSketch
from sketchops.local.processes import scratch_folder
from sketchops.settings.sketch import Repeats

_FIELDS = ("vertices", "edges", "components", "largest_component")


class Case(NamedTuple):
    events: int
    ids: str
    weights: str
    repeats: Repeats

    @property
    def weight(self) -> str | None:
        return "capacity" if self.weights == "weighted" else None

    @property
    def frame(self) -> Any:
        return _frame(self.events, self.ids, self.weight)


@lru_cache(1)
def _frame(events: int, ids: str, weight: str | None) -> Any:
    vertices, feed = community_feed(events, seed=7)
    rng = np.random.default_rng(7)
    names: Any = 10**9 + rng.choice(10**12, vertices, replace=False)  # Like account numbers.
    if ids == "text":
        kinds = ("sw{:x}", "core-{:x}.fra.example.net", "user.{}@example.org")
        names = pd.Series([kinds[name % 3].format(name) for name in names.tolist()]).array
    columns = {"source": names.take(feed.us), "target": names.take(feed.vs), "op": feed.deltas}
    return pd.DataFrame(columns | ({weight: feed.weights} if weight else {}))


# Given a case and a scratch folder, an interface makes the two functions that race: ours, and the peer's.
Contenders = tuple[Callable[[], Answer], Callable[[], Answer]]


def _library(case: Case, folder: Path) -> Contenders:
    def ours(frame: Any) -> Answer:
        answer = GraphSketch.from_dataframe(frame, weight=case.weight, repeats=case.repeats, threads=1).connectivity()
        return [getattr(answer, name) for name in _FIELDS]

    return partial(ours, case.frame), partial(pandas_components, case.frame, case.repeats)


def _command(case: Case, folder: Path) -> Contenders:
    """Both sides start a process and read a CSV file."""
    path = folder / f"{case.events}-{case.ids}-{case.weights}.csv"
    if not path.exists():
        for old in folder.glob("*.csv"):
            old.unlink()
        case.frame.to_csv(path, index=False)
    flags = ["--queries", "connectivity", "--threads", "1", "--repeats", case.repeats]
    ours = analyze(path, folder, *flags, *(["--weight", case.weight] if case.weight else []))
    peer = Command([sys.executable, Path(__file__).with_name("pandas_peer.py"), path, case.repeats], folder)
    return lambda: ours.connectivity(*_FIELDS), lambda: json.loads(peer.output())


INTERFACES: dict[str, Callable[[Case, Path], Contenders]] = {"library": _library, "command": _command}


def run(plan: Plan) -> Iterator[Row]:
    sizes = sorted({max(100, plan.scaled(size)) for size in plan.events})
    cases = product(sizes, ("integer", "text"), ("unweighted", "weighted"), get_args(Repeats))
    with scratch_folder() as folder:
        for case, (interface, contenders) in product(map(Case._make, cases), INTERFACES.items()):
            if set(plan.only) <= {interface, *case}:
                ours, peer = contenders(case, folder)
                ours()  # It may have kernels to compile or to load.
                work = f"{interface}, {case.events:,} events, {case.ids} ids, {case.weights}, `{case.repeats}`"
                seconds = race(work, {"sketchops": ours, "pandas and scipy": peer}, plan.repeats, processor_time)
                yield ratio_row(work, seconds, "pandas and scipy", 2)
