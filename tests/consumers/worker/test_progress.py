"""Which pauses of a partition are stalls, and which of those a restart could mend."""

import pytest

from consumers.runtime.progress import StallDetector
from sketchops.settings.consumers import WorkerSettings


def idle(progress, _):
    progress.saw_ends({0: 10})


def slow_backlog(progress, second):
    progress.saw_ends({0: 10**9})
    progress.read(0, 10 + second, False)


def restore_loop(progress, second):
    progress.restored(0, 10)
    slow_backlog(progress, second)


def unreadable(progress, _):
    progress.saw_ends({0: 20})


def open_transaction(progress, _):
    progress.saw_ends({0: 20})
    progress.read(0, 10, True)


def outage(progress, second):
    if second < 5:
        unreadable(progress, second)


def just_after_an_outage(progress, second):
    if not 5 < second < 95:
        unreadable(progress, second)


def mended(progress, second):
    restore_loop(progress, second) if second < 90 else progress.published(0, 20)


def handed_over(progress, second):
    unreadable(progress, second)
    progress.keep_only([0] if second < 90 else [])


@pytest.mark.parametrize(
    ("story", "stuck"),
    [
        *((story, []) for story in (idle, slow_backlog, just_after_an_outage, mended, handed_over)),
        *((story, [False]) for story in (open_transaction, outage)),
        *((story, [True]) for story in (restore_loop, unreadable)),
    ],
)
def test_a_hundred_seconds(story, stuck):
    second = 0
    progress = StallDetector(WorkerSettings(), lambda: second)
    progress.restored(0, 10)
    for second in range(100):
        story(progress, second)
    assert [stall.stuck for stall in progress.stalls()] == stuck
    assert all(str(stall).startswith("partition 0 is stalled at offset 10, for 99 s") for stall in progress.stalls())
