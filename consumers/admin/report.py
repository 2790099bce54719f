"""Where a graph's partitions and results stand, read from Kafka alone."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import msgspec

from consumers.admin.group import running_workers
from consumers.runtime.progress import longest_silence
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.loads import unfinished_loads
from sketchops.kafka.replication import unsafe_settings
from sketchops.kafka.results import last_round
from sketchops.kafka.snapshots import latest_header
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.wire.loads import Load
from sketchops.wire.snapshots import SnapshotHeader

_READERS = 16
_MOST_NAMED = 10


@dataclass(frozen=True)
class PartitionStatus:
    """The log is [start, end), and its snapshot reaches `offset`. `lag` is in records; a packed batch is one."""

    partition: int
    owner: str | None
    start: int
    end: int
    offset: int | None
    lag: int
    snapshot_age: float | None = None
    snapshot_bytes: int | None = None
    sketch_bytes: int | None = None
    events: int | None = None
    rejected: int | None = None
    misrouted: int | None = None
    late: int | None = None
    watermark: float | None = None
    stalled: bool = False
    topic: str = ""
    topic_partition: int = 0  # With several inputs, `partition` counts through them all.


@dataclass(frozen=True)
class ResultsStatus:
    age: float
    lag: int
    complete: bool
    consistent: bool
    as_of: float | None


@dataclass(frozen=True)
class GraphStatus:
    graph: str
    topic: str
    workers: list[str]
    lag: int
    partitions: list[PartitionStatus]
    results: ResultsStatus | None
    problems: list[str]
    notes: list[str]


def read_status(settings: Settings) -> GraphStatus:
    topics, cluster = Topics.of(settings), Cluster(settings)
    inputs = Inputs(settings, cluster)
    numbers = range(len(inputs.places))
    topic_id, served = None if inputs.replaced else inputs.id, cluster.partitions(topics.snapshots) or 0
    workers = running_workers(settings, cluster)
    owners = {place: worker.name for worker in workers for place in worker.partitions}
    with ThreadPoolExecutor(_READERS) as pool:
        found = list(pool.map(lambda n: latest_header(settings, n, cluster) if n < served else None, numbers))
    latest = None if cluster.partitions(topics.results) is None else last_round(settings, cluster)[0]
    # Asked last, so that no snapshot can be ahead of them.
    starts, ends = inputs.start_offsets(), inputs.end_offsets()
    headers = [header if header and header.input_topic_id == topic_id else None for header in found]
    partitions = [
        replace(
            _partition(n, owners.get(place), starts[n], ends[n], headers[n]),
            topic=place.topic,
            topic_partition=place.partition,
        )
        for n, place in enumerate(inputs.places)
    ]

    results, held_back = None, []
    if latest is not None and latest.envelope.round.input_topic_id == topic_id:
        envelope = latest.envelope
        behind = sum(max(0, ends[n] - envelope.offsets.get(n, starts[n])) for n in numbers)
        complete, held_back = envelope.complete and len(envelope.offsets) == len(ends), envelope.stalled
        results = ResultsStatus(_age(envelope.round.time), behind, complete, envelope.consistent, envelope.as_of)
    partitions = [
        replace(p, stalled=p.partition in held_back or _is_silent(settings, p, headers[p.partition]))
        for p in partitions
    ]
    problems = _problems(partitions, bool(workers), headers != found, results)
    if stalled := [p for p in partitions if p.stalled and (workers or p.lag)][:_MOST_NAMED]:
        committed = inputs.end_offsets([p.partition for p in stalled], committed=True)
        problems += [_describe_stall(p, committed[p.partition]) for p in stalled]
    problems += map(_describe_load, unfinished_loads(settings, cluster))
    notes = []
    if len(cluster.brokers()) > 1 or cluster.replicas(inputs.first)[0] > 1:
        problems += unsafe_settings(cluster, list(dict.fromkeys([*inputs.topic_ids, *topics.all()])))
    else:  # No setting could mend this, so it is not listed among the problems.
        notes.append("the cluster has one broker, so the topics have no replication and are lost with its disk")
    names, lag = [worker.name for worker in workers], sum(p.lag for p in partitions)
    return GraphStatus(settings.graph, inputs.first, names, lag, partitions, results, problems, notes)


def _partition(number: int, owner: str | None, start: int, end: int, header: SnapshotHeader | None) -> PartitionStatus:
    if header is None:
        return PartitionStatus(number, owner, start, end, None, end - start)
    return PartitionStatus(
        number,
        owner,
        start,
        end,
        header.end,
        lag=max(0, end - header.end),
        snapshot_age=_age(header.time),
        snapshot_bytes=header.chain_bytes,
        sketch_bytes=header.sketch_bytes,
        events=header.events,
        rejected=header.rejected,
        misrouted=header.misrouted,
        late=header.late,
        watermark=header.watermark / 1000 if header.watermark else None,
    )


def _is_silent(settings: Settings, status: PartitionStatus, header: SnapshotHeader | None) -> bool:
    """Whether records have waited for longer than any worker needs. This takes no aggregator to see."""
    if header is None or not status.lag:
        return False
    limit = longest_silence(msgspec.structs.replace(settings.worker, interval=header.interval or 1))
    # A worker that cannot read on still publishes empty snapshots, but their watermark stays where it was.
    standing = header.start == header.end and header.time - (status.watermark or header.time) > limit
    return standing or _age(header.time) > limit


def _describe_stall(status: PartitionStatus, committed_end: int) -> str:
    offset = status.start if status.offset is None else status.offset
    skip = f"stop the workers and run `sketchops skip --partition {status.partition}`"
    if committed_end <= offset < status.end:
        cause = "a producer's transaction is open there, until that producer ends it or the broker times it out"
    elif status.owner is None:
        cause = f"no worker owns it. If each one that takes it runs out of memory, {skip}"
    else:
        cause = f"see the log of its worker, {status.owner}. If a record there is too large to read, {skip}"
    return f"partition {status.partition} is stalled at offset {offset}: {cause}"


def _describe_load(load: Load) -> str:
    return (
        f"{load.source.path} is only loaded up to event {load.events:,}, so no result is consistent; if its loader has "
        f"stopped, run it again, or accept that part with `sketchops skip --load {load.id}`"
    )


def _age(moment: float) -> float:
    return round(max(0.0, time.time() - moment), 3)


def _problems(
    partitions: list[PartitionStatus], has_workers: bool, replaced: bool, results: ResultsStatus | None
) -> list[str]:
    problems = []
    if replaced:
        problems.append("the snapshots are of an earlier input topic of this name; run `sketchops reset`")
    if lost := [p.partition for p in partitions if p.start > (p.offset or 0)]:
        problems.append(f"records that no snapshot holds were trimmed from partitions {lost}; their events are lost")
    if short := [p.partition for p in partitions if p.end < (p.offset or 0)]:
        problems.append(f"the log of partitions {short} ends before their snapshots; run `sketchops reset`")
    if not has_workers:
        problems.append("no worker is running; start `sketchops worker`")
    elif unowned := [p.partition for p in partitions if p.owner is None]:
        problems.append(f"partitions {unowned} have no owner; the workers are rebalancing")
    if results is None:
        problems.append("there are no results; start `sketchops aggregate`")
    return problems
