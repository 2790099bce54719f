"""From events to components, for each kind of id, `repeats` mode, weighting and size, through each interface.

The peer is what a user would write with pandas and scipy. The library and the command get one core, and are timed by
processor time. The pipeline has several processes, and is timed by the wall clock.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import cached_property, lru_cache, partial
from http.client import HTTPConnection
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, get_args
from urllib.parse import quote, urlsplit

import numpy as np
import pandas as pd

from benchmarks.commands import Command, analyze
from benchmarks.consumer_peer import topic_frame
from benchmarks.generators import community_feed
from benchmarks.measure import Plan, Row, processor_time, race, ratio_row, require_agreement, timed
from benchmarks.pandas_peer import Answer, pandas_components
from benchmarks.pipeline import drained, fresh_graph, local_broker
from producers import EdgeProducer
from sketchops import GraphSketch
from sketchops.kafka.topics import Topics
from sketchops.local.processes import scratch_folder
from sketchops.settings.root import Settings
from sketchops.settings.sketch import Repeats

_FIELDS = ("vertices", "edges", "components", "largest_component")
_PEER = "pandas and scipy"
_LOOKUPS = 1000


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


def _one_core(contenders: Callable[[Case, Path], Contenders], case: Case, bench: _Bench, work: str) -> Row:
    ours, peer = contenders(case, bench.folder)
    ours()  # It may have kernels to compile or to load.
    seconds = race(work, {"sketchops": ours, _PEER: peer}, bench.repeats, processor_time)
    return ratio_row(work, seconds, _PEER, 2)


def _pipeline(case: Case, bench: _Bench, work: str) -> Row:
    """From a topic of JSON events. The peer is one consumer, which gives one answer and keeps nothing for the next."""
    ours, theirs = [], []
    for _ in range(bench.repeats):
        served = bench.serve(case, anew=True)
        took, answer = timed(lambda: pandas_components(topic_frame(served.settings, case.events), case.repeats))  # noqa: B023
        require_agreement(
            work, {"sketchops": [served.results["connectivity"][name] for name in _FIELDS], _PEER: answer}
        )
        ours.append(served.seconds)
        theirs.append(took)
    return ratio_row(work, {"sketchops": median(ours), _PEER: median(theirs)}, _PEER, 2)


def _http(case: Case, bench: _Bench, work: str) -> Row:
    """One client looks up components in the aggregator, beside its `/healthz`."""
    served = bench.serve(case)
    ids = list(map(str, case.frame["source"].sample(_LOOKUPS, replace=True, random_state=1)))
    with closing(HTTPConnection(urlsplit(served.url).netloc)) as connection:

        def ask(path: str, body: str | None = None) -> bytes:
            connection.request("GET" if body is None else "POST", path, body)
            return connection.getresponse().read()

        empty, _ = timed(lambda: [ask("/healthz") for _ in ids])
        single, singles = timed(lambda: [ask(f"/api/component?vertex={quote(one)}&limit=1") for one in ids])
        batch, answers = timed(lambda: ask("/api/component", json.dumps({"vertices": ids})))
    sizes = {"singly": list(map(json.loads, singles)), "in a batch": json.loads(answers)["answers"]}
    require_agreement(work, {how: [one["size"] for one in found] for how, found in sizes.items()})
    each = f"{1e6 * single / _LOOKUPS:.0f} µs singly, and {1e6 * batch / _LOOKUPS:.1f} µs in a batch of {_LOOKUPS:,}"
    return Row(work, f"{empty / single:.2f}x the rate of `/healthz` ({each})")


class _Served(NamedTuple):
    settings: Settings
    seconds: float
    results: dict[str, Any]
    url: str


class _Bench:
    """What the cases share. The broker starts on first use, and a topic is kept for all the modes that read it."""

    def __init__(self, repeats: int, stack: ExitStack) -> None:
        self.repeats, self.folder, self._stack = repeats, stack.enter_context(scratch_folder()), stack
        self._filled: dict[tuple[Any, ...], str] = {}
        self._served: dict[Case, _Served] = {}

    @cached_property
    def _kafka(self) -> tuple[str, ExitStack, ExitStack]:
        """Its address, and what closes the present topic and the present pipeline."""
        enter = self._stack.enter_context
        return enter(local_broker()), enter(ExitStack()), enter(ExitStack())

    def stop_serving(self) -> None:
        if self._served:
            self._kafka[2].close()
            self._served = {}

    def serve(self, case: Case, anew: bool = False) -> _Served:
        bootstrap, topic, pipeline = self._kafka
        if anew or case not in self._served:
            self.stop_serving()
            if case[:3] not in self._filled:
                topic.close()
                self._filled = {case[:3]: _publish(case, topic.enter_context(fresh_graph(bootstrap, {})))}
            values = {"topic.name": self._filled[case[:3]], "sketch.repeats": case.repeats}
            settings = pipeline.enter_context(fresh_graph(bootstrap, values | {"queries": ("connectivity",)}))
            self._served = {case: _Served(settings, *pipeline.enter_context(drained(settings)))}
        return self._served[case]


def _publish(case: Case, settings: Settings) -> str:
    frame = case.frame
    with EdgeProducer(settings=settings, encoding="json") as producer:
        producer.update(frame["source"], frame["target"], frame["op"], frame.get("capacity"))
    return Topics.of(settings).edges


_INTERFACES: dict[str, Callable[[Case, _Bench, str], Row]] = {
    "library": partial(_one_core, _library),
    "command": partial(_one_core, _command),
    "pipeline": _pipeline,
    "http": _http,
}


def run(plan: Plan) -> Iterator[Row]:
    sizes = sorted({max(100, plan.scaled(size)) for size in plan.events})
    with ExitStack() as stack:
        bench = _Bench(plan.repeats, stack)
        for case in map(Case._make, product(sizes, ("integer", "text"), ("unweighted", "weighted"), get_args(Repeats))):
            for interface, measure in _INTERFACES.items():
                if set(plan.only) <= {interface, *case}:
                    work = f"{interface}, {case.events:,} events, {case.ids} ids, {case.weights}, `{case.repeats}`"
                    yield measure(case, bench, work)
            bench.stop_serving()
