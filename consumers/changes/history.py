"""How much of the groups topic is kept. The broker's expiry would take the latest checkpoint too, so we trim it."""

import logging
import time
from collections import deque

from sketchops.kafka.clients import ClusterError
from sketchops.kafka.cluster import Cluster

log = logging.getLogger(__name__)

KEPT_SECONDS = 7 * 86_400
KEPT_BYTES = 2**30


class CheckpointHistory:
    """Drops old checkpoints whenever a new base makes them needless for a restart."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster, self._topic = cluster, topic
        self._written = 0
        self._bases: deque[tuple[int, int]] = deque()  # Each one's offset, and the bytes written before it.

    def committed(self, size: int, base_offset: int | None) -> None:
        """`size` bytes of checkpoints are committed. If they hold a base, it starts at `base_offset`."""
        before, self._written = self._written, self._written + size
        if base_offset is None:
            return
        self._bases.append((base_offset, before))
        first_that_fits = 0
        while len(self._bases) > 1 and self._written - self._bases[0][1] > KEPT_BYTES:
            self._bases.popleft()
            first_that_fits = self._bases[0][0]
        try:
            first_recent = self._cluster.offset_at(self._topic, 0, time.time() - KEPT_SECONDS)
            self._cluster.trim(self._topic, 0, min(base_offset, max(first_that_fits, first_recent)))
        except ClusterError as error:
            log.warning("%s; %s grows until a trim succeeds", error, self._topic)
