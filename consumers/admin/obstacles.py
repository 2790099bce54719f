"""Finding the record that a partition cannot get past, and recording that it is to be skipped."""

from consumers.admin.group import running_workers
from sketchops.errors import SettingsError, SketchopsError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.skips import Skip, read_input, read_skips, record_skip
from sketchops.kafka.snapshots import latest_header
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.settings.units import format_size
from sketchops.wire.packed import MAX_PACKED_BYTES


def skip_records(settings: Settings, cluster: Cluster, partition: int, offsets: tuple[int, int] | None) -> Skip:
    """Without `offsets`, skip the first record past the partition's snapshot that is too large to be an event."""
    topics, inputs = Topics.of(settings), Inputs(settings, cluster)
    if partition >= len(inputs.places):
        raise SettingsError(f"the input has partitions 0 to {len(inputs.places) - 1}")
    # A running worker might apply the record before it hears of the skip, and a replay would then differ from it.
    if workers := running_workers(settings, cluster):
        raise SketchopsError(
            f"workers are running ({', '.join(worker.name for worker in workers)}); stop them first. One that was "
            "killed counts as running until worker.session_timeout has passed."
        )
    served = partition < (cluster.partitions(topics.snapshots) or 0)
    header = latest_header(settings, partition, cluster) if served else None
    start = max(header.end if header else 0, inputs.start_offsets([partition])[partition])
    end = inputs.end_offsets([partition], committed=True)[partition]
    first, last = offsets or _first_oversized(settings, cluster, inputs, partition, start, end)
    # An applied record stays in the snapshots, so skipping it would only make a replay differ from them.
    if first < start or last >= end:
        waiting = f"offsets {start} to {end - 1}" if start < end else "no records"
        raise SettingsError(f"partition {partition} has {waiting} left to apply, and only those can be skipped")
    if running_workers(settings, cluster):
        raise SketchopsError("a worker started in the meantime, so nothing was skipped; stop it, and try again")
    return record_skip(settings, cluster, inputs.place(partition), first, last)


def _first_oversized(
    settings: Settings, cluster: Cluster, inputs: Inputs, partition: int, start: int, end: int
) -> tuple[int, int]:
    """The range also takes in any transaction markers before the record, so that no worker need read up to it."""
    for records in read_input(settings, cluster, inputs, partition, start, end, read_skips(settings, cluster, inputs)):
        for record in records:
            if len(record) > MAX_PACKED_BYTES:
                return start, record.offset() or 0
            start = (record.offset() or 0) + 1
    raise SketchopsError(
        f"partition {partition} has no record over {format_size(MAX_PACKED_BYTES)} left to apply, so nothing was "
        "skipped. The worker's log says what holds it up; to skip other records, name them with --offsets."
    )
