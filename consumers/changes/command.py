"""The `changes` command."""

import json
from collections import deque
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import chain

import click
import msgspec

from consumers.changes.records import (
    Cause,
    Change,
    CutChange,
    CutValue,
    Joined,
    Merge,
    OutageChange,
    Part,
    Recovery,
    Regrouping,
    WatchChange,
)
from sketchops.cli.options import KAFKA_FLAGS, with_settings
from sketchops.cli.output import notify
from sketchops.logs import printable
from sketchops.settings.root import Settings

KINDS = ("outage", "recovery", "split", "merge", "min_cut_fell", "min_cut_rose", "watch", "joined", "left")
_SHOWN = 3


@click.command()
@click.option("--follow", "-f", is_flag=True, help="Keep printing changes as they come.")
@click.option("--last", type=click.IntRange(0, 2**40), default=20, metavar="N", show_default=True, help="Past changes.")
@click.option("--all", "everything", is_flag=True, help="Every past change that is still kept.")
@click.option("--vertex", metavar="ID", help="Only what happened to this vertex and its group.")
@click.option("--kind", "kinds", type=click.Choice(KINDS), multiple=True, help="Only this kind; may be repeated.")
@with_settings(KAFKA_FLAGS)
def changes(
    settings: Settings,
    as_json: bool,
    follow: bool,
    last: int,
    everything: bool,
    vertex: str | None,
    kinds: tuple[str, ...],
) -> None:
    """Print outages, splits, merges, moves of the min cut and broken watches. With --json, one object per line."""
    printer = _Printer(as_json, None if everything else last, follow)
    wanted = None if everything or kinds else last
    for change in _read(settings, vertex, wanted, follow, printer.caught_up):
        if not kinds or change.kind in kinds:
            printer.add(change)


def _read(
    settings: Settings, vertex: str | None, count: int | None, follow: bool, caught_up: Callable[[], None]
) -> Iterator[Change]:
    from consumers.changes.checkpoints import VertexFilter
    from consumers.changes.reading import changes_in, latest_changes, vertex_changes
    from sketchops.kafka.cluster import Cluster
    from sketchops.kafka.log import Log
    from sketchops.kafka.topics import Topics, require_topic

    cluster, topics = Cluster(settings), Topics.of(settings)
    require_topic(settings, cluster, topics.changes)
    if vertex is not None:
        require_topic(settings, cluster, topics.groups)
        found = VertexFilter(vertex)

        def tell_group() -> None:
            caught_up()
            notify(f"{vertex} is now in group {found.group}" if found.group else f"{vertex} is in no group now")

        yield from vertex_changes(settings, cluster, found, follow, tell_group)
        return
    log = Log(cluster, topics.changes)
    if count is None:
        yield from changes_in(log.records(end=(end := log.end())))
    else:
        latest, end = latest_changes(settings, cluster, count)
        yield from latest
    caught_up()
    if follow:
        yield from changes_in(chain.from_iterable(log.follow(end)))


class _Printer:
    """Holds back past changes until it is known which are the last."""

    def __init__(self, as_json: bool, last: int | None, follow: bool) -> None:
        self._as_json, self._follow = as_json, follow
        self._held: deque[Change] | None = None if last is None else deque(maxlen=last)
        self._any = False

    def add(self, change: Change) -> None:
        self._any = True
        if self._held is not None:
            self._held.append(change)
        else:
            click.echo(json.dumps(msgspec.to_builtins(change)) if self._as_json else describe(change))

    def caught_up(self) -> None:
        held, self._held = self._held or (), None
        for change in held:
            self.add(change)
        if self._follow:
            notify("waiting for changes; Ctrl-C stops")
        elif not self._any:
            notify("no changes")


def describe(change: Change) -> str:
    time = datetime.fromtimestamp(change.time, UTC).strftime("%Y-%m-%d %H:%M:%SZ")
    return printable(f"{time}  {change.kind:<12}  {_what_happened(change)}")


def _what_happened(change: Change) -> str:
    if isinstance(change, Regrouping):
        parts = _listed([_part(part) for part in change.parts], change.part_count, " + ")
        whole = f"{change.size:,}"
        omitted = f"; {change.omitted:,} smaller changes of this moment are not listed" if change.omitted else ""
        return (
            (f"{parts} -> {whole}" if isinstance(change, Merge) else f"{whole} -> {parts}") + _cause(change) + omitted
        )
    if isinstance(change, CutChange):
        scope = "" if change.scope == "graph" else " in the largest component"
        edges = [f"{u} -- {v}" for u, v in change.cut_edges]
        named = f": {_listed(edges, len(edges) + change.cut_edges_truncated, ', ')}" if edges else ""
        return f"{_value(change.before)} -> {_value(change.after)}{scope}{named}"
    if isinstance(change, WatchChange):
        now = "" if change.value is None else f"; {'now' if change.exact else 'at most'} {change.value:,.10g}"
        return f"{change.name} {'holds' if change.holds else 'is broken'} ({change.rule}{now}){_cause(change)}"
    if isinstance(change, OutageChange):
        ending = f" {change.ending.replace('_', ' ')}" if isinstance(change, Recovery) else " cut off"
        return f"#{change.id}{ending}: {describe_outage(change.size, change.members, change.flaps, change.cause)}"
    if isinstance(change, Joined):
        return f"group {change.group}, of {change.size:,} vertices"
    return f"group {change.group}; it has no link now"


def describe_outage(size: int, members: list[str], flaps: int, cause: Cause) -> str:
    why = f"; {' and '.join(cause.vertices)} lost every link" if cause.vertices else ""
    who = f"{size:,} ({_listed(members, size, ', ')})" if size else "none just now"
    return who + f", flap {flaps:,}" * bool(flaps) + why + (_cause(cause) or "; the cause is not known")


def _cause(change: Regrouping | WatchChange | Cause) -> str:
    links = [f"{link.u} -- {link.v} {link.how}" for link in change.links]
    return f": {_listed(links, change.link_count + (not change.links_complete), ', ')}" if links else ""


def _part(part: Part) -> str:
    share = f"{part.shared:,}" if part.shared == part.size else f"{part.shared:,} of {part.size:,}"
    return f"{share} ({_listed(part.members, part.shared, ', ')})"


def _value(cut: CutValue) -> str:
    return f"{cut.value:,.10g}" if cut.exact else f"about {cut.value:,.4g}"


def _listed(texts: list[str], count: int, separator: str) -> str:
    shown = texts[:_SHOWN]
    return separator.join(shown + ["..."] * (count > len(shown)))
