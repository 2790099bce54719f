"""Plays the story through a running pipeline, one line of results for each step."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import click

from sketchops.cli.demo.network import REGIONS, ROUTERS_PER_REGION, DemoNetwork, Scene, Truth
from sketchops.cli.output import notify, progress_bar
from sketchops.errors import SettingsError, SketchopsError
from sketchops.graph import GraphSketch
from sketchops.kafka.results import follow_results
from sketchops.kafka.topics import Topics
from sketchops.local.pipeline import LocalPipeline
from sketchops.logs import logs_are_json

_ROW = "{:<31} {:>8} {:>10} {:>7}  {}"
_NAMED_LINKS = 2


def play(pipeline: LocalPipeline, pause: float, as_json: bool) -> dict[str, Any]:
    """The last results, with a summary of each step under `steps`. Raises if any result was wrong."""
    settings = pipeline.settings
    if any(pipeline.cluster.end_offsets(Topics.of(settings).edges).values()):
        raise SettingsError(f"the graph {settings.graph} has events already; give the demo a new --graph, or none")

    def show(line: str) -> None:
        if as_json and logs_are_json():
            notify(click.unstyle(line))
        else:
            click.echo(line, err=as_json)

    network = DemoNetwork(settings.sketch.seed)
    feed = pipeline.start_producer("-", quiet=True, stdin=subprocess.PIPE).stdin
    assert feed is not None
    show(
        f"\n{len(REGIONS)} regions ({', '.join(REGIONS)}) of {ROUTERS_PER_REGION} densely meshed routers hang together"
    )
    show("by a few long links. Those fail, while thousands of local links come and go.")
    steps: list[dict[str, Any]] = []
    faults: list[str] = []
    sent, began = 0, -pause
    arriving = follow_results(settings, idle=True)
    for step in network.story():
        truth = network.truth()
        time.sleep(max(0.0, began + pause - time.monotonic()))
        began = time.monotonic()
        _send(feed, network, step, header=not sent)
        if not sent:  # The first events are on their way while the aggregator starts.
            show(f"Watch it live at {click.style(pipeline.page_url(), bold=True)}\n")
            show(click.style(_ROW.format("", "events", "components", "min cut", "weakest links"), bold=True))
        sent += step.deltas.size
        results = _await_events(pipeline, arriving, sent)
        faults += [f"after {step.caption!r}: {fault}" for fault in disagreements(results, truth)]
        steps.append(_summary(step, results))
        show(_row(steps[-1], results["min_cut"].get("cut_edges", [])))
    feed.close()
    pipeline.await_producer()

    survivors = GraphSketch.from_settings(settings.sketch)
    survivors.update(*network.live_links())
    if survivors.fingerprint() != results["fingerprint"]:
        faults.append("the fingerprint is not that of the links that are up: an event was lost or doubled")
    if faults:
        raise SketchopsError("\n".join(["the results differ from the truth", *faults]))
    show(f"\nThe sketch holds these {network.link_count:,} links in {survivors.nbytes / 1e6:.1f} MB.")
    show(f"The sparsifier stands for them with {results['sparsifier']['edges']:,} weighted edges.")
    show(
        click.style("Checked against the truth:", fg="green", bold=True) + f" all {len(steps)} results are exact, "
        "and the fingerprint\nis that of the links that are up, so no event was lost or doubled."
    )
    return results | {"steps": steps}


def disagreements(results: dict[str, Any], truth: Truth) -> list[str]:
    """One line for each field that is not what the network's own matrix says."""
    expected = {
        ("connectivity", "vertices"): truth.vertices,
        ("connectivity", "components"): truth.components,
        ("connectivity", "largest_component"): truth.largest_component,
        ("connectivity", "certified"): True,
        ("min_cut", "value"): truth.min_cut,
        ("min_cut", "exact"): True,
    }
    found = [
        f"{query}.{field} is {results[query].get(field)}, not {value}"
        for (query, field), value in expected.items()
        if results[query].get(field) != value
    ]
    if frozenset(map(frozenset, results["min_cut"].get("cut_edges", ()))) != truth.cut_edges:
        found.append("min_cut.cut_edges are not the links of the weakest cut")
    return found


def _send(feed: IO[bytes], network: DemoNetwork, step: Scene, header: bool) -> None:
    events = zip(step.deltas.tolist(), network.names[step.us].tolist(), network.names[step.vs].tolist(), strict=True)
    rows = "".join(f"{'insert' if delta > 0 else 'delete'},{u},{v}\n" for delta, u, v in events)
    with suppress(BrokenPipeError):  # The wait that follows reports a producer that has stopped.
        feed.write(f"{'op,source,target' * header}\n{rows}".lstrip().encode())
        feed.flush()


def _await_events(pipeline: LocalPipeline, arriving: Iterator[dict[str, Any] | None], sent: int) -> dict[str, Any]:
    with progress_bar("Through Kafka, the workers and the aggregator", "events") as advance:
        for results in arriving:
            pipeline.check()
            if results is not None:
                advance(results["events"], sent)
                if results["complete"] and results["events"] >= sent:
                    return results
    raise SketchopsError("the results ended before the story did")


def _summary(step: Scene, results: dict[str, Any]) -> dict[str, Any]:
    return {
        "step": step.caption,
        "events": results["events"],
        "components": results["connectivity"].get("components"),
        "min_cut": results["min_cut"].get("value"),
    }


def _row(summary: dict[str, Any], cut_edges: list[list[str]]) -> str:
    links = sorted("-".join(sorted(edge)) for edge in cut_edges)
    weakest = ", ".join(links[:_NAMED_LINKS])
    if len(links) > _NAMED_LINKS:
        weakest += f" +{len(links) - _NAMED_LINKS}"
    note = {0: "the network has split", 1: f"{weakest} is the last"}.get(len(links), weakest)
    row = _ROW.format(
        summary["step"], f"{summary['events']:,}", *map(str, (summary["components"], summary["min_cut"])), note
    )
    return click.style(row, fg="red" if not links else "yellow" if len(links) <= 2 else None)
