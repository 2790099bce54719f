"""The whole pipeline against a broker that demands TLS and a login, and checks rights."""

import json
import re
import shutil
import subprocess
import urllib.request

import pytest
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from producers import EdgeProducer
from producers.loader import load_file
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.reading import read_partition
from sketchops.kafka.topics import Topics
from sketchops.local.processes import spawn, stop
from sketchops.settings.load import load_settings, with_values
from sketchops.settings.root import Settings
from tests.support.broker import private_broker
from tests.support.cli import COMMAND, sketchops_here
from tests.support.paths import DOCS
from tests.support.pipeline import Pipeline, wait_until

pytestmark = [pytest.mark.kafka, pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")]

PASSWORD = "correct-horse-battery"
LOGINS = f'org.apache.kafka.common.security.plain.PlainLoginModule required username="app" password="{PASSWORD}" '
SASL_ONLY = {
    "listener.security.protocol.map": "CLIENT:SASL_SSL,CONTROLLER:PLAINTEXT",
    "sasl.enabled.mechanisms": "PLAIN",
    "sasl.mechanism.inter.broker.protocol": "PLAIN",
    "listener.name.client.plain.sasl.jaas.config": f'{LOGINS} user_app="{PASSWORD}" user_limited="{PASSWORD}";',
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:app;User:ANONYMOUS",  # The node reaches its own controller without a login.
}
CONFIG = """
graph: guarded
log: {{level: debug, format: json}}
kafka:
  bootstrap: {bootstrap}
  timeout: 60s
  client:
    security.protocol: SASL_SSL
    ssl.ca.location: {certificate}
    sasl.mechanism: PLAIN
    sasl.username: app
    debug: security,conf
"""


def self_signed(folder):
    """A certificate for loopback, and the broker properties that serve it."""
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    files = ["-keyout", "key.pem", "-out", "certificate.pem"]
    subprocess.run(["openssl", *request.split(), *files], cwd=folder, check=True, capture_output=True)
    certificate = (folder / "certificate.pem").read_text()
    return folder / "certificate.pem", {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.key": (folder / "key.pem").read_text(),
        "ssl.keystore.certificate.chain": certificate,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.certificates": certificate,
    }


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    certificate, tls = self_signed(folder)
    broker = private_broker(folder / "kafka", SASL_ONLY | tls)
    try:
        broker.start()
        yield broker, certificate
    finally:
        broker.kill()


def test_the_login_reaches_every_client_and_the_password_no_output(guarded, tmp_path, monkeypatch):
    broker, certificate = guarded
    config, edges, log = tmp_path / "settings.yaml", tmp_path / "edges.txt", tmp_path / "log"
    edges.write_text("a b\nb c\nc a\n")
    config.write_text(CONFIG.format(bootstrap=broker.bootstrap, certificate=certificate))
    monkeypatch.setenv("SKETCHOPS_KAFKA_CLIENT_SASL_PASSWORD", "not-the-password")
    refused = sketchops_here("results", "--config", config)
    assert refused.status == 1 and "refused the login" in refused.stderr
    assert "not-the-password" not in refused.stderr

    monkeypatch.setenv("SKETCHOPS_KAFKA_CLIENT_SASL_PASSWORD", PASSWORD)
    with log.open("wb") as stderr:
        line = [*COMMAND, "run", edges, "--config", config, "--workers", "1", "--keep", "--json"]
        run = spawn(line, stdout=subprocess.PIPE, stderr=stderr)
    try:
        results = run.stdout.readline().decode()
        assert results, log.read_text()[-3000:]
        notes = [json.loads(line)["message"] for line in log.read_text().split("\n")[:-1]]
        (page,) = (note.split()[-1] for note in notes if note.startswith("The live page is at"))
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{page}metrics") as response:
            metrics = response.read().decode()
        settings = load_settings(config)
        batches = read_partition(settings, Topics.of(settings).results, 0)
        published = b"".join(record.value() or b"" for records in batches for record in records).decode()
    finally:
        stop([run], grace=60)
        run.stdout.close()
    assert run.returncode == 0
    assert json.loads(results)["min_cut"]["value"] == 2
    assert "sketchops_min_cut" in metrics and "fingerprint" in published and "SASL" in log.read_text()
    assert all(PASSWORD not in text for text in (results, metrics, published, log.read_text()))


def documented_rights(graph, topic, wanted):
    """The ACLs of the rows in the docs whose last column is `wanted`."""
    kinds = {"Topic": ResourceType.TOPIC, "Group": ResourceType.GROUP, "TransactionalId": ResourceType.TRANSACTIONAL_ID}
    rows = re.findall(r"^\| (\w+) \| `(\S+)` \| (.+) \| (.+) \|$", (DOCS / "kafka.md").read_text(), re.M)
    return [
        AclBinding(
            kinds[kind],
            name.replace("NAME", graph).replace("INPUT", topic).rstrip("*"),
            ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL,
            "User:limited",
            "*",
            AclOperation[operation.replace("Configs", "_Configs").upper()],
            AclPermissionType.ALLOW,
        )
        for kind, name, operations, purpose in rows
        for operation in operations.split(", ")
        if wanted(purpose)
    ]


def test_the_documented_rights_are_enough_and_reset_needs_its_own(guarded, tmp_path):
    broker, certificate = guarded
    (tmp_path / "login.yaml").write_text(CONFIG.format(bootstrap=broker.bootstrap, certificate=certificate))
    login = load_settings(tmp_path / "login.yaml").kafka.client | {"sasl.password": PASSWORD}
    del login["debug"]
    values = {"kafka.bootstrap": broker.bootstrap, "kafka.client": login, "kafka.partitions": 1, "kafka.timeout": 60}
    owner = with_values(Settings(graph="theirs", queries=("connectivity",)), values)
    ours = with_values(owner, {"graph": "ours", "kafka.client": login | {"sasl.username": "limited"}})
    cluster = Cluster(owner)

    def grant(wanted):
        for granted in cluster.admin.create_acls(documented_rights("ours", "theirs.edges", wanted)).values():
            granted.result()

    grant(lambda purpose: purpose != "`reset`")
    (tmp_path / "edges.txt").write_text("a b\nb c\n")
    load_file(tmp_path / "edges.txt", owner)
    assert load_file(tmp_path / "edges.txt", ours).published == 2

    values = {"topic.name": "theirs.edges", "worker.grace": 0, "worker.heartbeat": 0.1}
    with Pipeline(ours, tmp_path, values) as pipeline, EdgeProducer(settings=owner) as edges:
        members = [pipeline.worker(), pipeline.aggregator()]
        assert pipeline.results()["events"] == 4  # Their topic, and the graph's own.
        assert sketchops_here("replay", "--config", pipeline.config, "--json").json()["events"] == 4
        assert sketchops_here("status", "--config", pipeline.config, "--json").json()["problems"] == []
        members[0].wait_until(lambda: edges.insert("a", "d") or cluster.start_offsets("ours.snapshots")[0], "a trim")
        assert [member.terminate() for member in members] == [0, 0]
        assert not any("uthoriz" in member.log for member in members)

    refused = sketchops_here("reset", "--yes", "--config", pipeline.config)
    assert refused.status == 1 and "uthorization failed" in refused.stderr
    grant(lambda purpose: purpose == "`reset`")
    wait_until(lambda: sketchops_here("reset", "--yes", "--config", pipeline.config).status == 0, "a reset", 60)
    assert cluster.partitions("ours.snapshots") is None
