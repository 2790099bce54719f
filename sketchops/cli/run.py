"""`sketchops run`."""

import os
import time

import click

from sketchops.cli.input_options import INPUT_FLAGS
from sketchops.cli.options import (
    EXACT_MST_FLAGS,
    HTTP_FLAGS,
    KAFKA_FLAGS,
    PARTITION_FLAGS,
    SKETCH_FLAGS,
    with_settings,
)
from sketchops.cli.output import announcing_compiles, notify, print_results, progress_bar
from sketchops.engine.answers import answer_or_unavailable
from sketchops.errors import InputError
from sketchops.settings.root import Settings

workers_option = click.option(
    "--workers", type=click.IntRange(1, 64), default=2, show_default=True, metavar="N", help="Worker processes."
)
keep_option = click.option("--keep", is_flag=True, help="Leave the pipeline and its page running until Ctrl-C.")


def warm_up(settings: Settings) -> None:
    from sketchops.engine.warm import warm_kernels
    from sketchops.wire.events import warm_decoder

    with announcing_compiles():
        warm_kernels(settings)
        warm_decoder(settings)


@click.command()
@click.argument("file")
@workers_option
@keep_option
@with_settings(KAFKA_FLAGS, PARTITION_FLAGS, SKETCH_FLAGS, EXACT_MST_FLAGS, INPUT_FLAGS, HTTP_FLAGS)
def run(settings: Settings, as_json: bool, file: str, workers: int, keep: bool) -> None:
    """Send the events in FILE (- is standard input) through the whole pipeline, and print the final results.

    Starts a local broker unless --bootstrap names a cluster, then a producer, the workers and an aggregator, and
    stops them all at the end. On a named cluster the topics are temporary unless --graph names the graph.
    """
    from sketchops.kafka.results import latest_results
    from sketchops.local.pipeline import LocalPipeline
    from sketchops.local.processes import interrupt_on_termination

    for path in (file, settings.input.previous):
        if path not in (None, "-") and not os.access(path, os.R_OK):
            raise InputError(f"cannot read {path}: there is no such file, or no permission to read it")
    reread = None
    if settings.answers.exact_mst or "spanner" in settings.queries:
        from sketchops.cli.ingest import further_passes

        reread = further_passes(file, settings)
    # A kept graph may have an older round at these offsets, with other queries.
    began = time.time()
    with interrupt_on_termination(), LocalPipeline(settings, workers, notify, warm_up) as pipeline:
        pipeline.start_producer(file)
        notify(f"The live page is at {pipeline.page_url()}")
        pipeline.await_producer()
        with progress_bar("Sketching", "records") as advance:

            def on_wait(done: int, total: int) -> None:
                advance(done, total)
                pipeline.check()

            results = latest_results(pipeline.settings, wait=True, on_wait=on_wait, published_after=began)
        pipeline.check()
        if reread is not None:
            from sketchops.kafka.snapshots import read_live_sketches

            with announcing_compiles():
                sketches = read_live_sketches(pipeline.settings)
                for name in {"mst", "spanner"}.intersection(settings.queries):
                    results[name] = answer_or_unavailable(name, sketches, reread).to_json()
        print_results(results, as_json)
        if keep:
            pipeline.keep_running()
