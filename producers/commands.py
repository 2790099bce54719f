"""`sketchops produce`, `tag` and `untag`."""

import signal
from dataclasses import asdict
from typing import Literal

import click

from sketchops.cli.input_options import INPUT_FLAGS
from sketchops.cli.options import KAFKA_FLAGS, PARTITION_FLAGS, SKETCH_FLAGS, with_settings
from sketchops.cli.output import announcing_compiles, notify, print_results
from sketchops.cli.phases import phase_bars
from sketchops.settings.root import Settings


@click.command()
@click.argument("file")
@click.option("--again", is_flag=True, help="Publish a file that is already loaded once more.")
@click.option("--name", metavar="NAME", help="Remember a pipe's position under this name, so that it can resume.")
@click.option(
    "--messages",
    type=click.Choice(["auto", "json", "packed"]),
    default="auto",
    help="One JSON event per message, or packed batches; auto packs all but small batches.",
)
@with_settings(KAFKA_FLAGS, PARTITION_FLAGS, INPUT_FLAGS, SKETCH_FLAGS)
def produce(
    file: str,
    again: bool,
    name: str | None,
    messages: Literal["auto", "json", "packed"],
    settings: Settings,
    as_json: bool,
) -> None:
    """Publish the events of FILE, or of - for standard input. Missing topics are created.

    A file is checked before any of it is published. If the command is stopped, run it again: it goes on where it was,
    and publishes no event twice. Of the sketch flags, only --repeats changes what is published.
    """
    from producers.loader import load_file

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Finish the open transaction, as after Ctrl-C.
    with announcing_compiles(), phase_bars() as phase:
        report = load_file(
            file,
            settings,
            again=again,
            encoding=messages,
            name=name,
            notify=notify,
            checking=phase("checking", "bytes"),
            progress=phase("publishing", "events"),
        )
    print_results(asdict(report), as_json)


@click.command()
@click.argument("name", metavar="TAG")
@click.argument("vertices", nargs=-1, required=True, metavar="VERTEX...")
@with_settings(KAFKA_FLAGS)
def tag(name: str, vertices: tuple[str, ...], settings: Settings, as_json: bool) -> None:
    """Give each VERTEX the tag TAG, such as flagged or anchor. A tag is no link, and does not lapse."""
    _publish_tags(settings, name, vertices, held=True)
    print_results({"tag": name, "tagged": len(vertices)}, as_json)


@click.command()
@click.argument("name", metavar="TAG")
@click.argument("vertices", nargs=-1, required=True, metavar="VERTEX...")
@with_settings(KAFKA_FLAGS)
def untag(name: str, vertices: tuple[str, ...], settings: Settings, as_json: bool) -> None:
    """Take the tag TAG from each VERTEX."""
    _publish_tags(settings, name, vertices, held=False)
    print_results({"tag": name, "untagged": len(vertices)}, as_json)


def _publish_tags(settings: Settings, name: str, vertices: tuple[str, ...], held: bool) -> None:
    from producers.edge_producer import EdgeProducer
    from sketchops.core.ids import id_text

    ids = list(map(id_text, vertices))
    with announcing_compiles(), EdgeProducer(settings=settings) as producer:
        for vertex in ids:
            (producer.tag if held else producer.untag)(vertex, name)
