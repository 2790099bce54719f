"""`sketchops lookup outages`. Outages come from the graph's history, so they are read from the change feed's state."""

from datetime import UTC, datetime
from typing import Any

import click
import msgspec

from consumers.changes.command import describe_outage
from consumers.changes.records import Cause
from sketchops.logs import printable
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings


def stored_outages(settings: Settings, wait: bool, limit: int) -> dict[str, Any]:
    from consumers.changes.outage_state import OutageState
    from consumers.changes.reading import read_stored_feed
    from sketchops.kafka.cluster import Cluster
    from sketchops.kafka.results import latest_results
    from sketchops.kafka.topics import Topics, require_topic

    settings = with_values(settings, {"aggregator.publish_members": False})  # That topic need not be read.
    with Cluster(settings) as cluster:
        require_topic(settings, cluster, Topics.of(settings).groups)
        if wait:
            latest_results(settings, wait=True)
        checkpoints = read_stored_feed(settings, cluster).checkpoints
    if not any(checkpoint.outages for checkpoint in checkpoints):
        return {"unavailable": "no aggregator has stored the outages yet; start `sketchops aggregate`"}
    outages = OutageState(checkpoint.outages for checkpoint in checkpoints).shown()
    return dict(msgspec.to_builtins(outages.to_json(limit)))


def print_outages(answer: dict[str, Any]) -> None:
    for one in answer["outages"]:
        since = datetime.fromtimestamp(one["since"], UTC).strftime("%Y-%m-%d %H:%M:%SZ")
        what = describe_outage(one["size"], one["members"], one["flaps"], msgspec.convert(one["cause"], Cause))
        click.echo(printable(f"#{one['id']}  since {since}  {what}"))
    if unlisted := answer["count"] - len(answer["outages"]):
        click.echo(f"and {unlisted:,} more")
    if not answer["one_network"]:
        click.echo("no outages are kept: the graph is not one network, or aggregator.outage_expiry is 0")
    elif not answer["count"]:
        click.echo("no open outages")
    if "input_silent" in answer.get("marks", ()):
        click.echo("the input is silent, so new outages cannot be seen")
