"""Run sketchops beside its peers, check that their answers agree, and print a table of medians."""

from __future__ import annotations

import compileall
import platform
from collections.abc import Iterator
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import click

from benchmarks.measure import Plan, Row
from sketchops.core.threads import available_cores
from sketchops.engine.warm import warm_kernels
from sketchops.settings.root import Settings

SUITES = {
    "feed": "feed:run",
    "features": "features:run",
    "ingest": "ingest:run",
    "commands": "commands:run",
    "memory": "memory:run",
    "queries": "queries:run",
    "min_cut": "min_cut:run",
    "bulk": "bulk:run",
    "pipeline": "pipeline:run",
    "latency": "pipeline:run_latency",
    "links": "links:run",
    "mapping": "mapping:run",
    "live": "live:run",
    "lanes": "lanes:run",
    "watches": "watches:run",
    "lookups": "lookups:run",
    "moments": "moments:run",
    "scaling": "queries:run_scaling",
    "accuracy": "accuracy:run",
    "textbook": "textbook:run",
}
_FILE = click.Path(exists=True, dir_okay=False, resolve_path=True, path_type=Path)


def rows_of(suite: str, plan: Plan) -> Iterator[Row]:
    module, function = SUITES[suite].split(":")
    rows: Iterator[Row] = getattr(import_module(f"benchmarks.{module}"), function)(plan)
    return rows


@click.command(help=f"{__doc__} SUITES, by default all: {', '.join(SUITES)}.")
@click.argument("suites", nargs=-1, type=click.Choice(list(SUITES)), metavar="[SUITES]...")
@click.option("--repeats", default=3, type=click.IntRange(1), help="Runs behind each median.")
@click.option("--scale", default=1.0, type=click.FloatRange(0.001, 1), help="Shrink every job, to try the scripts.")
@click.option("--events", multiple=True, default=Plan.events, help="A size for the features suite.")
@click.option("--only", multiple=True, help="Keep the features' rows with this word, such as library, text or replace.")
@click.option(
    "--graphzeppelin",
    type=_FILE,
    envvar="GRAPHZEPPELIN",
    help="GraphZeppelin's process_stream binary.",
)
@click.option("--idtree", type=_FILE, help="A program that applies updates with the idtree crate.")
@click.option("--dndtree", type=_FILE, help="The same with the dndtree crate.")
@click.option("--graph", type=_FILE, help="A real graph, whose size the memory suite adds.")
@click.option("--feed", type=_FILE, help="A real file of inserts and deletes, for the feed suite.")
@click.option("--plots", type=click.Path(file_okay=False, path_type=Path), help="Write the plots to this folder.")
def main(
    suites: tuple[str, ...],
    repeats: int,
    scale: float,
    graphzeppelin: Path | None,
    plots: Path | None,
    graph: Path | None,
    feed: Path | None,
    events: tuple[int, ...],
    only: tuple[str, ...],
    **peers: Path | None,
) -> None:
    programs = {name: path for name, path in peers.items() if path}
    plan = Plan(repeats, scale, graphzeppelin, plots, programs, graph, feed, events, only)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy", "igraph"))
    click.echo(f"{available_cores()} cores, Python {platform.python_version()}, {libraries}\n")
    for package in ("sketchops", "consumers", "producers"):  # As pip does on installing, even if Python may not.
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    warm_kernels(Settings())
    click.echo("| Work | Measured | Target | Met |\n|---|---|---|---|")
    for suite in suites or SUITES:
        for row in rows_of(suite, plan):
            click.echo(
                f"| {row.work} | {row.figure} | {row.target} | {({True: 'yes', False: 'no', None: ''})[row.met]} |"
            )


if __name__ == "__main__":
    main()
