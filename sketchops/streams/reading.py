"""The one reader behind every command and the library: a file in, batches of events out."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack

from msgspec.structs import asdict, replace

from sketchops.core.batch import EventBatch
from sketchops.errors import InputError, SettingsError
from sketchops.settings.input import InputSettings, Reading, Times
from sketchops.settings.root import Settings
from sketchops.settings.sketch import Mode, Repeats, SketchSettings
from sketchops.settings.topic import TopicSettings
from sketchops.streams.conversion import Converter
from sketchops.streams.formats.detect import open_table
from sketchops.streams.formats.parquet import open_folder
from sketchops.streams.messages import FormatError, counted
from sketchops.streams.source import PathLike, Progress, display_name, open_input
from sketchops.streams.table import FileTable
from sketchops.streams.windows import Window

Notify = Callable[[str], object]

_DIFFERENCE_BATCH = 1 << 20


def read_events(
    path: PathLike,
    input: InputSettings | None = None,
    *,
    notify: Notify | None = None,
    progress: Progress | None = None,
    repeats: Repeats = "count",
    times: Times = "as asked",
    mappings: Sequence[TopicSettings] = (),
) -> Iterator[EventBatch]:
    """Stream the events of a file, or of standard input for `-`, with the limit, window or difference applied.

    Every run gives the same events in the same order, each with a delta of +1 or -1. `notify` gets one line on what
    was understood, and at the end a line on any rows left out. `progress` gets the bytes done and their total, if
    known. `repeats` is the sketch's setting. With a ttl, `times` are wanted or needed even if `input` names no
    column for them. The first of the `mappings` whose fields the file has is applied.
    A bad row raises `InputError` before its batch is given out.
    """
    settings = input or InputSettings()
    notify = notify or (lambda _: None)
    mode = SketchSettings(repeats=repeats).mode
    if settings.window is not None and mode.last_wins:
        raise SettingsError(
            f"--window cannot go with repeats: {repeats}, since an old event's expiry would undo a newer one; "
            "use --ttl, under which a link lapses that long after its latest insert"
        )
    if settings.previous is not None and times != "as asked":
        raise SettingsError("--previous leaves out the unchanged links, which would lapse under a ttl; drop --previous")
    links = mode.keeps_links
    if settings.edge_id is not None and not links:
        raise SettingsError(f"--edge-id tells links apart only under --repeats replace, and repeats is {repeats}")
    reading = Reading(
        **asdict(settings), reads_links=links, times=times if links else "as asked", mappings=(*mappings,)
    )
    if settings.previous is not None:
        return _difference(path, settings.previous, reading, notify, progress, mode)
    batches = _rows_as_events(path, reading, notify, progress)
    return batches if settings.window_ms is None else _windowed(batches, settings.window_ms, path, notify)


def read_graph_events(
    path: PathLike,
    settings: Settings,
    notify: Notify | None = None,
    progress: Progress | None = None,
    may_lack_times: bool = False,
) -> Iterator[EventBatch]:
    """`read_events`, as a graph's settings ask. Under a ttl the file must have times, unless it `may_lack_times`."""
    return read_events(
        path,
        settings.input,
        notify=notify,
        progress=progress,
        repeats=settings.sketch.repeats,
        times="as asked" if settings.sketch.ttl is None else "wanted" if may_lack_times else "needed",
        mappings=settings.mappings,
    )


def _rows_as_events(
    path: PathLike, reading: Reading, notify: Notify, progress: Progress | None, *, is_dump: bool = False
) -> Iterator[EventBatch]:
    name, table = display_name(path), FileTable()
    with ExitStack() as stack:
        try:
            if path != "-" and os.path.isdir(path):
                table = open_folder(path, reading, progress)
            else:
                source = stack.enter_context(open_input(path, progress))
                if is_dump and source.head_is_all and not source.head.strip():
                    raise FormatError(
                        "it is empty, as after a failed export; a dump with no edges needs a header or comment"
                    )
                table = open_table(source, reading, progress)
            yield from _converted(table, reading, lambda line: notify(f"{name}: {line}"))
        except FormatError as error:
            place = name if error.line is None else f"{name}, {table.unit} {error.line}"
            raise InputError(f"{place}: {error}") from None


def _converted(table: FileTable, reading: Reading, notify: Notify) -> Iterator[EventBatch]:
    def tell() -> None:
        """Say what is new. After the first chunk that is rare: an accent far down a file may show its encoding."""
        if news := [phrase for phrase, is_told in reading.notes.items() if not is_told]:
            reading.notes.update(dict.fromkeys(news, True))
            notify("; ".join(news))

    converter, left, events = Converter(table, reading), reading.limit, 0
    for chunk in table.chunks if left != 0 else ():
        try:
            batch = converter.events(chunk, left)
        finally:
            tell()  # Also before an error, which a wrong guess may have caused.
        events += len(batch)
        if len(batch):
            yield batch
        left = None if left is None else left - len(batch)
        if left == 0:
            break
    if converter.skipped and not events:
        raise FormatError(f"all {counted(converter.skipped, 'row')} are bad; the first is {converter.first_skipped}")
    if converter.skipped:
        notify(f"skipped {counted(converter.skipped, 'bad row')}; the first is {converter.first_skipped}")
    if converter.without_end:
        notify(f"skipped {counted(converter.without_end, 'row')} with a missing end")
    if converter.filtered:
        notify(f"topic.where left out {counted(converter.filtered, 'row')}")
    reading.note(*["no events"] * (not events))
    tell()


def _windowed(batches: Iterator[EventBatch], duration: int, path: PathLike, notify: Notify) -> Iterator[EventBatch]:
    window, has_deletes = Window(duration), False
    for batch in batches:
        if not has_deletes and batch.deltas.min() < 0:
            has_deletes = True
            notify(
                f"{display_name(path)}: a delete counts as -1 until it leaves the window, even if its insert left first"
            )
        yield from window.advance(batch)
    if window.too_late:
        notify(f"{display_name(path)}: dropped {counted(window.too_late, 'row')} that came too late for the window")


def _difference(
    newer: PathLike, older: str, reading: Reading, notify: Notify, progress: Progress | None, mode: Mode
) -> Iterator[EventBatch]:
    from sketchops.streams.dumps import difference, link_difference

    if older == "-" == newer:
        raise SettingsError("standard input can be only one of the two dumps")
    dumps = [
        _rows_as_events(path, replace(reading, limit=None, time=None, notes={}), notify, progress, is_dump=True)
        for path in (older, newer)
    ]
    changes = link_difference(*dumps) if mode.keeps_links else difference(*dumps, count_repeats=not mode.last_wins)
    inserts = int((changes.deltas > 0).sum())
    summary = f"{counted(inserts, 'insert')} and {counted(len(changes) - inserts, 'delete')}"
    notify(f"{display_name(newer)}: {summary} since {display_name(older)}")
    changes = changes[: reading.limit]
    for start in range(0, len(changes), _DIFFERENCE_BATCH):
        yield changes[start : start + _DIFFERENCE_BATCH]
