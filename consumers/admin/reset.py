"""`sketchops reset`."""

from __future__ import annotations

import sys
from dataclasses import astuple
from typing import TYPE_CHECKING

import click

from sketchops.cli.options import KAFKA_FLAGS, with_settings
from sketchops.cli.output import print_results
from sketchops.errors import SettingsError, SketchopsError
from sketchops.settings.root import Settings
from sketchops.settings.units import format_duration

if TYPE_CHECKING:
    from sketchops.kafka.cluster import Cluster


@click.command()
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
@click.option("--with-input", is_flag=True, help="Delete every topic that the graph owns, its events too.")
@click.option("--force", is_flag=True, help="Delete snapshots that hold the only copy of trimmed events.")
@with_settings(KAFKA_FLAGS)
def reset(yes: bool, with_input: bool, force: bool, settings: Settings, as_json: bool) -> None:
    """Delete a graph's snapshots, results, rejected records and change feed. Stop its workers and aggregator first.

    The input stays, and the next workers rebuild from it, with other sketch settings if you wish.
    """
    from consumers.admin.group import delete_group
    from sketchops.kafka.cluster import Cluster
    from sketchops.kafka.topics import Topics, require_topic

    topics, cluster = Topics.of(settings), Cluster(settings)
    if with_input and topics.edges != f"{settings.graph}.edges":
        raise SettingsError(f"{topics.edges} is not this graph's own topic, so --with-input will not delete it")
    # The snapshots go last, so that after an interrupted reset no results outlive the state that they came from.
    others = [topic for topic in astuple(topics) if with_input and topic not in topics.derived]
    wanted = (*others, *reversed(topics.derived))
    doomed = [topic for topic in wanted if cluster.partitions(topic) is not None]
    if not doomed:
        require_topic(settings, cluster, topics.edges)
    _refuse_running(settings, cluster)
    if not force and not with_input:
        _refuse_only_copy(settings, cluster)
    if doomed and not yes:
        _confirm(f"Delete {', '.join(doomed)} at {settings.kafka.address}?")
    delete_group(settings, cluster)  # This fails if a worker has started meanwhile.
    for topic in doomed:
        cluster.delete(topic)
    print_results({"graph": settings.graph, "deleted": doomed}, as_json)


def _refuse_running(settings: Settings, cluster: Cluster) -> None:
    from consumers.admin.group import running_workers

    if workers := running_workers(settings, cluster):
        names = ", ".join(worker.name for worker in workers[:10])
        raise SketchopsError(
            f"{settings.graph} has running workers ({names}); stop them first. One that was killed still counts "
            f"until its session ends, {format_duration(settings.worker.session_timeout)} later."
        )


def _refuse_only_copy(settings: Settings, cluster: Cluster) -> None:
    from sketchops.kafka.cluster import MissingTopicError
    from sketchops.kafka.inputs import Inputs
    from sketchops.kafka.topics import Topics

    try:
        stored, inputs = cluster.end_offsets(Topics.of(settings).snapshots), Inputs(settings, cluster)
    except MissingTopicError:
        return
    for number, start in inputs.start_offsets().items():
        if start > 0 and stored.get(number):
            raise SketchopsError(
                f"{inputs.place(number).topic} has been trimmed, so its oldest events exist only in the snapshots and "
                "cannot be rebuilt. Pass --force to lose them."
            )


def _confirm(question: str) -> None:
    click.echo(f"{question} [y/N] ", err=True, nl=False)
    answer = sys.stdin.readline() if sys.stdin is not None else ""
    if answer.strip().lower() not in ("y", "yes"):
        if not answer:
            click.echo(err=True)
            raise SettingsError("nothing was deleted, because there was no answer; pass --yes to go ahead unasked")
        raise SketchopsError("nothing was deleted")
