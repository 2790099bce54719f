"""A network's bad day, through Kafka, Prometheus and Alertmanager with the shipped configs, to a webhook."""

import json
import re
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress

from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

from producers import EdgeProducer
from sketchops.local.processes import spawn, stop
from tests.support.cli import sketchops_here
from tests.support.moments import ring
from tests.support.paths import ROOT
from tests.support.pipeline import Pipeline, wait_until
from tests.support.tools import require_tool
from tests.support.web import request

SITE, FLAPPING = [("c0", "site")], [("c5", "shaky")]
ROUTER = [("c1", "r"), ("c2", "r"), ("r", "s1"), ("r", "s2")]
GATEWAY = [("c3", "gw1"), *(("gw1", f"home{number}") for number in range(150))]
LINKS = [*ring("c", 6), *SITE, *FLAPPING, *ROUTER, *GATEWAY, ("c4", "gw2")]


class Collector:
    """Announces the links that are up every second. A dead router's links are just no longer announced."""

    def __init__(self, producer):
        self.up, self.flaps, self.is_flapping = set(LINKS), 0, False
        self._producer, self._lock, self._stopped = producer, threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self, links, delta=None):
        with self._lock:
            self.up = self.up | set(links) if delta == 1 else self.up - set(links)
            if delta:
                self._producer.update(*zip(*links, strict=True), delta)
                self._producer.flush()

    def steady(self):
        with self._lock:
            self.is_flapping = False
            self.send(LINKS, 1)

    def stop(self):
        self._stopped.set()
        self._thread.join()

    def _run(self):
        while not self._stopped.wait(1):
            with self._lock:
                if self.is_flapping:
                    self.flaps += 1
                    self.send(FLAPPING, -1 if self.flaps % 2 else 1)
                self.send(self.up, 1)


@contextmanager
def paging(folder, aggregator, worker):
    """The address of Prometheus, and the alerts that the webhook has got. Only the ports and waits differ."""
    pages = []

    @Request.application
    def webhook(received):
        pages.extend(json.loads(received.data)["alerts"])
        return Response()

    with ExitStack() as stack:
        hook = make_server("127.0.0.1", 0, webhook)
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        stack.callback(hook.server_close)
        stack.callback(hook.shutdown)
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            prometheus, alertmanager = (f"127.0.0.1:{taken.getsockname()[1]}" for taken in (one, other))
        addresses = {"9464": aggregator.url, "9465": worker.url, "9093": alertmanager, "5001": f"127.0.0.1:{hook.port}"}
        for path in shutil.copytree(ROOT / "config/prometheus", folder).iterdir():
            text = re.sub(r"(?m)^# (alerting:|  )", r"\1", path.read_text())
            text = re.sub(r"127\.0\.0\.1:(\d+)", lambda port: addresses[port[1]].removeprefix("http://"), text)
            path.write_text(re.sub(r"(interval|wait): (5|30)s", r"\1: 1s", text).replace(" 10s", " 3s"))
        commands = {
            require_tool("prometheus-alertmanager", "alertmanager"): [
                *("--config.file=alertmanager.yml", "--storage.path=silences", "--cluster.listen-address="),
                f"--web.listen-address={alertmanager}",
            ],
            require_tool("prometheus"): [
                *("--config.file=prometheus.yml", "--storage.tsdb.path=metrics"),
                f"--web.listen-address={prometheus}",
            ],
        }
        for program, flags in commands.items():
            stack.callback(stop, [spawn([program, *flags], cwd=folder, stderr=subprocess.DEVNULL)], grace=0)
        yield f"http://{prometheus}", pages


def test_each_fault_is_one_alert_that_names_its_cause(settings, tmp_path):
    require_tool("prometheus-alertmanager", "alertmanager")
    with ExitStack() as stack:
        pipeline = stack.enter_context(Pipeline(settings, tmp_path, {"kafka.partitions": 1, "sketch.ttl": 12.0}))
        producer = stack.enter_context(EdgeProducer(settings=pipeline.settings))
        collector = Collector(producer)
        stack.callback(collector.stop)
        worker, aggregator = pipeline.worker(), pipeline.aggregator()
        prometheus, pages = stack.enter_context(paging(tmp_path / "paging", aggregator, worker))

        def ask(query):
            with suppress(OSError, ValueError):  # Prometheus is starting.
                return request(prometheus, "/api/v1/query", query=query).json()["data"]["result"]
            return []

        def named(labels):
            return labels.get("cause") or labels["alertname"]

        def expect_alerts(*names):
            def states():
                return sorted((named(one["metric"]), one["metric"]["alertstate"]) for one in ask("ALERTS"))

            with suppress(AssertionError):  # The next line shows the difference.
                wait_until(lambda: states() == [(name, "firing") for name in sorted(names)], timeout=90)
            assert states() == [(name, "firing") for name in sorted(names)]

        def paged(status):
            return {(named(page["labels"]), page["startsAt"]) for page in pages if page["status"] == status}

        wait_until(lambda: ask("graph:sketchops_min_cut_lower:connected == 1"))
        collector.send(SITE, -1)
        wait_until(lambda: paged("firing"), "a page")
        collector.send(ROUTER)
        collector.is_flapping = True
        expect_alerts("site", "r", "shaky")
        wait_until(lambda: len(paged("firing")) == 3 and collector.flaps >= 10, "a page for each")
        listed = sketchops_here("lookup", "outages", "--config", pipeline.config, "--json").json()["outages"]
        served = {one["cause"]["vertices"][0]: one for one in json.loads(aggregator.get("/api/outages")[1])["outages"]}
        assert served["r"]["members"] == ["r", "s1", "s2"] and served["r"] in listed and served["shaky"]["flaps"] > 1

        collector.steady()
        expect_alerts()
        wait_until(lambda: len(paged("resolved")) == 3, "the ends of the pages")
        assert sorted(name for name, _ in paged("firing")) == ["r", "shaky", "site"]

        for gateway in ("gw1", "gw2"):
            producer.tag(gateway, "anchor")
        # Without c3, the largest piece is that of gw1, but both pieces have a gateway.
        wait_until(lambda: json.loads(aggregator.get("/api/what-if?without=c3")[1])["cut_off"] == 0, "the anchors")
        collector.send(GATEWAY, -1)
        expect_alerts("gw1")
        assert [one["value"][1] for one in ask("sketchops_outage_vertices")] == ["151"]

        collector.stop()
        wait_until(lambda: ask("sketchops_vertices == 0"), "the last lapse")
        expect_alerts("gw1", "SketchopsInputSilent")
        assert "input_silent" in json.loads(aggregator.get("/api/outages")[1])["marks"]
        ever = {named(one["metric"]) for one in ask('last_over_time(ALERTS{alertstate="firing"}[1h])')}
        assert ever == {"site", "r", "shaky", "gw1", "SketchopsInputSilent"}
