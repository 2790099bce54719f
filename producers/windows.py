"""Refuses the windowed loads that would leave a wrong graph.

A window is made of deletes that one run of the loader adds to the events that it reads. They suit only a graph that
counts its repeats, and no later run adds those that are still due when this one ends.
"""

from collections.abc import Sequence

from sketchops.errors import SettingsError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.snapshots import latest_header
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.settings.sketch import MODES
from sketchops.wire.loads import InputFile, Load

_CURE = "give the workers and the aggregator --ttl, and publish with --time and no --window"


def refuse_window_where_the_last_event_wins(settings: Settings, cluster: Cluster) -> None:
    """The workers may have other settings than the loader, so their snapshots are asked too."""
    has_snapshots = cluster.partitions(Topics.of(settings).snapshots) is not None
    header = latest_header(settings, 0, cluster) if has_snapshots else None
    for repeats in (settings.sketch.repeats, header and header.stamp.get("repeats")):
        if repeats in MODES and MODES[repeats].last_wins:
            raise SettingsError(
                f"--window cannot go into {settings.graph}, which has repeats: {repeats}, since an old event's expiry "
                f"would end a link that a newer one keeps up; {_CURE}"
            )


def refuse_second_window(source: InputFile, loads: Sequence[Load]) -> None:
    # Older positions do not say whether they had a window, but the same options show it.
    for load in loads:
        if load.events and (load.source.windowed or load.source.options == source.options):
            raise SettingsError(
                f"{load.source.path} was published with --window, and a second windowed run would leave the last edges "
                f"of that one live for ever. To let edges lapse across runs, {_CURE}. Or append the new rows to that "
                "file and publish it again; or pass --again to go on all the same."
            )
