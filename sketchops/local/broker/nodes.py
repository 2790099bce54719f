"""A cluster of Apache Kafka nodes on loopback, any of which can be killed and started again."""

import random
import re
import socket
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Self

from sketchops.errors import SettingsError
from sketchops.local.broker.apache import HOST, ApacheKafka, BrokerError, NodePlace, new_cluster_id

# Below the range that outgoing connections take their ports from, so that a node's ports stay free while it is down.
_FREE_PORTS = range(20_000, 32_000)
_LAST_PORT = 65_535


class LocalCluster:
    """`nodes` maps each broker's id to its process. Clients connect on ports from `port` upwards; 0 picks free ones.

    One node keeps its data in `data_dir` itself, and several keep theirs in a folder each.
    """

    def __init__(
        self,
        data_dir: Path,
        count: int,
        port: int = 0,
        properties: Mapping[str, str] | None = None,
        *,
        patience: float = 60.0,
        notify: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.data_dir = data_dir.absolute()
        stored = len(list(self.data_dir.glob("node-*/topics"))) or int((self.data_dir / "topics").exists())
        if stored not in (0, count):
            raise SettingsError(
                f"{self.data_dir} holds another number of nodes; pass --nodes {stored}, or a new folder"
            )
        if port + count - 1 > _LAST_PORT:
            raise SettingsError(f"{count} nodes need {count} ports from {port} upwards; give a lower --port")
        if count == 1:
            self.nodes = {1: ApacheKafka(data_dir, port, properties, patience=patience, notify=notify)}
            return
        free = _free_ports(2 * count, avoiding=range(port, port + count))
        cluster_id = self._stored_cluster_id() or new_cluster_id()
        self.nodes = {
            node: ApacheKafka(
                data_dir / f"node-{node}",
                port + node - 1 if port else free[-node],
                _replicated(count) | dict(properties or {}),
                membership=NodePlace(node, cluster_id, tuple(free[:count])),
                patience=patience,
                notify=notify,
            )
            for node in range(1, count + 1)
        }

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def bootstrap(self) -> str:
        return ",".join(node.bootstrap for node in self.nodes.values())

    def start(self) -> None:
        """Start the nodes that are down, together: none serves until most of them are up."""
        with ThreadPoolExecutor(len(self.nodes)) as pool:
            starts = [pool.submit(node.start) for node in self.nodes.values() if not node.running]
            try:
                for start in wait(starts, return_when=FIRST_EXCEPTION).done:
                    start.result()
            except BaseException:
                while wait(starts, 0.1).not_done:  # A node may be between two of its processes.
                    self.kill()
                self.kill()
                raise

    def stop(self) -> None:
        """Several nodes are killed, since the last ones would wait for a quorum. What they wrote stays."""
        if len(self.nodes) == 1:
            self.nodes[1].stop()
        self.kill()

    def kill(self) -> None:
        for node in self.nodes.values():
            node.kill()

    def _stored_cluster_id(self) -> str | None:
        texts = (path.read_text("latin-1") for path in self.data_dir.glob("node-*/topics/meta.properties"))
        found = re.search(r"^cluster\.id=(.+)$", "\n".join(texts), re.M)
        return found[1] if found else None


def _replicated(count: int) -> dict[str, str]:
    copies, in_sync = str(min(count, 3)), "2" if count >= 3 else "1"
    return {
        "offsets.topic.replication.factor": copies,
        "transaction.state.log.replication.factor": copies,
        "transaction.state.log.min.isr": in_sync,
        "share.coordinator.state.topic.replication.factor": copies,
        "share.coordinator.state.topic.min.isr": in_sync,
        # Kafka's own default, so that a failure here takes as long to notice as on a real cluster.
        "broker.session.timeout.ms": "9000",
    }


def _free_ports(count: int, avoiding: range) -> list[int]:
    ports: list[int] = []
    for port in random.SystemRandom().sample(_FREE_PORTS, 1000):
        with suppress(OSError), socket.create_server((HOST, port)):
            ports += [] if port in avoiding else [port]
        if len(ports) == count:
            return ports
    raise BrokerError(f"found no {count} free ports on {HOST}")
