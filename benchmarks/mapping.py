"""A worker's whole processor time for other teams' messages, beside a loop that only consumes and parses them."""

from __future__ import annotations

import base64
import io
import json
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import fastavro
import psutil
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from benchmarks.measure import Plan, Row, require_agreement
from benchmarks.pipeline import bare_loop, fresh_graph, local_broker, running
from examples.registry import Registry
from sketchops.kafka.clients import new_producer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.snapshots import latest_header
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.wire.snapshots import SnapshotHeader

_PARTITIONS = 4
_FIELDS = {"account": str, "device": str, "ip": str, "agent": str, "at": int, "attempt": int}
_SOURCE = {"version": "3.7.1.Final", "connector": "postgresql", "name": "shop", "ts_ms": 1706691600250}
_SOURCE |= {"snapshot": "false", "db": "shop", "schema": "public", "table": "logins", "txId": 771, "lsn": 26738912}

Encode = Callable[[dict[str, Any]], bytes]


def _login(number: int, accounts: int) -> dict[str, Any]:
    account, device = (
        str(uuid.UUID(int=(one * 0x9E3779B97F4A7C15) ** 2 % 2**128)) for one in (number % accounts, number + accounts)
    )
    ip, agent = f"10.{number % 251}.{number % 241}.7", "Mozilla/5.0 (X11; Linux)"
    return dict(zip(_FIELDS, (account, device, ip, agent, 1706691600250 + number, number % 3), strict=True))


def _framing(registry: Any, kind: str, text: str) -> bytes:
    registry.schemas.append({"schemaType": kind, "schema": text})
    return len(registry.schemas).to_bytes(5, "big")


def _avro(registry: Any) -> Encode:
    fields = [{"name": name, "type": "string" if kind is str else "long"} for name, kind in _FIELDS.items()]
    schema = {"type": "record", "name": "Login", "fields": fields}
    header, parsed = _framing(registry, "AVRO", json.dumps(schema)), fastavro.parse_schema(schema)

    def encode(login: dict[str, Any]) -> bytes:
        fastavro.schemaless_writer(stream := io.BytesIO(), parsed, login)
        return header + stream.getvalue()

    return encode


def _protobuf(registry: Any) -> Encode:
    file = descriptor_pb2.FileDescriptorProto(name="login.proto", syntax="proto3")
    message = file.message_type.add(name="Login")
    for number, (name, kind) in enumerate(_FIELDS.items(), 1):
        message.field.add(name=name, number=number, type="TYPE_STRING" if kind is str else "TYPE_INT64")
    header = _framing(registry, "PROTOBUF", base64.b64encode(file.SerializeToString()).decode()) + b"\0"
    described = descriptor_pool.DescriptorPool().AddSerializedFile(file.SerializeToString())
    login_class = message_factory.GetMessageClass(described.message_types_by_name["Login"])
    return lambda login: bytes(header + login_class(**login).SerializeToString())


def _change(login: dict[str, Any]) -> bytes:
    return json.dumps({"before": None, "after": login, "source": _SOURCE, "op": "c", "ts_ms": login["at"]}).encode()


def _publish(bootstrap: str, topic: str, encode: Encode, links: int) -> None:
    settings = with_values(Settings(), {"kafka.bootstrap": bootstrap})
    Cluster(settings).create(topic, _PARTITIONS, {})
    producer = new_producer(settings)
    for number in range(links):
        producer.produce(topic, encode(_login(number, 1 + links // 5)), b'{"id":%d}' % number)
        if number % 50_000 == 0:
            producer.flush()
    producer.flush()


def _worker_seconds(bootstrap: str, topic: dict[str, Any], links: int) -> float:
    """From when the worker has loaded its kernels until its snapshots hold every link."""
    values = {f"topic.{key}": value for key, value in topic.items()} | {"sketch.ttl": "1d"}
    with (
        fresh_graph(bootstrap, values) as settings,
        running(settings, "worker") as worker,
        Cluster(settings) as cluster,
    ):
        process, headers = psutil.Process(worker.process.pid), list[SnapshotHeader]()
        before = sum(process.cpu_times()[:2])
        while sum(header.end for header in headers) < links:
            time.sleep(0.2)
            headers = [one for number in range(_PARTITIONS) if (one := latest_header(settings, number, cluster))]
        require_agreement(topic["name"], {"applied": sum(header.events for header in headers), "published": links})
        return float(sum(process.cpu_times()[:2]) - before)


def run(plan: Plan) -> Iterator[Row]:
    links = plan.scaled(1_000_000)
    with local_broker() as bootstrap, Registry(0) as registry:  # type: ignore[no-untyped-call]
        threading.Thread(target=registry.serve_forever, daemon=True).start()
        encoders: dict[str, Encode] = {"json": lambda login: json.dumps(login).encode(), "debezium": _change}
        encoders |= {"avro": _avro(registry), "protobuf": _protobuf(registry)}
        for name, encode in encoders.items():
            _publish(bootstrap, name, encode, links)
        bare = median(bare_loop(bootstrap, "json", _PARTITIONS, links, "parse") for _ in range(plan.repeats))
        for name in encoders:
            topic = {"name": name, "format": name, "source": "account", "target": "device"}
            topic |= {"registry": registry.url} if name in ("avro", "protobuf") else {}
            seconds = median(_worker_seconds(bootstrap, topic, links) for _ in range(plan.repeats))
            work = f"A worker's processor time for {links:,} links in {name} messages, under a ttl"
            figure = f"{seconds / bare:.2f} of a loop of consume and json.loads ({seconds:.3g} s against {bare:.3g} s)"
            yield Row(work, figure, "0.5", seconds <= bare / 2) if name == "json" else Row(work, figure)
        registry.shutdown()
