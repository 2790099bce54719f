"""`sketchops erase`."""

from dataclasses import asdict

import click

from sketchops.cli.options import KAFKA_FLAGS, SKETCH_FLAGS, with_settings
from sketchops.cli.output import notify, print_json, print_table
from sketchops.errors import SketchopsError
from sketchops.settings.root import Settings


@click.command()
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@click.option("--check", is_flag=True, help="Erase nothing, and only say where the ids remain.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, 86_400),
    default=120,
    metavar="SECONDS",
    help="How long to wait for the workers' new bases. The default is 120.",
)
@with_settings(KAFKA_FLAGS, SKETCH_FLAGS)
def erase(ids: tuple[str, ...], check: bool, timeout: float, settings: Settings, as_json: bool) -> None:
    """End every link of these vertices, have their ids purged, and say which topics still hold them and until when.

    Name each id that identifies the person, as the answers spell it: `sketchops erase user:7 email:ann@example.com`.
    """
    from consumers.admin.remains import await_bases, remains
    from sketchops.cli.ingest import with_snapshot_settings
    from sketchops.core.ids import id_text
    from sketchops.kafka.cluster import Cluster
    from sketchops.kafka.erasures import write_erasures

    names, settings, waiting = list(dict.fromkeys(map(id_text, ids))), with_snapshot_settings(settings), []
    with Cluster(settings) as cluster:
        if not check:
            erasures = write_erasures(settings, cluster, names)
            notify("The erasure is written. Waiting for the workers' new bases.")
            waiting = await_bases(settings, cluster, erasures, timeout)
        found = remains(settings, cluster, names)
    if as_json:
        outcome = {} if check else {"erased": len(names), "waiting_for": waiting}
        print_json({"graph": settings.graph, **outcome, "remains": list(map(asdict, found))})
    elif found:
        rows = [(one.topic, "yes" if one.searched else "maybe", one.until or "no date", one.why) for one in found]
        print_table(("topic", "holds them", "until", "why"), rows)
    else:
        click.echo("No topic of the graph holds these ids.")
    if waiting:
        raise SketchopsError(
            f"the erasure is written, but after {timeout:g} s these partitions have no new base: "
            f"{', '.join(map(str, waiting[:20]))}. Their workers purge the ids once they run and have caught up; "
            "`sketchops status` shows them, and `sketchops erase --check` looks again."
        )
