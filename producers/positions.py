"""What the positions of earlier loads mean for a file that is about to be loaded. No Kafka in here."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec
import numpy as np
import xxhash

from sketchops.core.arrays import Int32s
from sketchops.core.batch import EventBatch
from sketchops.errors import InputError
from sketchops.settings.input import InputSettings
from sketchops.settings.topic import TopicSettings
from sketchops.streams.formats.parquet import folder_parts
from sketchops.wire.loads import InputFile, Load

# Small files of changes can start alike by chance, as when one link flaps.
MIN_SHARED_EVENTS = 100
_BLOCK_BYTES = 2**20


def identify_file(path: str, options: InputSettings, mappings: Sequence[TopicSettings] = ()) -> InputFile:
    previous = None if options.previous is None else _file_digest(options.previous)
    name = os.fsencode(os.path.abspath(path)).decode(errors="backslashreplace")
    return InputFile(name, _file_digest(path), previous, _options_digest(options, mappings), options.window is not None)


def identify_stream(name: str, options: InputSettings, mappings: Sequence[TopicSettings] = ()) -> InputFile:
    label = "stream " + name.encode(errors="backslashreplace").decode()
    content = xxhash.xxh3_128_hexdigest(label.encode())
    return InputFile(label, content, None, _options_digest(options, mappings), options.window is not None)


class EventDigest:
    """A running digest of a stream of events. It does not depend on how the stream is cut into batches."""

    def __init__(self) -> None:
        self.events = 0
        self._edges, self._deltas, self._weights = (xxhash.xxh3_64() for _ in range(3))

    def add(self, batch: EventBatch, key_hashes: Int32s) -> None:
        self.events += len(batch)
        self._edges.update(np.ascontiguousarray(key_hashes, "<i4").data)
        self._deltas.update(np.ascontiguousarray(batch.deltas, "i1").data)  # Readers give only +1 and -1.
        if batch.weights is not None and (weighted := np.flatnonzero(batch.weights != 1)).size:
            places = self.events - len(batch) + weighted
            self._weights.update(np.column_stack((places, batch.weights[weighted])).astype("<f8").data)

    def hex(self) -> str:
        return xxhash.xxh3_128_hexdigest(self._edges.digest() + self._deltas.digest() + self._weights.digest())


@dataclass(frozen=True)
class Plan:
    """Publish under `id` what comes after the first `skip` events, which must have `digest`."""

    id: str
    skip: int = 0
    digest: str | None = None
    note: str | None = None


def find_earlier(loads: Sequence[Load], source: InputFile) -> Load | None:
    """The load of the same bytes under any name, or else the latest of the same path. `loads` is oldest first."""
    same_bytes = [load for load in loads if load.is_of(source)]
    same_path = [load for load in loads if (load.source.path, load.source.previous) == (source.path, source.previous)]
    return next(reversed(same_bytes or same_path), None)


def find_loaded_prefix(loads: Sequence[Load], digests: Mapping[int, str], earlier: Load | None) -> Load | None:
    """The longest load that a file starts with, unless `earlier` is as good. `digests` are of its first n events."""
    matching = [load for load in reversed(loads) if load.events and digests.get(load.events) == load.digest]
    best = max(matching, key=lambda load: (load.events, load is earlier), default=None)
    return None if best is earlier else best


def plan_after(prefix: Load, source: InputFile) -> Plan:
    """Go on from a load of another name. It keeps its own position only if its file has nothing left to publish."""
    note = (
        f"{source.path} starts with the {prefix.events:,} events that were loaded from {prefix.source.path}, "
        "so only those after them are added; --again adds them all"
    )
    exhausted = prefix.done and prefix.limit is None
    return Plan(source.id if exhausted else prefix.id, prefix.events, prefix.digest, note)


def is_due_again(loads: Sequence[Load], source: InputFile) -> bool:
    """Whether later differences have led the graph back to this difference's older dump.

    Raises if another difference has led away from it, because the two would not add up to either dump.
    """
    if source.previous is None:
        return False
    related = [load for load in loads if source.previous in (load.source.content, load.source.previous)]
    if not related or related[-1].is_of(source):
        return False
    own = next((place for place, load in enumerate(loads) if load.is_of(source)), None)
    if related[-1].source.content == source.previous:
        # The way to the older dump may only have been loaded late. A way back also leaves the newer one.
        return own is None or any(load.source.previous == source.content for load in loads[own + 1 :])
    if own is not None:
        return False
    raise InputError(
        f"the graph has already moved on from the --previous dump, to {related[-1].source.path} as it was then. "
        "Give that dump as --previous, or pass --again to publish this difference all the same."
    )


def plan_load(earlier: Load | None, source: InputFile, again: bool, total: int, digest_at_earlier: str | None) -> Plan:
    """Decide from a file's number of events, and the digest of as many of them as the earlier load published."""
    if earlier is None:
        return Plan(source.id)
    afresh = Plan(earlier.id if earlier.is_of(source) else source.id)
    if again and earlier.done:
        return afresh
    if digest_at_earlier == earlier.digest:
        return resume(earlier)
    if again:
        return afresh
    if earlier.is_of(source):
        if earlier.source.options == source.options and total < earlier.events:
            return Plan(earlier.id, earlier.events)
        raise InputError(
            f"{source.path} was already loaded with other options, as {earlier.events:,} other events. "
            "Use the same options, or another --graph, or pass --again to add these events as well."
        )
    if not earlier.done:
        raise InputError(
            f"an earlier load of {source.path} stopped after {earlier.events:,} events, and the file has changed "
            "since. Put the old file back to finish it, or pass --again to add all of this one as well."
        )
    raise InputError(
        f"{source.path} has been rewritten since it was loaded, and its old events are still in the graph. If it "
        "replaces the old file, pass that as --previous, which publishes the difference. If it holds only new events, "
        "as a log does after rotation, pass --again to add them all."
    )


