"""The fast lane's decisions, on a clock of the test's own."""

import threading
import weakref

from consumers.aggregator import fast_lane, survey
from consumers.aggregator.alignment import Position
from consumers.aggregator.current import CurrentGraph
from consumers.aggregator.leadership import Leadership
from consumers.aggregator.merging import Inbox
from consumers.changes.feed import ChangeFeed
from consumers.runtime.steps import Now, Sleep
from consumers.web.questions import Question
from sketchops.core.batch import EventBatch
from sketchops.live.forest import LiveForest
from sketchops.live.graph import LiveGraph
from sketchops.settings.consumers import AggregatorSettings
from sketchops.settings.watches import Watch
from sketchops.wire.snapshots import SnapshotHeader
from tests.consumers.aggregator.test_rounds import Edges
from tests.support.lanes import Lanes
from tests.support.moments import moment_of, settings_with


class SlowLive:
    """A moment takes it ten intervals."""

    is_decoding, failures, now = False, 0, 0.0

    def advance(self, arrival, moment, feed):
        self.now += 10
        return None, []


def test_a_lane_that_is_always_behind_still_restores_its_feed_and_lets_a_round_out():
    def run(count):
        nonlocal outcome
        for _ in range(count):
            step = steps.send(outcome)
            outcome = live.now if isinstance(step, Now) else outcomes.get(type(step))

    inbox, live, result = Inbox(), SlowLive(), moment_of(settings_with(), [])
    inbox.start(Edges(0), Position(consistent=True))
    fast = fast_lane.FastLane(inbox, live, AggregatorSettings(), leadership := Leadership())
    term = leadership.take()
    fast.offer(result)
    outcomes = {fast_lane.RestoreFeed: ChangeFeed(settings_with()), survey.SurveyInput: {}}
    steps, outcome = fast.run(), None
    run(100)
    assert live.now > 50 and fast.reported is result

    leadership.lose(term)
    round_of_a_demoted_leader, result = weakref.ref(result), None
    run(20)
    assert round_of_a_demoted_leader() is None


def test_on_a_backlog_the_lane_rests_until_the_end_has_come():
    def position(end, at_end):
        header = SnapshotHeader(partition=0, partitions=1, start=0, end=end, at_end=at_end, input_topic_id="", stamp={})
        return Position(headers={0: header})

    def rest_before_the_next_moment():
        nonlocal outcome
        began = live.now
        while not isinstance(step := steps.send(outcome), fast_lane.ShowLive):
            live.now += step.seconds if isinstance(step, Sleep) else 0
            outcome = live.now if isinstance(step, Now) else {survey.SurveyInput: {}}.get(type(step))
        outcome = None
        return round(live.now - began - 10)

    inbox, live = Inbox(), SlowLive()
    inbox.start(Edges(0), position(1, False))
    steps, outcome = fast_lane.FastLane(inbox, live, AggregatorSettings(), Leadership()).run(), None
    assert rest_before_the_next_moment() == 0
    inbox.add(Edges(1), position(2, False))
    assert rest_before_the_next_moment() == 40
    inbox.add(Edges(1), position(4, True))
    assert rest_before_the_next_moment() == 0


def test_after_an_error_the_live_graph_is_loaded_again_though_nothing_more_comes(monkeypatch):
    settings, inbox, shown = settings_with(), Inbox(), []
    inbox.start(moment_of(settings, ["ab"]).sketches, Position())
    steps = fast_lane.FastLane(inbox, graph := CurrentGraph(settings), AggregatorSettings(), Leadership()).run()
    step = next(steps)
    for tick in range(100):
        step = steps.send(tick / 10 if isinstance(step, Now) else None)
        if isinstance(step, fast_lane.ShowLive):
            shown.append((step.result.connectivity and step.result.connectivity.edges, graph.failures))
            if len(shown) == 1:
                monkeypatch.setattr(LiveGraph, "change", lambda *_: 1 / 0)
                inbox.add(moment_of(settings, ["bc"]).sketches, Position())
    assert shown[:3] == [(1, 0), (None, 1), (2, 0)]


def test_lookups_go_on_at_the_last_moment_while_the_live_graph_is_loaded_anew(monkeypatch):
    lanes, answers, rebuild = Lanes(settings_with()), [], LiveForest.rebuild
    lanes.moment(EventBatch.of(["a"], ["b"]), 1)

    def ask_meanwhile(forest):
        asker = threading.Thread(target=lambda: answers.append(lanes.live.look_up(Question("component", ("a",)))))
        asker.start()
        asker.join(60)
        return rebuild(forest)

    monkeypatch.setattr(LiveForest, "rebuild", ask_meanwhile)
    lanes.moment(EventBatch.of(range(100_000), range(1, 100_001)), 2)
    assert [(found["size"], bool(found["group"]), moment.as_of) for found, moment in answers] == [(2, True, 1)]


def test_the_watches_are_those_of_the_moment_that_they_come_with():
    lanes = Lanes(settings_with({"watches": (Watch("ab", ("a", "b")),)}))
    lanes.moment(EventBatch.of(["x"], ["y"]), 1)
    states = [lanes.moment(EventBatch.of(["a"], ["b"], delta), 2)[0].watches for delta in (1, -1, 1)]
    assert states == [{"ab": True}, {"ab": False}, {"ab": True}]
