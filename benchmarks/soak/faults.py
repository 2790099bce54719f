"""The processes and the brokers, and what can be done to them."""

import json
import os
import random
import signal
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.soak.traffic import PATIENCE, SoakError, patient
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.topics import Topics
from sketchops.local.broker.nodes import LocalCluster
from sketchops.local.processes import Process, spawn, stop
from sketchops.settings.load import PREFIX, save_settings
from sketchops.settings.root import Settings

BROKER_ROLES = ("controller", "transaction coordinator", "group coordinator", "leader")
_INTERNAL_TOPICS = {"transaction coordinator": "__transaction_state", "group coordinator": "__consumer_offsets"}
_PROCESS_FAULTS = {
    ("worker", "killed"): 6,
    ("worker", "terminated"): 2,
    ("worker", "frozen"): 3,
    ("aggregate", "killed"): 4,
    ("aggregate", "frozen"): 2,
}


def wait_for(condition: Callable[[], object], what: str, pause: float = 0.1) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise SoakError(f"gave up waiting for {what}")
        time.sleep(pause)


@dataclass
class _Member:
    role: str
    config: Path
    files: Path
    process: Process
    thaws_at: float | None = None

    @property
    def url(self) -> str | None:
        """None until it serves."""
        announcement = self.files.with_suffix(".out").read_text()
        return json.loads(announcement)["url"] if announcement.endswith("\n") else None


class Fleet:
    """The workers and aggregators of every graph, with the supervisor that restarts them."""

    def __init__(self, folder: Path, seed: int) -> None:
        self._folder, self._random = folder, random.Random(seed)
        self._members: list[_Member] = []
        self._started = 0

    def add(self, settings: Settings, workers: int, aggregators: int) -> None:
        config = self._folder.absolute() / f"{settings.graph}.yaml"
        save_settings(settings, config)
        for role in ["worker"] * workers + ["aggregate"] * aggregators:
            self._start(role, config)

    def close(self) -> None:
        stop([member.process for member in self._members], 0)

    def tend(self, *_: object) -> None:
        """Thaw those whose time has come, and fail if one has ended unasked."""
        for member in list(self._members):
            if member.thaws_at is not None and time.monotonic() > member.thaws_at:
                member.process.send_signal(signal.SIGCONT)
                member.thaws_at = None
            if member.process.poll() is not None:
                said = member.files.with_suffix(".log").read_text()
                if member.url or "did not answer within" not in said:
                    raise SoakError(f"{member.files.name} ended with {member.process.returncode}:\n{said}")
                self._replace(member, 0)  # Or it started while a broker was down, and gave up as it should.

    def rest(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self.tend()
            time.sleep(0.1)

    def strike(self) -> str:
        """One fault in a process that serves. Killing one that is still loading its kernels would test nothing."""
        ((role, fault),) = self._random.choices(list(_PROCESS_FAULTS), list(_PROCESS_FAULTS.values()))
        wait_for(lambda: self._serving(role), f"a running {role}")
        victim = self._random.choice(self._serving(role))
        if fault == "frozen":
            victim.process.send_signal(signal.SIGSTOP)
            victim.thaws_at = time.monotonic() + self._random.uniform(1, 7)
        else:
            self._replace(victim, 0 if fault == "killed" else 15)
        self.rest(self._random.uniform(0, 2.5))  # Often short enough for the next fault to hit the recovery.
        return f"{'aggregator' if role == 'aggregate' else role} {fault}"

    def settle(self) -> None:
        wait_for(lambda: len(self._serving("worker") + self._serving("aggregate")) == len(self._members), "the fleet")

    def usage(self, graph: str) -> dict[str, float]:
        members = [member for member in self._members if member.config.stem == graph]
        sketch_bytes, opener = 0.0, urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for member in members:
            with opener.open(f"{member.url}/metrics", timeout=PATIENCE) as response:
                for family in text_string_to_metric_families(response.read().decode()):
                    if family.name in ("sketchops_sketch_bytes", "sketchops_sum_bytes"):
                        sketch_bytes += sum(sample.value for sample in family.samples)
        resident = sum(psutil.Process(member.process.pid).memory_info().rss for member in members)
        return {"resident_bytes": resident, "sketch_bytes": sketch_bytes}

    def _serving(self, role: str) -> list[_Member]:
        self.tend()
        return [member for member in self._members if member.role == role and member.thaws_at is None and member.url]

    def _start(self, role: str, config: Path) -> None:
        self._started += 1
        files = self._folder / f"{config.stem}-{role}-{self._started}"
        environment = {name: value for name, value in os.environ.items() if not name.startswith(PREFIX)}
        command: list[str | Path] = [sys.executable, "-m", "sketchops", role, "--json", "--config", config]
        with files.with_suffix(".out").open("wb") as stdout, files.with_suffix(".log").open("wb") as stderr:
            process = spawn(command, stdout=stdout, stderr=stderr, env=environment)
        self._members.append(_Member(role, config, files, process))

    def _replace(self, member: _Member, grace: float) -> None:
        stop([member.process], grace)
        self._members.remove(member)
        self._start(member.role, member.config)


class Brokers:
    """Takes out one broker at a time, which is all that three can spare."""

    def __init__(self, brokers: LocalCluster, graphs: list[Settings]) -> None:
        self._brokers, self._cluster = brokers, Cluster(patient(graphs[0]))
        self._starter = ThreadPoolExecutor(1)
        self._restart: Future[None] | None = None
        self._input = Topics.of(graphs[0]).edges
        self._topics = [topic for settings in graphs for topic in Topics.of(settings).all()]

    @contextmanager
    def without(self, role: str, fault: str) -> Iterator[None]:
        """The broker with this role is killed or frozen. It comes back afterwards, while other faults go on."""
        self.settle()
        node = self._brokers.nodes[self._holder(role)]
        if fault == "killed":
            node.kill()
            yield
            self._restart = self._starter.submit(node.start)
            return
        os.kill(node.pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(node.pid, signal.SIGCONT)

    def settle(self) -> None:
        wait_for(self.in_sync, "every replica to be in sync", 1)

    def in_sync(self) -> bool:
        if self._restart is not None:
            if not self._restart.done():
                return False
            self._restart.result()
        for node in self._brokers.nodes.values():
            node.check()
        topics = self._cluster.topics().keys() & {*self._topics, *_INTERNAL_TOPICS.values()}
        return all(replicas == in_sync for replicas, in_sync in map(self._cluster.replicas, topics))

    def _holder(self, role: str) -> int:
        """The local brokers keep each internal topic in one partition, whose leader is the coordinator."""
        if role == "controller":  # Clients are told a random broker, but each node writes down whom it follows.
            files = self._brokers.data_dir.glob("**/__cluster_metadata-0/quorum-state")
            states = [json.loads(file.read_text()) for file in files]
            return int(max(states, key=lambda state: (state["leaderEpoch"], state["leaderId"]))["leaderId"])
        topic = _INTERNAL_TOPICS.get(role, self._input)
        metadata = self._cluster.ask(f"find the {role}", lambda admin, wait: admin.list_topics(topic, wait))
        return int(metadata.topics[topic].partitions[0].leader)
