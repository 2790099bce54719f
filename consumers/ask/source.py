"""Where `lookup` and `export` get their graph, and the options that they share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from sketchops.cli.options import Command
from sketchops.cli.output import notify, progress_bar
from sketchops.errors import SettingsError
from sketchops.settings.root import Settings

if TYPE_CHECKING:
    from sketchops.engine.sketchset import SketchSet

_OPTIONS = (
    click.option("--input", "file", metavar="FILE", help="Read this file's events, and not the live graph."),
    click.option("--wait", is_flag=True, help="First wait until the live results cover the input's present end."),
    click.option("--until", metavar="TIME", help="The graph at this time, from the log: a date, 03:00 or '2h ago'."),
    click.option("--without", metavar="V", multiple=True, help="As if this vertex were down; may be repeated."),
    click.option("--without-edge", metavar="U V", nargs=2, multiple=True, help="As if this link were down; likewise."),
    click.option("--without-link", metavar="ID", multiple=True, help="As if the link with this id were down."),
)


def graph_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class GraphSource:
    file: str | None
    wait: bool
    until: str | None

    def __post_init__(self) -> None:
        if self.file is not None and self.until is not None:
            raise SettingsError("--until reads the log on Kafka, so it cannot go with --input")
        if self.wait and self.until is not None:
            raise SettingsError("--until reads the log itself and has nothing to wait for; leave out --wait")

    def read(self, settings: Settings) -> tuple[SketchSet, dict[str, Any]]:
        """The sketches, and the fields that say which graph they are of."""
        from sketchops.cli.ingest import live_graph, sketch_files

        when: dict[str, Any] = {}
        if self.file is not None:
            sketches = sketch_files([self.file], settings)
        elif self.until is None:
            live = live_graph(settings, self.wait)
            sketches, when = live.sketches, {"consistent": live.consistent, "as_of": live.as_of}
        else:
            sketches, when["until"] = _replayed(settings, self.until)
        return sketches, {"fingerprint": sketches.fingerprint(), **when}

    def lasting_ids(self, settings: Settings, sketches: SketchSet) -> dict[str, str] | None:
        """Each component's group, by its id, if the aggregator has given it one. Only a live graph has groups."""
        if self.file is not None or self.until is not None:
            return None
        from consumers.changes.lasting_ids import read_lasting_ids

        return read_lasting_ids(settings, sketches.view())


def _replayed(settings: Settings, until: str) -> tuple[SketchSet, str]:
    from consumers.replay.rebuild import replay_sketches
    from consumers.replay.times import format_instant, parse_instant
    from sketchops.cli.ingest import with_snapshot_settings

    instant = parse_instant(until, notify)
    with progress_bar("Replaying", "records") as advance:
        sketches = replay_sketches(with_snapshot_settings(settings), instant, notify=notify, progress=advance)
    return sketches, format_instant(instant)
