"""What the aggregator's rounds say and send, with the test as their clock and their broker."""

import pytest

from consumers.aggregator import fast_lane, leadership, merging, rounds, survey
from consumers.aggregator.alignment import Aligner
from consumers.aggregator.merging import Inbox
from consumers.aggregator.sparsifier import Sending
from consumers.changes.feed import ChangeFeed
from consumers.runtime.round_result import LiveResult, RoundResult
from consumers.runtime.steps import Now, ReadSnapshots, RetriableError, Sleep, SnapshotRecords, drive
from sketchops.engine.answers import Answers
from sketchops.errors import SketchopsError
from sketchops.queries.sparsifier import Sparsifier
from sketchops.settings.consumers import AggregatorSettings
from sketchops.settings.root import Settings
from sketchops.wire.chain import Provenance
from sketchops.wire.snapshots import Snapshot, SnapshotHeader, encode_snapshot


class Edges:
    def __init__(self, count):
        self.count = count

    def merge(self, other):
        self.count += other.count


class Stage:
    """It is also the graph of a real fast lane, which moves on whenever the rounds sleep."""

    is_decoding, failures = False, 0

    def __init__(self, partitions=1, **values):
        self.now, self.ends = 0.0, dict.fromkeys(range(partitions), 0)
        self.shown, self.sent, self.answers = [], [], 0
        self.loading, self.rival_beats, self.leadership = None, True, leadership.Leadership()
        self.answer_seconds, self._partitions, self._slept = 0, partitions, False
        self.edges_seconds = self._edges = self._version = 0
        self.inbox, self.aligner, settings = Inbox(), Aligner({}, 10, 0.0), AggregatorSettings(**values)
        self.inbox.start(Edges(0), self.aligner.position())
        self._fast = fast_lane.FastLane(self.inbox, self, settings, self.leadership)
        self._fast.offer = lambda result: setattr(self._fast, "reported", result)
        self._fast_steps, self._rounds = self._fast.run(), rounds.Rounds(self._fast, settings, self.leadership)

    def advance(self, arrival, moment, feed):
        if arrival.sketches is not None:
            self._edges, self._version = self._edges + arrival.sketches.count, self._version + 1
        return LiveResult(**vars(moment) | {"version": self._version}, fingerprint=self._edges, connectivity=None), []

    def arrive(self, end, edges=None, partition=0, at_end=True):
        fields = {"partition": partition, "partitions": self._partitions, "input_topic_id": "", "stamp": {}}
        header = SnapshotHeader(start=0, end=end, at_end=at_end, clock=end, watermark=end + 1, **fields)
        self.aligner.offer(Snapshot(header, 0, {} if edges is None else {"edges": edges}))
        self._align()

    def _align(self):
        self.aligner.tick(self.now)
        for snapshots in self.aligner.release():
            counts = [snapshot.sections["edges"] for snapshot in snapshots if snapshot.sections]
            self.inbox.add(Edges(sum(counts)) if counts else None, self.aligner.position())
        if self.aligner.position().settling:
            self.inbox.add(None, self.aligner.position())

    def _run_fast_lane(self):
        step = next(self._fast_steps)
        while not isinstance(step, Sleep):
            try:
                step = self._fast_steps.send(self._perform(step))
            except RetriableError as error:
                step = self._fast_steps.throw(error)

    def run(self, seconds):
        until, self._slept = self.now + seconds, False
        drive(self._rounds.run(), self._perform, lambda: self.now >= until and self._slept)

    def _perform(self, step):
        self._slept = False
        match step:
            case Now():
                return self.now
            case Sleep(seconds):
                self.now += min(max(seconds, 0.001), 0.05)
                self._align()
                self._run_fast_lane()
                self._slept = True
            case rounds.Answer(wanted):
                live, self.answers, self.now = self._fast.latest, self.answers + 1, self.now + self.answer_seconds
                answers = Answers(live.fingerprint, {"sparsifier": Sparsifier.summary(edges=self._edges)})
                return rounds.Answered(
                    RoundResult(**live.position(), answers=answers, largest_members=[]), wanted(self._edges, live)
                )
            case survey.SurveyInput():
                if self.ends is None:
                    raise RetriableError("no answer")
                return dict(self.ends)
            case survey.CheckLoads():
                return self.loading
            case fast_lane.RestoreFeed():
                return ChangeFeed(Settings())
            case leadership.ReadHeartbeat():
                return leadership.Beat(self.now // 2, 0) if self.rival_beats else None
            case rounds.ReadLastRound() if self.sent:
                return rounds.RoundMark(self.sent[-1].number, self.sent[-1].result.offsets)
            case rounds.Show(result):
                self.shown.append(result)
            case rounds.SendRound():
                self.sent.append(step)
                self.now += self.edges_seconds * (step.sending is not Sending.NOTHING)


def test_a_result_is_complete_only_with_every_partition():
    stage = Stage(partitions=2)
    stage.run(2)
    assert stage.shown and not stage.shown[-1].complete and not stage.sent
    stage.arrive(0)
    stage.run(9)
    assert not stage.sent
    stage.run(3)
    stage.arrive(0, partition=1)
    stage.run(2)
    assert [(step.result.complete, step.result.caught_up) for step in stage.sent] == [(False, False), (True, True)]


def test_an_idle_graph_is_confirmed_but_neither_queried_nor_published_again():
    stage = Stage()
    stage.arrive(0)
    stage.run(1)
    stage.arrive(0)
    stage.run(10)
    assert (stage.answers, len(stage.sent)) == (1, 1) and len(stage.shown) >= 10


def test_no_result_is_consistent_while_a_load_is_half_applied():
    stage = Stage()
    stage.arrive(0)
    for stage.loading in ("/dump.csv", None):
        stage.run(3)
    assert [step.result.consistent for step in stage.sent] == [False, True]


@pytest.mark.parametrize("failure", ["stops beating", "stands still behind"])
def test_a_standby_waits_while_the_leader_is_alive_and_keeps_up_and_no_longer(failure):
    stage = Stage(takeover=10)
    stage.arrive(0)
    stage.run(2)
    stage.leadership.lose(stage.leadership.term)
    stage.run(60)
    assert stage._rounds.standby
    stage.rival_beats = failure != "stops beating"
    stage.arrive(1, 1)
    stage.run(8)
    assert stage._rounds.standby
    stage.run(5)
    assert not stage._rounds.standby


def test_a_result_is_not_caught_up_while_the_broker_does_not_say_where_the_input_ends():
    stage = Stage()
    stage.arrive(0)
    stage.ends = None
    stage.run(2)
    assert stage.shown[-1].complete and not stage.shown[-1].caught_up


def test_the_topic_hears_that_a_result_is_caught_up_once_the_broker_says_so():
    stage = Stage()
    stage.arrive(0)
    for stage.ends in (None, {0: 0}, None, {0: 0}):
        stage.run(3)
    assert [step.result.caught_up for step in stage.sent] == [False, True]


@pytest.mark.parametrize("following", [False, True])
def test_partitions_added_under_repeats_ignore_never_reach_the_sum(following):
    provenance, total = Provenance("", {"repeats": "ignore"}), Inbox()
    merger = merging.Merger(total, provenance, lambda snapshots: Edges(0), 10)

    def log(partition):
        fields = {"partition": partition, "partitions": partition + 1, "input_topic_id": "", "stamp": provenance.stamp}
        return SnapshotRecords(list(enumerate(encode_snapshot(SnapshotHeader(start=0, end=1, **fields), {}, 1))), 1)

    def perform(step):
        match step:
            case Now():
                return 0.0
            case merging.SurveySnapshots():
                return {0: (0, 1), 1: (0, 0 if following else 1)}
            case ReadSnapshots(partition):
                return log(partition)
            case merging.FollowSnapshots():
                return {1: log(1)}

    with pytest.raises(SketchopsError, match="from 1 to 2 partitions"):
        drive(merger.run(), perform, lambda: total.position is not None and 1 in total.position.offsets)


def test_covers_until_is_the_last_time_at_which_the_input_ended_within_the_result():
    stage = Stage()
    stage.arrive(0)
    for end in (0, 10, 20):
        stage.ends = {0: end}
        stage.run(5)
    assert 3.5 < stage.shown[-1].covers_until <= 5.1
    stage.arrive(15, 1)
    stage.run(2)
    assert 8.5 < stage.shown[-1].covers_until <= 10.2 and stage.shown[-1].partitions[0].lag == 5


def test_with_a_whole_core_slow_queries_rest_only_while_workers_are_catching_up():
    stage = Stage(query_share=1)
    stage.arrive(0)
    stage.run(100)
    stage.answer_seconds = 10
    stage.arrive(1, 1, at_end=False)
    stage.run(11)
    stage.arrive(2, 1, at_end=False)
    stage.run(35)
    assert stage.answers == 2
    stage.arrive(3, 1)
    stage.run(1)
    assert stage.answers == 3


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_rounds_keep_to_their_share_of_a_core(share):
    stage = Stage(query_share=share)
    stage.answer_seconds = 3
    while stage.now < 600:
        stage.arrive(round(10 * stage.now) + 1, 1)
        stage.run(0.5)
    assert stage.answers * 3 / stage.now == pytest.approx(share, rel=0.1)


def sparsifier_times(edges, **settings):
    stage = Stage(**settings)
    for second in range(70):
        stage.arrive(second + 1, 1 if second else edges)
        stage.run(1)
    assert sum(step.fresh for step in stage.sent) == 70
    assert all(step.sending is not Sending.NOTHING for step in stage.sent) == settings.get("publish_sparsifier", True)
    return [step.result.time for step in stage.sent if step.sending is Sending.COPY]


def test_the_sparsifier_goes_out_at_a_pace_that_suits_its_size():
    assert len(sparsifier_times(100)) == 70
    assert len(sparsifier_times(100_000)) == 3
    assert 10 <= len(sparsifier_times(100_000, sparsifier_interval=5)) <= 14
    assert len(sparsifier_times(10**7)) == 1
    assert len(sparsifier_times(10**7, sparsifier_interval=30)) == 3
    assert sparsifier_times(100, publish_sparsifier=False) == []


def test_a_large_sparsifier_follows_the_last_change_once():
    stage = Stage()
    stage.arrive(1, 100_000)
    stage.run(2)
    stage.arrive(2, 1)
    stage.run(90)
    assert [(step.fresh, step.sending is Sending.COPY) for step in stage.sent] == [
        (True, True),
        (True, False),
        (False, True),
    ]


@pytest.mark.parametrize(("edges_seconds", "rounds_with_changes"), [(0.01, 59), (0.7, 2)])
def test_dear_changes_of_the_sparsifier_do_not_slow_the_rounds(edges_seconds, rounds_with_changes):
    stage = Stage()
    stage.answer_seconds, stage.edges_seconds = 0.2, edges_seconds
    for second in range(1, 61):
        stage.arrive(second, 1_000_000 if second == 1 else 1)
        stage.run(second - stage.now)
    assert len(stage.sent) >= 58 and sum(step.sending is Sending.CHANGES for step in stage.sent) == rounds_with_changes
    stage.run(30)
    assert [step for step in stage.sent if step.sending is Sending.CHANGES][-1].result.offsets == {0: 60}
