"""The sketches of files or of the live graph, in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sketchops.cli.output import notify, progress_bar
from sketchops.core.batch import EventBatch
from sketchops.engine.hints import repeats_hint
from sketchops.engine.query_table import EXTRA_SKETCHES, QUERIES
from sketchops.engine.sketchset import SketchSet
from sketchops.engine.stamp import stamp
from sketchops.errors import SettingsError
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.settings.schema import value_of
from sketchops.streams.pacing import paced
from sketchops.streams.reading import read_graph_events
from sketchops.streams.source import is_rereadable

if TYPE_CHECKING:
    from sketchops.kafka.live_graph import LatestGraph


def sketch_files(files: Sequence[str], settings: Settings) -> SketchSet:
    """Apply each batch on a second thread while this one reads the next."""
    sketches = SketchSet(settings)
    batches = (batch for file in files for batch in _read(file, settings, "Reading", notify))
    applier = ThreadPoolExecutor(1, "ingest")
    applying: Future[EventBatch] | None = None
    try:
        for batch in paced(batches, settings.input.speed):
            if applying is not None:
                applying.result()
            applying = applier.submit(sketches.apply, batch)
        if applying is not None:
            applying.result()
    finally:
        applier.shutdown(wait=False)
    if not settings.hypergraph and (hint := repeats_hint(sketches)):
        notify(hint)
    return sketches


def live_graph(settings: Settings, wait: bool) -> LatestGraph:
    """The graph as its snapshots have it; with `wait`, once the results cover the input's present end."""
    from sketchops.kafka.live_graph import read_live_graph
    from sketchops.kafka.results import latest_results

    if wait:
        with progress_bar("Waiting for the results", "records") as advance:
            latest_results(settings, wait=True, on_wait=advance)
    return read_live_graph(with_snapshot_settings(settings))


def with_snapshot_settings(settings: Settings) -> Settings:
    """Settings that are at their defaults take the values that the snapshots were built with."""
    from sketchops.kafka.snapshots import stored_stamp

    ours, theirs = stamp(settings), stored_stamp(settings)
    if theirs is None:
        return settings
    stored = {f"sketch.{name}": theirs.get(name) for name in ("seed", "weight_ratio", "repeats", "ttl")}
    if theirs.get("forgets_deletes") and not isinstance(settings.topic, tuple):  # A list speaks for itself.
        stored["topic.trust_keys"] = True
    if hypergraph := theirs.get("hypergraph"):
        stored |= {"hypergraph": True, "algorithms.matching_k": hypergraph["matching_k"]}
    if theirs.get("fold") == "never":
        stored["sketch.fold"] = "never"
    if settings.sketch.k is None and settings.sketch.epsilon is None and theirs.get("cells") != ours["cells"]:
        stored["sketch.cells"] = theirs.get("cells")
    queries = list(settings.queries)
    for extra in EXTRA_SKETCHES:
        if (parameters := theirs.get("extra_sketches", {}).get(extra.name)) is not None:
            query = next(name for name, query in QUERIES.items() if extra in query.extras)
            queries += [query] * (query not in queries)
            stored |= {f"algorithms.{extra.switch}": True} if extra.switch else {}
            stored |= {f"algorithms.{extra.keys[argument]}": value for argument, value in parameters.items()}
    unset = {key: value for key, value in stored.items() if value_of(settings, key) == value_of(Settings(), key)}
    return with_values(settings, unset | {"queries": tuple(queries)})


def further_passes(file: str, settings: Settings) -> Callable[[], Iterable[EventBatch]] | None:
    """What reads the file again, for an exact mst that one pass cannot give, or for a spanner after deletes."""
    is_needed = settings.answers.exact_mst and "mst" in settings.queries and settings.sketch.weight_ratio
    if not is_needed and not ("spanner" in settings.queries and is_rereadable(file)):
        return None
    if not is_rereadable(file):
        raise SettingsError("--exact-mst reads the input more than once, so it needs a file; save the input first")
    return partial(_read, file, settings, "Rereading", None)


def _read(file: str, settings: Settings, verb: str, tell: Callable[[str], None] | None) -> Iterator[EventBatch]:
    with progress_bar(f"{verb} {'standard input' if file == '-' else Path(file).name}") as advance:
        yield from read_graph_events(file, settings, tell, advance)
