"""One node of Apache Kafka, in KRaft mode, on loopback."""

import base64
import os
import socket
import subprocess
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from sketchops.errors import SettingsError, SketchopsError
from sketchops.local.broker.jars import ensure_jars, pinned_jars
from sketchops.local.broker.java import find_java
from sketchops.local.processes import Process, spawn, stop

HOST = "127.0.0.1"

_START_SECONDS = 180
_STARTED = "Kafka Server started"
_PORT_ATTEMPTS = 3
_DEFAULTS = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "CLIENT",
    "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    "share.coordinator.state.topic.num.partitions": "1",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
    # A topic made with the broker's defaults would expire its events after a week.
    "auto.create.topics.enable": "false",
    "log.cleaner.dedupe.buffer.size": str(16 * 2**20),
    # The nodes stop together, so none can take over partitions. After a crash a node waits out its own old session.
    "controlled.shutdown.enable": "false",
    "broker.heartbeat.interval.ms": "500",
    "broker.session.timeout.ms": "4000",
}
_JAVA_OPTIONS = (
    "-Xmx1g",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Djava.awt.headless=true",
)


class BrokerError(SketchopsError):
    """The local broker did not start, or stopped by itself."""


@dataclass(frozen=True)
class NodePlace:
    """A node's place in its cluster. Nodes are numbered from 1, and each is also a controller."""

    node: int
    cluster_id: str
    controller_ports: tuple[int, ...]


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


class ApacheKafka:
    """A broker whose data stays in `data_dir`. After `stop` or `kill`, `start` brings it back on the same port.

    `properties` go into its server.properties; the listener for clients is named CLIENT. Port 0 picks a free one.
    Without a `membership`, it is a cluster by itself.
    """

    def __init__(
        self,
        data_dir: Path,
        port: int = 0,
        properties: Mapping[str, str] | None = None,
        *,
        membership: NodePlace | None = None,
        patience: float = 60.0,
        notify: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.data_dir = data_dir.absolute()
        self.log_file = self.data_dir / "broker.log"
        self.port = port
        self._properties = dict(properties or {})
        self._membership = membership
        self._running = ExitStack()
        self._process: Process | None = None
        if "," in str(self.data_dir):
            raise SettingsError(f"Kafka reads a comma as the end of a folder's name, so it cannot use {self.data_dir}")
        java = find_java()
        jars = ensure_jars(pinned_jars(), patience, notify)
        logging = f"-Dlog4j2.configurationFile={Path(__file__).with_name('log4j2.properties').as_uri()}"
        self._java = [str(java), *_JAVA_OPTIONS, logging, "-cp", os.pathsep.join(map(str, jars))]

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def bootstrap(self) -> str:
        return f"{HOST}:{self.port}"

    @property
    def pid(self) -> int:
        assert self._process is not None, "the broker was never started"
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Return once the broker serves."""
        try:
            self._lock_data_dir()
            wanted_port = self.port
            for attempts_left in reversed(range(_PORT_ATTEMPTS)):
                try:
                    return self._launch(wanted_port)
                except BrokerError as error:
                    # Between our choosing a free port and Java's binding it, another program may take it.
                    if "Address already in use" not in str(error) or not attempts_left:
                        raise
        except BaseException:
            self.kill()
            raise

    def stop(self, grace: float = 30.0) -> None:
        with self._running:
            if self._process is not None:
                stop([self._process], grace)

    def kill(self) -> None:
        self.stop(grace=0)

    def check(self) -> None:
        """Raise if the broker has ended."""
        if self._process is not None and self._process.poll() is not None:
            raise self._failure(f"ended with status {self._process.returncode}")

    def _lock_data_dir(self) -> None:
        try:
            self.data_dir.mkdir(parents=True, exist_ok=True)
            self._running.enter_context(FileLock(self.data_dir / "broker.lock", timeout=0, thread_local=False))
        except Timeout:
            raise BrokerError(f"another broker is using {self.data_dir}; stop it, or give another --data-dir") from None
        except OSError as error:
            raise SettingsError(f"cannot keep the broker's data in {self.data_dir}: {error.strerror}") from None

    def _launch(self, wanted_port: int) -> None:
        with _bind(wanted_port) as clients, _bind(0) as controller:
            self.port, controller_port = clients.getsockname()[1], controller.getsockname()[1]
        member = self._membership or NodePlace(1, new_cluster_id(), (controller_port,))
        config = self._write_config(member)
        if not (self.data_dir / "topics" / "meta.properties").exists():
            self._run("kafka.tools.StorageTool", "format", f"--cluster-id={member.cluster_id}", "--config", str(config))
            self._await(lambda process: process.poll() == 0)
        self._run("kafka.Kafka", str(config))
        self._await(lambda _: _STARTED in self._log())

    def _write_config(self, member: NodePlace) -> Path:
        voters = (f"{node}@{HOST}:{port}" for node, port in enumerate(member.controller_ports, 1))
        properties = _DEFAULTS | {
            "node.id": str(member.node),
            "listeners": f"CLIENT://{self.bootstrap},CONTROLLER://{HOST}:{member.controller_ports[member.node - 1]}",
            "controller.quorum.voters": ",".join(voters),
            "log.dirs": str(self.data_dir / "topics"),
        }
        lines = [f"{name}={_escape(value)}\n" for name, value in (properties | self._properties).items()]
        config = self.data_dir / "server.properties"
        config.touch(0o600)
        config.write_text("".join(lines), "ascii")
        return config

    def _run(self, *arguments: str) -> None:
        if self._process is not None:
            stop([self._process], grace=0)
        with self.log_file.open("wb") as log:
            self._process = spawn([*self._java, *arguments], cwd=self.data_dir, stdout=log, stderr=subprocess.STDOUT)

    def _await(self, done: Callable[[Process], bool]) -> None:
        assert self._process is not None
        deadline = time.monotonic() + _START_SECONDS
        while True:
            ended = self._process.poll() is not None
            if done(self._process):
                return
            if ended or time.monotonic() > deadline:
                raise self._failure("failed to start" if ended else f"did not start within {_START_SECONDS} s")
            time.sleep(0.03)

    def _log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def _failure(self, what: str) -> BrokerError:
        lines = [line for line in self._log().splitlines() if line.strip() and not line.startswith("\t")]
        causes = [line for line in lines if line.startswith("Caused by")][-1:]
        last = [line for line in lines if _STARTED not in line and line not in causes][-3:]
        return BrokerError("\n".join([f"the local Apache Kafka {what}", *(line[:400] for line in last + causes)]))


def _bind(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise BrokerError(f"cannot listen on {HOST}:{port}: {cause}; give another --port") from None


def _escape(value: str) -> str:
    """Java reads a properties file as Latin-1, with backslash escapes of UTF-16 units."""
    units = memoryview(value.encode("utf-16", "surrogatepass")[2:]).cast("H")
    return "".join(chr(unit) if 32 <= unit < 127 and unit != ord("\\") else f"\\u{unit:04x}" for unit in units)
