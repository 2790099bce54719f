"""`sketchops demo`."""

import click

from sketchops.cli.options import HTTP_FLAGS, KAFKA_FLAGS, Flag, with_settings
from sketchops.cli.output import notify, print_json, print_results
from sketchops.cli.run import keep_option, warm_up, workers_option
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings

_STORY_FLAGS = (
    Flag("--seed", "sketch.seed", "Seed of the network and of the sketch.", "N"),
    Flag("--fold", "sketch.fold", "With always, the links are kept in rows, as in the papers.", "auto|always|never"),
    Flag("--queries", "queries", "Queries to answer at the end, besides those of the story.", "A,B,C"),
)
_INTERVAL_SECONDS = 0.1


@click.command()
@workers_option
@keep_option
@click.option(
    "--pause",
    type=click.FloatRange(0, 3600),
    default=1.0,
    show_default=True,
    metavar="SECONDS",
    help="Least time from one step to the next.",
)
@with_settings(KAFKA_FLAGS, _STORY_FLAGS, HTTP_FLAGS)
def demo(settings: Settings, as_json: bool, workers: int, keep: bool, pause: float) -> None:
    """Watch a generated network lose links, split and heal, through the whole pipeline.

    Starts a local broker unless --bootstrap names a cluster. Every result is checked against the truth.
    """
    from sketchops.local.pipeline import LocalPipeline
    from sketchops.local.processes import interrupt_on_termination

    # The story fixes what is read and how it is kept. The user's settings say where it runs, and what else is asked.
    asked = [name for name in settings.queries if name not in Settings().queries]
    kept = {name: getattr(settings, name) for name in ("graph", "kafka", "http", "algorithms", "log")}
    story_settings = with_values(
        Settings(**kept),
        {
            "queries": (*Settings().queries, *asked),
            "sketch.seed": settings.sketch.seed,
            "sketch.fold": settings.sketch.fold,
            "worker.interval": _INTERVAL_SECONDS,
            "worker.lateness": _INTERVAL_SECONDS,
            "aggregator.interval": _INTERVAL_SECONDS,
        },
    )
    with interrupt_on_termination(), LocalPipeline(story_settings, workers, notify, warm_up) as pipeline:
        from sketchops.cli.demo.play import play

        results = play(pipeline, pause, as_json)
        if as_json:
            print_json(results)
        elif asked:
            print_results({name: results[name] for name in asked}, as_json)
        if keep:
            pipeline.keep_running()
