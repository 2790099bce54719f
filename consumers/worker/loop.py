"""The decisions of one worker thread: which partitions it works on, and when it commits their snapshots together."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from itertools import islice

from msgspec.structs import replace

from consumers.runtime.steps import Commit, Fence, Now, Procedure, RetriableError, Sleep, StaleGenerationError
from consumers.worker.restore import MakeContents, WorkerContext, settled_extents, take_over
from consumers.worker.steps import (
    Assignment,
    Fetch,
    FindEnds,
    Published,
    ReadAssignment,
    Send,
    SendRejects,
    SendWatermarks,
    Trim,
)
from consumers.worker.task import PartitionTask
from sketchops.wire.snapshots import Watermarks

log = logging.getLogger(__name__)

MAX_STAGED_BYTES = 32 * 2**20
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 5.0
_POLL_SECONDS = 0.1
_FETCH_SECONDS = 0.25
_SWEEP_SECONDS = 1.5  # Tasks without news are looked at with each cut, and at least this often.
_STRAGGLER_SECONDS = 0.05  # How long the partitions that have reached a cut wait for the others.
_WORK_PER_COMMIT = 4
_HEARTBEATS_PER_CHECK = 4  # For a base that someone trimmed away, or a transaction that a former owner left open.
_RESTORED_TOGETHER = 64


class TaskLoop:
    """Runs the tasks of its assignment over one consumer and one transactional producer.

    Each commit names the generation of the group in which the partitions were known to be this loop's, so the broker
    refuses a former owner. After any other failure the tasks are thrown away and restored: the commit may have landed.
    """

    def __init__(self, context: WorkerContext, make_contents: MakeContents) -> None:
        self._context, self._make_contents, self._settings = context, make_contents, context.settings
        self._interval = round(1000 * context.settings.interval)
        self._tasks: dict[int, PartitionTask] = {}
        self._tokens: dict[int, object] = {}
        self._stale: set[int] = set()  # Partitions whose snapshots may hold a link whose delete is gone.
        self._retry_after = _FIRST_RETRY
        # The last cut that the wall clock had passed when the input's ends were asked for.
        self._cut: int | None = None
        self._published_cut = 0
        self._may_owe = False  # Spares an idle loop from asking every task at every turn.
        self._asked_at = self._published_at = self._measured_at = self._swept_at = self._commit_seconds = 0.0

    def run(self) -> Procedure[None]:
        while True:
            try:
                yield from Fence()
                while (yield from self._turn()):
                    pass
                return
            except RetriableError as error:
                log.warning("%s; partitions %s are going back to their last snapshots", error, sorted(self._tasks))
            self._tasks = {}
            if (yield from ReadAssignment(frozenset())).final:
                return
            yield from Sleep(self._retry_after)
            self._retry_after = min(2 * self._retry_after, _LONGEST_RETRY)

    def _turn(self) -> Procedure[bool]:
        """Do the one thing that is most pressing. Returns whether to go on."""
        assignment = yield from ReadAssignment(frozenset(self._tasks))
        owned = {} if assignment.generation is None else assignment.partitions
        self._tasks = {
            number: task for number, task in self._tasks.items() if owned.get(number) == self._tokens[number]
        }
        missing = [number for number in owned if number not in self._tasks and number not in assignment.leaving]
        now = yield from Now()
        if leaving := [
            task for task in self._tasks.values() if assignment.final or task.partition in assignment.leaving
        ]:
            for task in leaving:
                yield from task.close()
            if (yield from self._publish(assignment, closing=True)):
                for task in leaving:
                    del self._tasks[task.partition]
        elif assignment.final:
            return False
        elif self._is_time_to_publish(now):
            yield from self._publish(assignment)
        elif missing:
            missing = missing[:_RESTORED_TOGETHER]
            for task in (yield from take_over(self._context, missing, self._make_contents, self._stale)):
                self._tasks[task.partition], self._tokens[task.partition] = task, owned[task.partition]
                self._stale.discard(task.partition)
            self._cut = None
            yield from self._work((yield from Now()))
        elif self._tasks:
            yield from self._work(now)
        else:
            yield from Sleep(_POLL_SECONDS)
        return True

    def _work(self, now: float) -> Procedure[None]:
        closed_until = int(1000 * now) - round(1000 * self._settings.lateness)
        cut = closed_until - closed_until % self._interval
        touched = list(self._tasks)
        if cut != self._cut:
            # The time is read before the ends are asked for, so whatever had been written by then lies before them.
            self._cut, self._asked_at = cut, now
            for partition, end in (yield from FindEnds(list(self._tasks))).items():
                self._tasks[partition].saw_end(now, end)
        else:
            wait = min(_FETCH_SECONDS, (cut + self._interval - closed_until) / 1000)
            wait = min(wait, _STRAGGLER_SECONDS) if self._published_cut < cut else wait
            arrived = yield from Fetch({number: task.offset for number, task in self._tasks.items()}, wait)
            now = yield from Now()
            for partition, fetched in arrived.items():
                if self._tasks[partition].may_have_missed_a_delete(fetched, now):
                    del self._tasks[partition]
                    self._stale.add(partition)
                else:
                    yield from self._tasks[partition].apply(fetched, now)
            if abs(now - self._swept_at) < min(self._settings.heartbeat, _SWEEP_SECONDS):
                touched = list(arrived)
        if len(touched) == len(self._tasks):
            self._swept_at = now
        for task in filter(None, map(self._tasks.get, touched)):
            yield from task.keep_time(now)
            self._may_owe = True

    def _is_time_to_publish(self, now: float) -> bool:
        tasks = self._tasks.values()
        if not self._may_owe:
            return False
        if sum(task.staged_bytes for task in tasks) > MAX_STAGED_BYTES:
            return True
        if self._cut is None or not tasks:
            return False
        reached = self._reached_cut()
        if not any(task.owes(max(reached, self._cut), self._interval) for task in tasks):
            self._may_owe = False
            return False
        if reached >= self._cut and reached != self._published_cut:
            return True
        rested = abs(now - self._published_at) >= _WORK_PER_COMMIT * self._commit_seconds
        return rested and abs(now - self._asked_at) >= min(_STRAGGLER_SECONDS, self._settings.interval / 2)

    def _reached_cut(self) -> int:
        return min(task.watermark for task in self._tasks.values()) // self._interval * self._interval

    def _publish(self, assignment: Assignment, closing: bool = False) -> Procedure[bool]:
        """Commit the staged snapshots, and tell the other partitions' watermarks. Returns whether that was done."""
        began = yield from Now()
        # Asked after the records were read, so they cannot have come from a topic that was made anew in between, and
        # no watermark passes the first record of an added partition unnoticed.
        identity = yield from self._context.identify(thorough=any(task.staged for task in self._tasks.values()))
        for task in self._tasks.values():
            self._context.check_partitions(task.partitions, identity)
            task.partitions = identity.partitions
        if not closing and abs(began - self._measured_at) >= _HEARTBEATS_PER_CHECK * self._settings.heartbeat:
            for partition, extent in (yield from settled_extents(list(self._tasks))).items():
                self._tasks[partition].log.starts_at(extent.snapshots_start)
                self._tasks[partition].keeps_deletes = extent.keeps_deletes
            self._measured_at = began
        if staged := [task for task in self._tasks.values() if task.staged]:
            try:
                yield from self._commit(staged, assignment, began)
            except StaleGenerationError as error:
                log.debug("the group has moved on (%s); committing again once this worker has heard how", error)
                yield from Sleep(_POLL_SECONDS)
                return False
        yield from self._tell_watermarks(identity.partitions)
        now = yield from Now()
        self._published_at, self._commit_seconds, self._published_cut = now, abs(now - began), self._reached_cut()
        self._retry_after = _FIRST_RETRY
        older_than = now - self._settings.grace
        if not closing and (trims := {t.partition: at for t in staged if (at := t.log.take_trim(older_than))}):
            yield from Trim(trims)
        return True

    def _commit(self, tasks: Sequence[PartitionTask], assignment: Assignment, began: float) -> Procedure[None]:
        snapshots = [
            (replace(header, partitions=task.partitions), sections)
            for task in tasks
            for header, sections in task.staged
        ]
        positions = iter((yield from Send(snapshots)))
        if rejects := [message for task in tasks for message in task.staged_rejects]:
            yield from SendRejects(rejects)
        yield from Commit({task.partition: task.staged[-1][0].end for task in tasks}, assignment.generation)
        now = yield from Now()
        for task in tasks:
            task.committed(list(islice(positions, len(task.staged))), now)
        yield from Published([header for header, _ in snapshots], now - began)

    def _tell_watermarks(self, partitions: int) -> Procedure[None]:
        if risen := [task for task in self._tasks.values() if task.watermark > task.told]:
            # Any snapshot partition would do, since the aggregator reads them all. A lost record is made up for soon.
            risen[0].log.add_watermarks(len(risen))
            yield from SendWatermarks(risen[0].partition, Watermarks(partitions, [task.mark for task in risen]))
            for task in risen:
                task.told = task.watermark
