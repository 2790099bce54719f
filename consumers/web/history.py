"""The figures that the page draws over time."""

import threading
from collections import deque

import msgspec

from consumers.runtime.round_result import Moment
from sketchops.engine.answers import Answers
from sketchops.hypergraph.queries import HypergraphCut
from sketchops.queries.connectivity import Connectivity
from sketchops.queries.min_cut import MinCut

MAX_POINTS = 3600
STEP_SECONDS = 1.0
RATE_POINTS = 3  # Snapshots arrive in bursts, so a rate is taken over a few points.


class Point(msgspec.Struct, frozen=True):
    """A figure is None where it was unknown. The two flags say whether the figures before them are certain."""

    time: float
    components: int | None
    components_certain: bool
    min_cut: float | None
    largest_min_cut: float | None
    min_cut_certain: bool
    events: int | None
    rate: float | None
    lag: float | None


class Timeline:
    def __init__(self) -> None:
        self._points: deque[Point] = deque(maxlen=MAX_POINTS)
        self._lock = threading.Lock()

    def add(self, result: Moment, answers: Answers) -> None:
        connectivity = answers.get(Connectivity)
        cut = answers.get(MinCut) or answers.get(HypergraphCut)
        point = Point(
            time=result.time,
            components=connectivity.components if connectivity else None,
            components_certain=result.complete and connectivity is not None and connectivity.certified,
            min_cut=cut.value if cut else None,
            largest_min_cut=cut.of_largest_component.value if cut else None,
            min_cut_certain=result.complete and cut is not None and cut.exact and cut.of_largest_component.exact,
            events=result.events if result.complete else None,
            rate=self._rate(result),
            lag=None if result.covers_until is None else max(0.0, result.time - result.covers_until),
        )
        with self._lock:
            if not self._points or _is_worth_keeping(self._points[-1], point):
                self._points.append(point)

    def since(self, time: float) -> list[Point]:
        with self._lock:
            points = list(self._points)
        return [point for point in points if point.time > time]

    def _rate(self, result: Moment) -> float | None:
        if not self._points or not result.complete:
            return None
        earlier = self._points[-min(RATE_POINTS, len(self._points))]
        if earlier.events is None or earlier.events > result.events or earlier.time >= result.time:
            return None
        return (result.events - earlier.events) / (result.time - earlier.time)


def _is_worth_keeping(last: Point, point: Point) -> bool:
    changed = (last.components, last.min_cut) != (point.components, point.min_cut)
    return changed or abs(point.time - last.time) >= 0.9 * STEP_SECONDS
