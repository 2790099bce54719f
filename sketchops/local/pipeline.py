"""The whole pipeline as child processes of one command: a broker, workers, an aggregator and a producer."""

import json
import logging
import os
import sys
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any, Self

import click
from msgspec.structs import replace

from sketchops.errors import SketchopsError
from sketchops.kafka.clients import ClusterError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.local.broker import builtin
from sketchops.local.broker.apache import ApacheKafka
from sketchops.local.broker.jars import KAFKA_VERSION
from sketchops.local.broker.java import NoBrokerError
from sketchops.local.processes import Process, scratch_folder, spawn, stop
from sketchops.settings.input import InputSettings
from sketchops.settings.kafka import DEFAULT_PARTITIONS
from sketchops.settings.load import PREFIX, save_settings, with_values
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings

log = logging.getLogger(__name__)

_OFFLINE_PATIENCE_SECONDS = 6.0
_POLL_SECONDS = 0.05
_SECURITY_PROPERTIES = ("security.", "sasl.", "ssl.")


class StoppedError(SketchopsError):
    """A part of the pipeline ended before its work was done. It has said why on standard error."""


class LocalPipeline:
    """Starts what `settings` lack, and on exit stops all of it.

    On a named cluster, a graph without a name of its own gets a temporary one, and its topics are deleted afterwards.
    `warm_up` compiles the kernels while the broker starts, so that the children do not all compile them at once.
    """

    def __init__(
        self, settings: Settings, workers: int, notify: Callable[[str], None], warm_up: Callable[[Settings], None]
    ) -> None:
        self.settings = settings
        self._workers, self._notify, self._warm_up = workers, notify, warm_up
        self._stack = ExitStack()
        self._apache: ApacheKafka | None = None
        self._children: dict[str, Process] = {}

    def __enter__(self) -> Self:
        with ExitStack() as self._stack:
            self._folder = self._stack.enter_context(scratch_folder())
            compiler = ThreadPoolExecutor(1, "warm-up")
            warming = compiler.submit(self._warm_up, self.settings)
            compiler.shutdown(wait=False)
            own_broker = self.settings.kafka.bootstrap is None
            temporary = not own_broker and not _graph_was_named(self.settings)
            self._connect(own_broker, temporary)
            # Topics that are about to be deleted need no final snapshots.
            grace = 0 if own_broker or temporary else self.settings.worker.shutdown_timeout + 2
            self._stack.callback(lambda: stop(self._children.values(), grace))
            self._start_consumers(warming)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start_producer(self, file: str, quiet: bool = False, **options: Any) -> Process:
        """`sketchops produce`. It inherits our open files, so that `-` and `<(command)` mean what they do here."""
        options = {"stdin": None, "close_fds": False} | options
        settings = self._quiet() if quiet else self.settings
        if (
            self._file_mappings
        ):  # They read the file. Their topics are not there, and a producer does not look for them.
            topics = [
                replace(one, name=f"file-{place}", trust_keys=None) for place, one in enumerate(self._file_mappings)
            ]
            settings = replace(settings, topic=(TopicSettings(name=Topics.of(settings).edges), *topics))
        return self._start("producer", settings, "produce", "--", file, **options)

    def await_producer(self) -> None:
        while self._children["producer"].poll() is None:
            time.sleep(_POLL_SECONDS)
            self.check()
        self.check()

    def page_url(self) -> str:
        """Waits until the aggregator serves."""
        while not (announcement := (self._folder / "aggregator.out").read_text()).endswith("\n"):
            time.sleep(_POLL_SECONDS)
            self.check()
        return f"{json.loads(announcement.splitlines()[0])['url']}/"

    def keep_running(self) -> None:
        """Until Ctrl-C or SIGTERM."""
        with suppress(KeyboardInterrupt):
            self._notify(f"Still running at {self.page_url()}; Ctrl-C stops it.")
            flags = f"--bootstrap {self.settings.kafka.address} --graph {self.settings.graph}"
            self._notify(f"Other commands reach it with {flags}")
            while True:
                time.sleep(0.25)
                self.check()

    def check(self) -> None:
        """Raise if a part has failed, or the built-in broker has dropped records."""
        if self._apache is not None:
            self._apache.check()
        ended = {name: child.returncode for name, child in self._children.items() if child.poll() is not None}
        if self.cluster.builtin:
            builtin.refuse_overflow(self.cluster, Topics.of(self.settings))
        for name, status in ended.items():
            if name == "producer" and status == 0:
                continue
            if name == "producer" and status == 2:
                raise click.exceptions.Exit(2)  # It has named the bad input, in the words that `analyze` would use.
            error = StoppedError(f"the {name} " + (f"was killed by signal {-status}" if status < 0 else "stopped"))
            error.exit_status = 2 if status == 2 else 1
            raise error

    def _connect(self, own_broker: bool, temporary: bool) -> None:
        changes: dict[str, Any] = {}
        self._file_mappings: tuple[TopicSettings, ...] = ()
        if self.settings.kafka.partitions == DEFAULT_PARTITIONS:
            changes["kafka.partitions"] = max(DEFAULT_PARTITIONS, self._workers)
        if own_broker:
            changes |= self._start_broker()
        if temporary:
            changes["graph"] = f"temporary-{uuid.uuid4().hex[:12]}"
        if own_broker or temporary:
            self._file_mappings = self.settings.mappings
            self.settings = replace(self.settings, topic=TopicSettings())
        self.settings = with_values(self.settings, changes)
        self.cluster = self._stack.enter_context(Cluster(self.settings))
        if temporary:
            self._stack.callback(self._delete_topics)
        ensure_topics(self.settings, self.cluster)

    def _start_broker(self) -> dict[str, Any]:
        client = self.settings.kafka.client
        plain = {name: value for name, value in client.items() if not name.startswith(_SECURITY_PROPERTIES)}
        changes = {"kafka.client": plain, "kafka.replication": None, "kafka.msk_region": None}
        try:
            self._apache = ApacheKafka(self._folder / "kafka", patience=_OFFLINE_PATIENCE_SECONDS, notify=self._notify)
        except NoBrokerError as error:
            log.warning("Apache Kafka cannot be had: %s", error)
            log.warning("using librdkafka's built-in broker, which holds about 20 MB and does not survive faults")
            bootstrap = self._stack.enter_context(builtin.BuiltinBroker()).bootstrap
            # A sparsifier's edges could push the results out of their partition.
            small = {"kafka.partitions": builtin.PARTITIONS, "aggregator.publish_sparsifier": False}
            return changes | small | {"kafka.bootstrap": bootstrap}
        self._notify(f"Starting Apache Kafka {KAFKA_VERSION} on loopback")
        self._stack.callback(self._apache.kill)
        self._apache.start()
        return changes | {"kafka.bootstrap": self._apache.bootstrap}

    def _quiet(self) -> Settings:
        level = self.settings.log.level
        return with_values(self.settings, {"log.level": "warning" if level == "info" else level})

    def _start_consumers(self, warming: Future[None]) -> None:
        settings = replace(self._quiet(), input=InputSettings())  # Only the producer reads the file.
        self._start("aggregator", settings, "aggregate")  # It has kernels of its own to compile meanwhile.
        warming.result()
        private = with_values(settings, {"http.host": "127.0.0.1", "http.port": 0})
        for number in range(1, self._workers + 1):
            self._start(f"worker {number}", private, "worker")

    def _start(self, name: str, settings: Settings, command: str, *arguments: str, **options: Any) -> Process:
        config = self._folder / f"{name}.yaml"
        save_settings(settings, config)
        # Our variables are already in the file, where flags have had their say.
        environment = {variable: text for variable, text in os.environ.items() if not variable.startswith(PREFIX)}
        line: list[str | Path] = [sys.executable, "-P", "-m", "sketchops", command, "--json", "--config", config]
        with (self._folder / f"{name}.out").open("wb") as output:
            self._children[name] = spawn([*line, *arguments], stdout=output, env=environment, **options)
        return self._children[name]

    def _delete_topics(self) -> None:
        try:
            for topic in astuple(Topics.of(self.settings)):
                self.cluster.delete(topic)
        except ClusterError as error:
            log.warning("the topics %s.* are left behind: %s", self.settings.graph, error)


def _graph_was_named(settings: Settings) -> bool:
    context = click.get_current_context(silent=True)
    return settings.graph != Settings().graph or bool(context and context.params.get("setting_graph"))
