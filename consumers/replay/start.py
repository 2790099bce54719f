"""Where a replay starts when the log has been trimmed: at a snapshot that holds what is gone."""

from dataclasses import dataclass, field
from time import time_ns

from consumers.replay.log import LogRange
from consumers.replay.times import format_instant
from sketchops.engine.stamp import stamp
from sketchops.errors import IncompatibleSketchError, SketchopsError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.snapshots import read_snapshots
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.wire.chain import Chain, InputReplacedError, Provenance
from sketchops.wire.snapshots import Snapshot, SnapshotHeader


class TrimmedLogError(SketchopsError):
    """The log has lost records that the replay needs, and no snapshot stands in for them."""


@dataclass
class Start:
    """The snapshots to begin with, by partition. `time` is when the newest was taken, in epoch milliseconds."""

    snapshots: dict[int, list[Snapshot]] = field(default_factory=dict)
    headers: dict[int, SnapshotHeader] = field(default_factory=dict)

    @property
    def time(self) -> int | None:
        return max((_taken_at(header) for header in self.headers.values()), default=None)


def find_start(settings: Settings, cluster: Cluster, log: LogRange, earliest_time: int | None, series: bool) -> Start:
    """For each trimmed partition, the oldest snapshot that reaches its log. `earliest_time` is the first one wanted."""
    start, now = Start(), time_ns() // 10**6
    wanted = earliest_time if earliest_time is not None else 0 if series else now
    for partition, first in log.inputs.start_offsets().items():
        if first == 0 or log.ends[partition] == 0:
            continue
        spare = log.spare_retention[log.inputs.place(partition).topic]
        if spare is not None and wanted >= now - spare:
            log.starts[partition] = first  # The records that expired are of links that had lapsed by then.
            continue
        trimmed = f"{log.inputs.describe(partition)} was trimmed to offset {first}"
        chain = _oldest_reaching(settings, cluster, partition, first)
        if (header := chain.header) is None:
            raise TrimmedLogError(
                f"{trimmed}, and no snapshot holds the records before that, so a replay would leave their events out. "
                "Load the edges again into a new graph, and keep retention.ms=-1 on its input."
            )
        _check_provenance(settings, log.inputs, chain, trimmed)
        if header.end > log.ends[partition]:
            raise TrimmedLogError(
                f"{trimmed}, and its oldest snapshot is at offset {header.end}; ask for that or later."
            )
        # A snapshot does not say how old its events are, only that none is newer than itself.
        if earliest_time is not None and _taken_at(header) > earliest_time:
            taken = format_instant(_taken_at(header))
            raise TrimmedLogError(f"{trimmed}, and its oldest snapshot is from {taken}; ask for that time or later.")
        start.snapshots[partition], start.headers[partition] = chain.snapshots, header
    return start


def _taken_at(header: SnapshotHeader) -> int:
    return int(header.time * 1000) + 1


def _oldest_reaching(settings: Settings, cluster: Cluster, partition: int, offset: int) -> Chain:
    chain = Chain()
    if partition < (cluster.partitions(Topics.of(settings).snapshots) or 0):
        for snapshot in read_snapshots(settings, partition, cluster):
            chain.add(snapshot)
            if chain.end >= offset:
                return chain
    return Chain()


def _check_provenance(settings: Settings, inputs: Inputs, chain: Chain, trimmed: str) -> None:
    provenance = Provenance.of(inputs.id, stamp(settings))
    try:
        inputs.check_topics()
        inputs.check_mappings()
        for snapshot in chain.snapshots:
            provenance.check(snapshot.header)
    except InputReplacedError:
        raise TrimmedLogError(f"{trimmed}, and its snapshots are of an earlier topic of that name.") from None
    except IncompatibleSketchError as error:
        difference = str(error).partition(". ")[0]
        raise IncompatibleSketchError(
            f"{trimmed}, so the replay must start from a snapshot. But {difference}. Use the live graph's settings."
        ) from None
