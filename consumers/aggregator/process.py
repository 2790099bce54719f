"""The aggregator's threads: the merger, the fast lane, the rounds of queries, and the heartbeat."""

from __future__ import annotations

import sys
import threading
from functools import partial

from consumers.aggregator.current import CurrentGraph
from consumers.aggregator.fast_lane import FastLane
from consumers.aggregator.leadership import Leadership, keep_beating
from consumers.aggregator.merging import Inbox, Merger
from consumers.aggregator.publisher import ChangePublisher, HeartbeatPublisher, Outlets, RoundPublisher
from consumers.aggregator.rounds import Rounds
from consumers.aggregator.snapshot_feed import SnapshotFeed
from consumers.runtime.metrics import AggregatorMetrics
from consumers.runtime.service import Service, return_freed_arrays
from consumers.web.endpoint import Endpoint
from consumers.web.questions import warm_lookups
from consumers.web.site import Site
from sketchops.cli.output import announcing_compiles
from sketchops.engine.sketchset import SketchSet
from sketchops.engine.warm import warm_kernels, warm_live_kernels
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.snapshots import present_provenance, sum_snapshots
from sketchops.kafka.topics import ensure_topics
from sketchops.settings.root import Settings

# The fast lane gives up the interpreter's lock in each kernel, and waits this long for it while a round holds it.
_SWITCH_SECONDS = 0.0005


class _Signal(threading.Event):
    """It is set for one wait only."""

    def wait(self, timeout: float | None = None) -> bool:
        was_set = super().wait(timeout)
        self.clear()
        return was_set


def run_aggregator(settings: Settings, service: Service, as_json: bool) -> None:
    cluster = Cluster(settings)
    ensure_topics(settings, cluster)
    if settings.aggregator.publish_members:
        ensure_topics(settings, cluster, ["members"])
    sys.setswitchinterval(_SWITCH_SECONDS)
    return_freed_arrays()
    provenance, inputs = present_provenance(settings, cluster), Inputs(settings, cluster)
    news, news_for_rounds = _Signal(), _Signal()
    inbox: Inbox[SketchSet] = Inbox(news.set)
    merger = Merger(inbox, provenance, partial(sum_snapshots, settings), settings.aggregator.max_wait)
    graph, leadership = CurrentGraph(settings), Leadership(news.set)
    fast = FastLane(inbox, graph, settings.aggregator, leadership, news.set, news_for_rounds.set, inputs.topic_of)
    rounds = Rounds(fast, settings.aggregator, leadership)
    metrics = AggregatorMetrics(settings.graph, settings.aggregator.memory_limit, settings.queries)
    metrics.standby.set_function(lambda: rounds.standby)
    feed = SnapshotFeed(settings, cluster, metrics)

    def healthy() -> bool:
        return service.healthy() and graph.failures < 2  # One failure is mended by loading the live graph anew.

    def ready() -> bool:
        return rounds.shown and inbox.position is not None and not service.stopping.is_set()

    def take_in() -> None:
        with feed:
            service.drive(merger.run(), feed.perform, service.stopping)

    with (
        Site(settings, graph) as site,
        Endpoint(settings.http, metrics.registry, healthy, ready, site) as endpoint,
    ):
        with announcing_compiles():
            warm_live_kernels()  # First, since `run` and `demo` compile the others meanwhile.
            warm_lookups()
            warm_kernels(settings)
        service.spawn("merger", take_in)
        outlets = Outlets(settings, cluster, inputs, provenance.input_topic_id, metrics, site)
        changes = ChangePublisher(outlets)
        service.spawn("fast lane", partial(service.drive, fast.run(), changes.perform, service.stopping, news))
        pulse = keep_beating(leadership, settings.aggregator, inbox.reach, healthy)
        service.spawn("heartbeat", partial(service.drive, pulse, HeartbeatPublisher(outlets).perform, service.stopping))
        service.started("aggregator", endpoint.url, as_json)
        publisher = RoundPublisher(outlets, graph)
        service.drive(rounds.run(), publisher.perform, service.stopping, news_for_rounds)
