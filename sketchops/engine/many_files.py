"""The sketches of many files, made by the workers of a Dask cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from msgspec.structs import replace

from sketchops.bulk.history import History
from sketchops.bulk.tree import Load, SketchBytes, for_one_task, import_dask, sum_in_tree
from sketchops.engine.hints import repeats_hint
from sketchops.engine.sketchset import GRAPH_SECTION, SketchSet
from sketchops.errors import InputError, SettingsError, SketchopsError
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings
from sketchops.streams.reading import read_graph_events

Notify = Callable[[str], object]


def sketch_on_cluster(files: Sequence[str], settings: Settings, scheduler: str, notify: Notify) -> SketchSet:
    """The files' events in the order given. A relative path starts at this process's directory."""
    if "-" in files:
        raise SettingsError("the workers cannot read standard input; save it to a file that they can open")
    dask, paths = import_dask("dask"), [os.path.abspath(file) for file in files]
    # A cluster has no use for passwords, so it gets only what the mappings mean, and no section on a connection.
    topics = tuple(replace(TopicSettings.from_meaning(topic.meaning()), name=topic.name) for topic in settings.topics)
    private = {"kafka": Settings().kafka, "http": Settings().http, "topic": topics if len(topics) > 1 else topics[0]}
    shipped = replace(settings, sketch=for_one_task(settings.sketch), **private)
    sketch = dask.delayed(partial(_sketch_file, settings=shipped))
    with _connected(scheduler) as client:
        if not (sizes := _sizes_by_worker(client, paths)):
            notify(f"Waiting for a worker to join {scheduler}")
        parts = []
        for number, path in enumerate(paths):
            hosts = hosts_for(path, {worker: seen[number] for worker, seen in sizes.items()})
            with dask.annotate(**({"workers": hosts} if hosts else {})):
                parts.append(sketch(path))
        total: SketchBytes = client.compute(sum_in_tree(_loader(shipped), parts), optimize_graph=False).result()
    for note in total.notes:
        notify(note)
    # Where the last event wins, the layered sketch never folds, and is the only one.
    sections = {GRAPH_SECTION: total.sections[GRAPH_SECTION]} if settings.sketch.mode.last_wins else total.sections
    sketches = SketchSet.from_sections(settings, sections)
    if not settings.hypergraph and (hint := repeats_hint(sketches)):
        notify(hint)
    return sketches


def hosts_for(path: str, sizes: Mapping[str, int | None]) -> list[str] | None:
    """The hosts that have the file, from its size at each worker's address; None if any worker may read it.

    Hosts are named and not workers, so that a worker which is started again can take over.
    """
    found = {worker: size for worker, size in sizes.items() if size is not None}
    if sizes and not found:
        raise InputError(f"{path}: no worker has such a file")
    if len(set(found.values())) > 1:
        raise InputError(f"{path}: the workers have different files at this path; give each part a name of its own")
    return None if len(found) == len(sizes) else sorted({str(urlsplit(worker).hostname) for worker in found})


@contextmanager
def _connected(scheduler: str) -> Iterator[Any]:
    distributed = import_dask("distributed")
    try:
        client = distributed.Client(scheduler, set_as_default=False, name="sketchops")
    except ValueError as error:
        raise SettingsError(f"--scheduler takes an address such as tcp://HOST:8786: {error}") from None
    except OSError as error:
        raise SketchopsError(f"cannot reach the Dask scheduler: {error}") from None
    try:
        yield client
    except distributed.KilledWorker as error:
        raise SketchopsError(
            f"{error.allowed_failures + 1} workers died while they ran one task, most likely for want of memory; "
            "give each worker more, or fewer threads"
        ) from None
    except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
        raise SketchopsError(f"the Dask scheduler at {scheduler} stopped or gave up the work: {error}") from None
    finally:
        client.close()


def _loader(settings: Settings) -> Load:
    if settings.sketch.mode.last_wins:
        return partial(History.from_sections, settings.sketch)
    return partial(SketchSet.from_sections, settings)


def _sizes_by_worker(client: Any, paths: Sequence[str]) -> dict[str, Sequence[int | None]]:
    """A worker that dies meanwhile is left out."""
    replies = client.run(_sizes, paths, on_error="return")
    for worker, reply in replies.items():
        # A failed import arrives as a plain Exception. Tasks that it cannot import would bring that worker down.
        if isinstance(reply, Exception) and not isinstance(reply, OSError):
            raise SettingsError(f"the worker {worker} needs this version of sketchops[dask] installed: {reply}")
    return {worker: reply for worker, reply in replies.items() if not isinstance(reply, OSError)}


def _sizes(paths: Sequence[str]) -> list[int | None]:
    """A folder of Parquet files has no size of its own that would be the same on every machine."""
    return [os.path.getsize(path) if os.path.isfile(path) else 0 if os.path.isdir(path) else None for path in paths]


def _sketch_file(path: str, settings: Settings) -> SketchBytes:
    sketch, notes = settings.sketch, list[str]()
    target = History(sketch) if sketch.mode.last_wins else SketchSet(settings)
    for batch in read_graph_events(path, settings, notes.append):
        target.apply(batch)
    return SketchBytes(target.to_sections(), tuple(notes))
