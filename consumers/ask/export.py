"""`sketchops export`."""

import io
import logging
import os
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import TextIO

import click

from consumers.ask.source import GraphSource, graph_options
from sketchops.cli.input_options import INPUT_FLAGS
from sketchops.cli.options import KAFKA_FLAGS, SKETCH_FLAGS, with_settings
from sketchops.cli.output import announcing_compiles, notify, print_json
from sketchops.errors import SettingsError
from sketchops.exports.files import replacing_file
from sketchops.exports.names import FORMATS, TABLE_NAMES, extension_of
from sketchops.logs import printable
from sketchops.settings.root import Settings

log = logging.getLogger(__name__)


@click.command()
@click.argument("what", type=click.Choice(TABLE_NAMES))
@click.option("-o", "--output", required=True, metavar="FILE", help="The file to write; - is standard output.")
@click.option("--as", "file_format", type=click.Choice(FORMATS), help="The format, if not by the extension of -o.")
@click.option("--around", metavar="V", multiple=True, help="Only this vertex and the nearest others; may be repeated.")
@click.option("--component", metavar="V", help="Only the component of this vertex.")
@graph_options
@with_settings(KAFKA_FLAGS, SKETCH_FLAGS, INPUT_FLAGS)
def export(
    settings: Settings,
    as_json: bool,
    what: str,
    output: str,
    file_format: str | None,
    around: tuple[str, ...],
    component: str | None,
    file: str | None,
    wait: bool,
    until: str | None,
    without: tuple[str, ...],
    without_edge: tuple[tuple[str, str], ...],
    without_link: tuple[str, ...],
) -> None:
    """Write a table or a picture, from the live graph's latest snapshots, its log or --input FILE.

    \b
    edges          source,target (and weight, if the graph has weights)
    bridges        source,target,cuts_off
    cut-vertices   vertex,cuts_off
    components     vertex,component,size (and group, the lasting id, from a live graph)
    forest         source,target (and weight)
    sparsifier     source,target,weight (and the same for spectral-sparsifier)

    The extension picks the format: .csv, .graphml, .json, .parquet, or .svg for a picture.
    """
    source, file_format = GraphSource(file, wait, until), file_format or _format_of(output)
    _check_output(output, file_format, as_json, (file, settings.input.previous))
    with _opened(output) as stream, announcing_compiles():
        from sketchops.exports.writers import export_of
        from sketchops.queries.assumption import Assumption

        sketches, which = source.read(settings)
        down = Assumption.in_table(sketches.links, without, without_edge, without_link)
        view = down.checked_against(sketches.view())
        groups = source.lasting_ids(settings, sketches) if what == "components" and not down else None
        table = export_of(view, what, file_format, around, settings.answers, component, groups).write_to(stream)
    if table.doubt:
        log.warning("%s", table.doubt)
    if as_json:
        print_json({"file": output, "format": file_format, "rows": table.rows, **which, **table.quality})
    elif output != "-":
        notify(f"Wrote {'a picture' if file_format == 'svg' else f'{table.rows:,} rows'} to {output}")


def _format_of(output: str) -> str:
    extension = extension_of(output)
    if extension not in ("", "txt", *FORMATS):
        log.warning("writing CSV, since .%s is none of %s", extension, ", ".join(f".{name}" for name in FORMATS))
    return extension if extension in FORMATS else "csv"


def _check_output(output: str, file_format: str, as_json: bool, inputs: tuple[str | None, ...]) -> None:
    if as_json and output == "-":
        raise SettingsError("--json and -o - both write to standard output; give -o a file")
    if file_format == "parquet" and output == "-" and sys.stdout.isatty():
        raise SettingsError("Parquet is not text; give -o a file")
    for source in inputs:
        if source and os.path.isfile(source) and os.path.isfile(output) and os.path.samefile(source, output):
            raise SettingsError(f"-o {output} would overwrite the input; give another name")


class _Screen(io.StringIO):
    """Standard output on a terminal, which the control characters of an id could steer."""

    def write(self, text: str) -> int:
        sys.stdout.write("\n".join(map(printable, text.split("\n"))))
        return len(text)


def _opened(output: str) -> AbstractContextManager[TextIO]:
    if output != "-":
        return replacing_file(output)
    if sys.stdout.isatty():
        return nullcontext(_Screen())
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    return nullcontext(sys.stdout)