def resume(earlier: Load) -> Plan:
    return Plan(earlier.id, earlier.events, earlier.digest)


def refuse_other_reading(earlier: Load, path: str) -> None:
    """For a file whose events no longer start with the loaded ones. If its bytes still do, it only grew."""
    if os.path.isdir(path):
        return
    digest, loaded = xxhash.xxh3_128(), bytes.fromhex(earlier.source.content)
    with open(path, "rb") as file:
        while line := file.readline(_BLOCK_BYTES):
            digest.update(line)
            if digest.digest() == loaded:
                raise InputError(
                    f"{path} starts with the rows that were loaded as {earlier.events:,} events, but these are now "
                    "read as other events, because of other flags or a newer release. Load it into another --graph, "
                    "or pass --again to add all of it as well."
                )


def _file_digest(path: str) -> str:
    digest = xxhash.xxh3_128()
    is_folder = os.path.isdir(path)
    for part in folder_parts(path) if is_folder else [path]:
        if is_folder:  # A subfolder's name may be a column's value.
            digest.update(os.fsencode(os.path.relpath(os.path.dirname(part), path)))
        with open(part, "rb") as file:
            while block := file.read(_BLOCK_BYTES):
                digest.update(block)
    return digest.hexdigest()


def _options_digest(options: InputSettings, mappings: Sequence[TopicSettings]) -> str:
    """Of the options that decide which events a file holds. Those left at their defaults do not count."""
    defaults = msgspec.structs.asdict(InputSettings())
    chosen = {name: value for name, value in msgspec.structs.asdict(options).items() if value != defaults[name]}
    kept = sorted((name, str(value)) for name, value in chosen.items() if name not in ("limit", "speed", "previous"))
    kept += [("mapping", str(topic.meaning())) for topic in mappings]
    return xxhash.xxh3_64_hexdigest(ascii(kept).encode())
