"""Publishing a file's events once each, however often the loader is killed and run again."""

import os
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from producers.positions import (
    MIN_SHARED_EVENTS,
    EventDigest,
    Plan,
    find_earlier,
    find_loaded_prefix,
    identify_file,
    identify_stream,
    is_due_again,
    plan_after,
    plan_load,
    refuse_other_reading,
    resume,
)
from producers.publisher import PublishError, check_publishable
from producers.records import Encoding
from producers.transactions import CommitQueue, LoadWriter, Portion
from producers.windows import refuse_second_window, refuse_window_where_the_last_event_wins
from sketchops.core.batch import EventBatch
from sketchops.errors import InputError, SettingsError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.loads import read_loads
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.settings.root import Settings
from sketchops.streams.pacing import paced
from sketchops.streams.reading import Notify, read_graph_events
from sketchops.streams.source import Progress, is_rereadable
from sketchops.wire.keys import key_hashes
from sketchops.wire.loads import InputFile, Load

# A transaction holds at most twice this many events, so that it ends well within its timeout.
_CHUNK_EVENTS = {"auto": 2**19, "packed": 2**19, "json": 2**15}


@dataclass(frozen=True)
class LoadReport:
    """Of the source's `events`, this run `published` some, and `skipped` those that earlier runs had."""

    topic: str
    events: int
    published: int
    skipped: int


def load_file(
    path: str | os.PathLike[str],
    settings: Settings,
    *,
    again: bool = False,
    encoding: Encoding = "auto",
    name: str | None = None,
    notify: Notify | None = None,
    checking: Progress | None = None,
    progress: Progress | None = None,
) -> LoadReport:
    """Publish the events of a file, or of `-` for standard input, as `settings.input` reads them.

    A file is first checked whole, and only what no earlier run has published is sent. A pipe is published as it comes,
    and is remembered only if it has a `name`. `checking` is told bytes read, and `progress` events published.
    """
    load = _Loader(os.fspath(path), settings, encoding, notify or (lambda line: None))
    try:
        return load.run(again, name, checking, progress or (lambda done, total: None))
    finally:
        load.close()


