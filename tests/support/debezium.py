"""PostgreSQL, and Kafka Connect with Debezium's connector, both on loopback."""

import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from sketchops.local.broker import apache
from sketchops.local.broker.jars import Jar, ensure_jars, pinned_jars
from sketchops.local.broker.java import NoBrokerError, find_java
from sketchops.local.processes import spawn, stop
from tests.support.broker import without_kafka
from tests.support.pipeline import wait_until
from tests.support.tools import require_tool

_JSON_CONVERTER = "org.apache.kafka.connect.json.JsonConverter"


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Postgres:
    def __init__(self, programs, port):
        self.port = port
        self._psql = [programs / "psql", "-XAtq", "-v", "ON_ERROR_STOP=1", "-h", "127.0.0.1", "-p", str(port)]
        self._psql += ["-U", "postgres", "-d", "postgres"]

    def run(self, sql):
        done = subprocess.run(self._psql, input=sql, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def rows(self, query):
        return json.loads(self.run(f"SELECT coalesce(json_agg(found), '[]') FROM ({query}) AS found"))

    def answers(self):
        return subprocess.run([*self._psql, "-c", "SELECT 1"], capture_output=True).returncode == 0


@contextmanager
def postgres():
    # Debian keeps the server's programs off the PATH.
    installed = map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")))
    programs = Path(require_tool("initdb", *installed)).resolve().parent
    owner = {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}  # It refuses to run as root.
    # Not under pytest's folder, which that user cannot enter.
    with tempfile.TemporaryDirectory(prefix="test-postgres-") as folder, tempfile.TemporaryFile() as log:
        if owner:
            shutil.chown(folder, **owner)
        initdb = [
            programs / "initdb",
            "--no-sync",
            "-A",
            "trust",
            "-U",
            "postgres",
            "-E",
            "UTF8",
            "--no-locale",
            folder,
        ]
        subprocess.run(initdb, check=True, capture_output=True, cwd=folder, **owner)
        database = Postgres(programs, _free_port())
        options = {"listen_addresses": "127.0.0.1", "port": database.port, "unix_socket_directories": ""}
        options |= {"wal_level": "logical", "fsync": "off"}
        line = [programs / "postgres", "-D", folder, *(f"--{name}={value}" for name, value in options.items())]
        server = spawn(line, cwd=folder, stdout=log, stderr=log, **owner)
        try:
            wait_until(lambda: server.poll() is not None or database.answers(), "PostgreSQL")
            assert server.poll() is None, log.seek(0) or log.read().decode()
            yield database
        finally:
            stop([server], grace=10)


class Connect:
    """One connector in a standalone worker, driven through Connect's REST interface."""

    def __init__(self, process, port, log):
        self._process, self._url, self._log = process, f"http://127.0.0.1:{port}/connectors", log

    def start(self, config):
        wait_until(self._serves, "Kafka Connect")
        self._call("PUT", "/links/config", config)

    def snapshot_again(self, config):
        """Make the connector forget its position, as an operator does to take a new snapshot."""
        self._call("PUT", "/links/stop")
        wait_until(lambda: not self._call("GET", "/links/status")["tasks"], "the connector to stop")
        self._call("DELETE", "/links/offsets")
        self._call("PUT", "/links/config", config)
        self._call("PUT", "/links/resume")

    def check(self):
        assert self._process.poll() is None, self._log.read_text()[-4000:]
        with suppress(OSError):
            status = self._call("GET", "/links/status")
            assert "FAILED" not in json.dumps(status), status

    def _serves(self):
        assert self._process.poll() is None, self._log.read_text()[-4000:]
        with suppress(OSError):
            return self._call("GET", "") == []

    def _call(self, method, path, body=None):
        data, headers = body and json.dumps(body).encode(), {"Content-Type": "application/json"}
        request = urllib.request.Request(self._url + path, data, headers, method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=120) as response:
            return json.loads(response.read() or "null")


@contextmanager
def kafka_connect(bootstrap, folder):
    lines = Path(__file__).with_name("debezium-jars.txt").read_text().splitlines()
    own = [Jar(*re.split("[ :]", line)) for line in lines if not line.startswith("#")]
    try:
        java = find_java()
        jars = ensure_jars(pinned_jars() + own, 120, lambda message: None)
    except NoBrokerError as error:
        without_kafka(str(error))
    port, log = _free_port(), folder / "connect.log"
    properties = {
        "bootstrap.servers": bootstrap,
        "listeners": f"http://127.0.0.1:{port}",
        "key.converter": _JSON_CONVERTER,
        "value.converter": _JSON_CONVERTER,
        "offset.storage.file.filename": folder / "offsets",
        "plugin.discovery": "service_load",  # Scanning every jar for plugins would double the time to start.
    }
    (folder / "connect.properties").write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
    logging = f"-Dlog4j2.configurationFile={Path(apache.__file__).with_name('log4j2.properties').as_uri()}"
    line = [java, "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", logging]
    line += ["-cp", os.pathsep.join(map(str, jars)), "org.apache.kafka.connect.cli.ConnectStandalone"]
    with log.open("wb") as output:
        process = spawn([*line, "connect.properties"], cwd=folder, stdout=output, stderr=subprocess.STDOUT)
    try:
        yield Connect(process, port, log)
    finally:
        stop([process], grace=0)
