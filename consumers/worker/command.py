"""`sketchops worker`."""

import click

from sketchops.cli.options import HTTP_FLAGS, KAFKA_FLAGS, PARTITION_FLAGS, SKETCH_FLAGS, Flag, with_settings
from sketchops.settings.root import Settings

_WORKER_FLAGS = (
    Flag("--interval", "worker.interval", "Time between snapshots, once caught up.", "DURATION"),
    Flag("--memory-limit", "worker.memory_limit", "Warn near this much memory, and stop at it.", "SIZE"),
)


@click.command()
@with_settings(KAFKA_FLAGS, PARTITION_FLAGS, SKETCH_FLAGS, HTTP_FLAGS, _WORKER_FLAGS)
def worker(settings: Settings, as_json: bool) -> None:
    """Sketch a share of the input's partitions and publish their snapshots, until stopped.

    Start more workers to share the load. SIGTERM publishes a last snapshot.
    """
    from consumers.runtime.service import MemoryGuard, Service, return_freed_arrays

    cure = (
        "Raise the limit, or start more workers so that each keeps fewer partitions. "
        "If this happens at every start, see whether `sketchops status` names a stalled partition."
    )
    service = Service(settings.worker.shutdown_timeout, MemoryGuard(settings.worker.memory_limit, "worker", cure))

    def work() -> None:
        from consumers.runtime.metrics import WorkerMetrics
        from consumers.web.endpoint import Endpoint
        from consumers.worker.group import Member
        from sketchops.cli.output import announcing_compiles
        from sketchops.engine.warm import warm_kernels
        from sketchops.kafka.loads import warn_of_windowed_loads
        from sketchops.wire.events import REJECT_REASONS, warm_decoder

        if settings.sketch.mode.keeps_links:  # Counted edges come so fast that fresh pages would slow them down.
            return_freed_arrays()
        metrics = WorkerMetrics(settings.graph, settings.worker.memory_limit, REJECT_REASONS)
        member = Member(settings, service, metrics)
        warn_of_windowed_loads(settings)
        with Endpoint(settings.http, metrics.registry, member.healthy, member.ready, None, member.stalls) as endpoint:
            with announcing_compiles():
                warm_kernels(settings, queries=False)
                warm_decoder(settings)
            service.started("worker", endpoint.url, as_json)
            member.run()

    service.run(work)