class _Loader:
    def __init__(self, path: str, settings: Settings, encoding: Encoding, notify: Notify) -> None:
        self._path, self._settings, self._encoding, self._notify = path, settings, encoding, notify
        self._topic = Topics.of(settings).edges
        self._cluster = Cluster(settings)
        self._writer: LoadWriter | None = None
        self._topic_id = ""
        self._loads: list[Load] = []
        self._replaces: Load | None = None
        self._resumable = True
        self._again = False

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None

    def run(self, again: bool, name: str | None, checking: Progress | None, progress: Progress) -> LoadReport:
        options, self._again = self._settings.input, again
        paths = [path for path in (self._path, options.previous) if path is not None]
        for path in paths:
            _require_readable(path)
        is_file = all(map(is_rereadable, paths))
        if is_file and name is not None:
            raise SettingsError("--name is for pipes and standard input; a file is known by its content")
        source = identify_file(self._path, options, self._settings.mappings) if is_file else None
        check_publishable(self._settings, self._cluster)
        if options.window is not None:
            refuse_window_where_the_last_event_wins(self._settings, self._cluster)
        ensure_topics(self._settings, self._cluster, roles=["loads"])
        self._topic_id = self._cluster.topic_id(self._topic)
        if source is not None:
            return self._load_file(source, again, checking, progress)
        if name is None:
            # A piped difference is one change too, and a window must be known to later runs. So these need a
            # position, under an id that no later run resumes.
            once, self._resumable = uuid.uuid4().hex, False
            if options.previous is not None:
                source = InputFile(f"stream {self._path}", once, once, once)
            elif options.window is not None:
                source = InputFile(f"stream {self._path}", once, None, once, windowed=True)
                self._claim(source)
            return self._publish(source, Plan(once), None, progress)
        source = identify_stream(name, options, self._settings.mappings)
        earlier = find_earlier(self._claim(source), source)
        plan = Plan(source.id) if earlier is None or (again and earlier.done) else resume(earlier)
        return self._publish(source, plan, None, progress)

    def _load_file(self, source: InputFile, again: bool, checking: Progress | None, progress: Progress) -> LoadReport:
        loads = self._claim(source)
        earlier, again = find_earlier(loads, source), again or is_due_again(loads, source)
        if earlier is not None and earlier.done and not again:
            same_reading = earlier.source.options == source.options and earlier.limit == self._settings.input.limit
            if earlier.source.id == source.id and same_reading:
                return self._already_loaded(earlier.events)
        known = again or source.previous is not None or (earlier is not None and earlier.is_of(source))
        candidates = [] if known else [load for load in loads if load.source.previous is None]
        total, digests = self._check({load.events for load in (earlier, *candidates) if load is not None}, checking)
        prefix = find_loaded_prefix(candidates, digests, earlier)
        if prefix is not None and prefix.events >= MIN_SHARED_EVENTS:
            self._fence(prefix.id)
            if prefix not in read_loads(self._settings, self._cluster, self._topic_id):  # It was still running.
                return self._load_file(source, again, checking, progress)
            return self._publish(source, plan_after(prefix, source), total, progress)
        digest_at_earlier = None if earlier is None else digests.get(earlier.events)
        if earlier is not None and not known:
            self._refuse_short_limit(earlier, total)
            if earlier.done and digest_at_earlier != earlier.digest:
                refuse_other_reading(earlier, self._path)
        plan, self._replaces = plan_load(earlier, source, again, total, digest_at_earlier), earlier
        if prefix is not None:
            self._notify(
                f"{self._path} starts like {prefix.source.path}, which is loaded; but with under "
                f"{MIN_SHARED_EVENTS} events in common it counts as another file, and they are added again"
            )
        finished = earlier is not None and earlier.done and earlier.is_of(source) and plan.digest is not None
        if plan.skip > total or (plan.skip == total and finished):
            return self._already_loaded(total)
        return self._publish(source, plan, total, progress)

    def _refuse_short_limit(self, earlier: Load, total: int) -> None:
        limit = self._settings.input.limit
        if limit is not None and limit <= total < earlier.events and limit != earlier.limit:
            raise InputError(
                f"{earlier.events:,} events were loaded from {self._path}, which has changed since, and --limit reads "
                "too few to tell whether it only grew. Raise the limit, or pass --again to add these events as well."
            )

    def _already_loaded(self, events: int) -> LoadReport:
        self._notify(f"{self._path} is already loaded into {self._topic}; --again adds its events once more")
        return LoadReport(self._topic, events, 0, events)

    def _claim(self, source: InputFile) -> list[Load]:
        """The positions of all loads, read once no other run can move this source's."""
        load_id = source.id
        while True:
            self._fence(load_id)
            loads = self._loads = read_loads(self._settings, self._cluster, self._topic_id)
            earlier = find_earlier(loads, source)
            if earlier is None or earlier.id == load_id:
                return loads
            load_id = earlier.id

    def _fence(self, load_id: str) -> LoadWriter:
        if self._writer is None or self._writer.load_id != load_id:
            self.close()
            self._writer = LoadWriter(self._settings, self._cluster, self._encoding, load_id)
        return self._writer

    def _read(self, notify: Notify | None, progress: Progress | None = None) -> Iterable[EventBatch]:
        return read_graph_events(self._path, self._settings, notify, progress, may_lack_times=True)

    def _check(self, prefixes: Iterable[int], progress: Progress | None) -> tuple[int, dict[int, str]]:
        """Read every row. Returns the number of events, and the digest of the first n for each n in `prefixes`."""
        total, digest = 0, EventDigest()
        digests, wanted = {0: digest.hex()}, sorted(set(prefixes) - {0}, reverse=True)
        for batch in self._read(self._notify, progress):
            start, total = total, total + len(batch)
            while wanted and digest.events < total:
                part = batch[digest.events - start : wanted[-1] - start]
                digest.add(part, key_hashes(part))
                if digest.events == wanted[-1]:
                    digests[wanted.pop()] = digest.hex()
        return total, digests

    def _publish(self, source: InputFile | None, plan: Plan, total: int | None, progress: Progress) -> LoadReport:
        if source is not None and source.windowed and not plan.skip and not self._again:
            refuse_second_window(source, self._loads)
        writer, digest, size = (
            self._fence(plan.id),
            EventDigest(),
            _CHUNK_EVENTS["json" if self._settings.hypergraph else self._encoding],
        )
        if source is not None and plan.note is not None:
            self._refuse_race(source)
        if plan.note or plan.skip:
            self._notify(plan.note or f"going on after the {plan.skip:,} events that are already published")
        options = self._settings.input
        # A file or a dump's difference is one change. What is played at a speed or piped is a stream of them.
        whole = options.speed is None and (total is not None or options.previous is not None)
        unfinished = [load for load in self._loads if load.open_span and (load.id == plan.id or load is self._replaces)]
        span = writer.open_span(unfinished)

        def chunk(batch: EventBatch, last: bool = False) -> Portion:
            hashes = key_hashes(batch)
            digest.add(batch, hashes)
            if source is None:
                return Portion(batch, hashes, None)
            load = Load(
                id=plan.id,
                topic_id=self._topic_id,
                source=source,
                limit=options.limit,
                events=digest.events,
                digest=digest.hex(),
                done=last or digest.events == total,
                span=span if whole else None,
            )
            return Portion(batch, hashes, load)

        batches = _first(self._read(self._notify if total is None else None), total, self._path)
        queue = CommitQueue(writer.commit, size, fill=whole)
        try:
            with queue:
                for batch in paced(self._unpublished(batches, plan, digest), options.speed):
                    for start in range(0, len(batch), size):
                        queue.put(chunk(batch[start : start + size]))
                        progress(plan.skip + queue.committed, total)
                if source is not None and total in (None, plan.skip):
                    queue.put(chunk(EventBatch.of([], []), last=True))
        except (InputError, PublishError) as error:
            sent = f"Kafka has confirmed the first {plan.skip + queue.committed:,} events."
            rerun = " Running the command again goes on from there." if self._resumable else ""
            raise type(error)(f"{error}\n{sent}{rerun}") from None
        return LoadReport(self._topic, digest.events, queue.committed, plan.skip)

    def _refuse_race(self, source: InputFile) -> None:
        """While the file was checked under an earlier load's id, another run may have begun it under the new one."""
        if any(load.is_of(source) for load in read_loads(self._settings, self._cluster, self._topic_id)):
            raise PublishError(f"another run began to load {self._path} meanwhile; run the command again to finish it")

    def _unpublished(self, batches: Iterable[EventBatch], plan: Plan, digest: EventDigest) -> Iterator[EventBatch]:
        """Pass over the published events, making sure that they are the same ones."""
        batches = iter(batches)
        rest = EventBatch.of([], [])
        while digest.events < plan.skip and (batch := next(batches, None)) is not None:
            head, rest = batch[: plan.skip - digest.events], batch[plan.skip - digest.events :]
            digest.add(head, key_hashes(head))
        if plan.skip and (digest.events, digest.hex()) != (plan.skip, plan.digest):
            raise InputError(f"{self._path} does not start with the events published from it; nothing was added")
        if len(rest):
            yield rest
        yield from batches


def _first(batches: Iterable[EventBatch], count: int | None, path: str) -> Iterator[EventBatch]:
    """Rows that were appended after the check wait for the next run."""
    if count is None:
        yield from batches
        return
    batches = iter(batches)
    while count > 0:
        if (batch := next(batches, None)) is None:
            raise InputError(f"{path} became shorter while it was being loaded")
        yield batch[:count]
        count -= len(batch)


def _require_readable(path: str) -> None:
    if path != "-" and not os.access(path, os.R_OK):
        cause = "no permission" if os.path.exists(path) else "no such file"
        raise InputError(f"cannot read {path}: {cause}")
