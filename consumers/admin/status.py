"""`sketchops status`."""

from dataclasses import asdict

import click

from sketchops.cli.options import KAFKA_FLAGS, with_settings
from sketchops.cli.output import print_json, print_table
from sketchops.logs import printable
from sketchops.settings.root import Settings
from sketchops.settings.units import format_duration, format_size

_HEADER = ("partition", "owner", "end", "lag", "snapshot age", "snapshot size", "events", "rejected", "misrouted")


@click.command()
@with_settings(KAFKA_FLAGS)
def status(settings: Settings, as_json: bool) -> None:
    """Show each partition's owner, its lag in records, and the age and size of its snapshot."""
    from consumers.admin.report import read_status

    found = read_status(settings)
    if as_json:
        print_json(asdict(found))
        return
    rows = []
    for each in found.partitions:
        age = None if each.snapshot_age is None else format_duration(each.snapshot_age)
        size = None if each.snapshot_bytes is None else format_size(each.snapshot_bytes)
        counts = each.events, each.rejected, each.misrouted
        place = f" ({each.topic} {each.topic_partition})" * any(one.topic != found.topic for one in found.partitions)
        name = f"{each.partition}{place}{' (stalled)' * each.stalled}" if place or each.stalled else each.partition
        rows.append((name, each.owner, each.end, each.lag, age, size, *counts))
    print_table(_HEADER, rows)
    if (results := found.results) is not None:
        state = ", incomplete" if not results.complete else "" if results.consistent else ", not consistent"
        click.echo(f"\nresults: {format_duration(results.age)} old, {results.lag:,} records behind{state}")
    for problem in found.problems:
        click.echo(f"problem: {printable(problem)}")
    for note in found.notes:
        click.echo(f"note: {note}")
