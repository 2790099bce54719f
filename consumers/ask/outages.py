"""`sketchops lookup outages`. Outages come from the graph's history, so they are read from the change feed's state."""

import time
from datetime import UTC, datetime
from typing import Any

import click
import msgspec

from consumers.changes.command import describe_outage
from consumers.changes.records import Cause
from sketchops.logs import printable
from sketchops.settings.root import Settings

_STALE_SECONDS = 120  # As for the alert. Rounds on a large graph may be far apart.


def stored_outages(settings: Settings, wait: bool, limit: int) -> dict[str, Any]:
    from consumers.changes.memory import Memory
    from consumers.changes.outages import OutageFeed
    from consumers.changes.reading import read_checkpoints
    from sketchops.kafka.cluster import Cluster
    from sketchops.kafka.results import NoResultsError, latest_results
    from sketchops.kafka.topics import Topics, require_topic

    none_yet = {"unavailable": "no aggregator has stored the outages yet; start `sketchops aggregate`"}
    with Cluster(settings) as cluster:
        require_topic(settings, cluster, Topics.of(settings).groups)
        try:
            results = latest_results(settings, wait)  # First, since the feed is never behind them.
        except NoResultsError:
            return none_yet
        feed = OutageFeed(settings, Memory(checkpoint.memory for checkpoint in read_checkpoints(settings, cluster)))
    if not feed.state.stored:
        return none_yet
    position = {name: results[name] for name in ("caught_up", "time", "as_of")}
    is_stale = not results["caught_up"] and time.time() - results["time"] > _STALE_SECONDS
    return dict(msgspec.to_builtins(feed.shown().to_json(limit))) | position | {"marks": ["stale"] * is_stale}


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
    if "stale" in answer.get("marks", ()):
        click.echo("this is old: the aggregator has not kept up with the input; see `sketchops status`")
