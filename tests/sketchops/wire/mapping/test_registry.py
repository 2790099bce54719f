"""Avro and Protobuf as confluent-kafka's serializers write them, against a small registry on loopback."""

import io
import json
import logging
import random
import socket
import sys
import uuid
from datetime import UTC, datetime
from decimal import Decimal

import fastavro
import numpy as np
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2

from sketchops.errors import SettingsError, SketchopsError
from sketchops.settings.load import with_values
from sketchops.wire.events import EventDecoder
from sketchops.wire.mapping import avro
from sketchops.wire.mapping.registry import RegistryUnavailableError, shared_registry
from tests.support.events import rows
from tests.support.mappings import cells_by_row, cells_of, events, mapped, parse, rejection
from tests.support.registry import schema_registry

MOMENT, MOMENT_MS = datetime(2024, 1, 31, 9, tzinfo=UTC), 1_706_691_600_000
LOGINS = {"source": "account", "target": ("device", "cards.*")}
CARD_FILE = """
name: "card.proto" package: "shop" syntax: "proto3"
message_type { name: "Card" field { name: "number" number: 1 type: TYPE_UINT64 } }
"""
LOGIN_FILE = """
name: "login.proto" package: "shop" syntax: "proto3" dependency: ["card.proto", "google/protobuf/timestamp.proto"]
message_type { name: "Other" }
message_type { name: "Events" nested_type {
  name: "Login"
  enum_type { name: "Kind" value { name: "LOGIN" number: 0 } value { name: "LOGOUT" number: 1 } }
  nested_type { name: "TagsEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_STRING } field { name: "value" number: 2 type: TYPE_STRING } }
  field { name: "account" number: 1 type: TYPE_INT64 }
  field { name: "device" number: 2 type: TYPE_INT32 }
  field { name: "cards" number: 3 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".shop.Card" }
  field { name: "kind" number: 4 type: TYPE_ENUM type_name: ".shop.Events.Login.Kind" }
  field { name: "at" number: 5 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
  field { name: "tags" number: 6 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".shop.Events.Login.TagsEntry" }
} }
"""


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


LOGIN = record("Login", account="long", device=["null", "string"], cards={"type": "array", "items": "string"})


@pytest.fixture
def registry():
    shared_registry.cache_clear()  # An earlier registry may have had this port.
    with schema_registry() as registry:
        yield registry


def login_class():
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    for text in (CARD_FILE, LOGIN_FILE):
        pool.AddSerializedFile(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()).SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Events.Login"))


def test_each_version_of_an_avro_schema_is_fetched_once(registry):
    old, new = registry.avro(record("Login", account="int", device="string")), registry.avro(LOGIN)
    messages = [old({"account": 1, "device": "d"}), new({"account": 2, "device": None, "cards": ["c", "e"]})] * 50
    before, settings = registry.requests, mapped(format="avro", registry=registry.url, **LOGINS)
    for partition in range(2):
        decoded = EventDecoder(settings, partition, 2).decode(messages)
        assert rows(*decoded.batches) == [("1", "d", 1, 1.0), ("2", "c", 1, 1.0), ("2", "e", 1, 1.0)] * 50
    assert registry.requests - before == 2


def test_avro_s_logical_types_and_imported_schemas(registry):
    end = record("net.End", id={"type": "string", "logicalType": "uuid"})
    registry.client.register_schema("ends", Schema(json.dumps(end), "AVRO"))
    gbps = {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 1}
    link = record("Link", a="net.End", z="net.End", gbps=gbps, at={"type": "long", "logicalType": "timestamp-micros"})
    encode = registry.avro(Schema(json.dumps(link), "AVRO", [SchemaReference("net.End", "ends", 1)]))
    a, z = uuid.UUID(int=1), uuid.UUID(int=2)
    message = encode({"a": {"id": a}, "z": {"id": z}, "gbps": Decimal("2.5"), "at": MOMENT})
    topic = {"format": "avro", "registry": registry.url, "source": "a.id", "target": "z.id"}
    assert events(message, weight="gbps", time="at", **topic)[0][:6] == (str(a), str(z), 1, 2.5, "", MOMENT_MS)


def test_protobuf_with_imports_nesting_enums_and_unset_fields(registry):
    login = login_class()
    topic = {"format": "protobuf", "registry": registry.url, "op": "kind", "insert": "login", "delete": "logout"}
    topic |= {"source": "account", "target": ("device", "cards.*.number", "tags.ip"), "time": "at"}
    at = {"seconds": MOMENT_MS // 1000}
    full = login(account=7, device=8, cards=[{"number": 2**63}], tags={"ip": "x"}, at=at)
    found = events(registry.protobuf(full), **topic)
    assert [(*event[:3], event[5]) for event in found] == [("7", v, 1, MOMENT_MS) for v in ("8", str(2**63), "x")]
    # An unset device must not join every such account to a vertex named 0.
    assert parse(registry.protobuf(login(kind=1, tags={"ip": "x"}, at=at)), **topic) == [("0", "x", -1, 1.0)]
    assert rejection(registry.protobuf(login(account=7, device=8)), **topic)[0] == "missing_field"


def test_json_and_debezium_in_the_registry_s_framing(registry):
    number = registry.client.register_schema("json", Schema("{}", "JSON"))
    framed = b"\0" + number.to_bytes(4, "big") + b'{"op": "insert", "u": 1, "v": 2}'
    assert parse(framed, registry=registry.url) == [("1", "2", 1, 1.0)]
    envelope = registry.avro(record("Envelope", op="string", after=["null", record("Row", u="int", v="int")]))
    key = registry.avro(record("Key", id="int"), "keys")({"id": 5})
    topic = {"format": "debezium", "registry": registry.url, "repeats": "replace"}
    assert events(envelope({"op": "u", "after": {"u": 1, "v": 2}}), key, **topic)[0][:5] == ("1", "2", 1, 1.0, "5")
    assert events(None, key, **topic)[0][2:5] == (-1, 1.0, "5")


@pytest.mark.parametrize(
    ("kind", "value", "name"),
    [
        ("bytes", b"abc", '"YWJj"'),
        ("bytes", b"\xff", '"/w=="'),
        ({"type": "fixed", "name": "Two", "size": 2}, b"ab", '"YWI="'),
        ("string", "abc", '"abc"'),
        ("string", "é", '"é"'),
        ({"type": "long", "logicalType": "timestamp-millis"}, MOMENT, '"2024-01-31T09:00:00Z"'),
        ({"type": "int", "logicalType": "date"}, MOMENT.date(), '"2024-01-31"'),
        ({"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}, Decimal("1.50"), '"1.50"'),
    ],
)
def test_a_row_keeps_the_name_that_stored_links_have(registry, kind, value, name):
    topic = {"format": "debezium", "registry": registry.url, "repeats": "replace"}
    key = registry.avro(record("Key", id=kind), "keys")({"id": value})
    assert events(None, key, **topic)[0][4] == name
    row = {"id": value, "u": 1, "v": 2}
    image = ["null", record("Row", id=kind, u="int", v="int")]
    envelope = registry.avro(record("Envelope", op="string", before=image, after=["null", "Row"]))
    for change in ({"op": "c", "before": None, "after": row}, {"op": "d", "before": row, "after": None}):
        for its_key in (key, None, b'{"serial": 5}'):
            assert events(envelope(change), its_key, edge_id="id", **topic)[0][4] == name


def test_damaged_messages_are_rejected_one_by_one(registry):
    good = registry.avro(LOGIN)({"account": 1, "device": "d", "cards": ["c"]})
    topic = {"format": "avro", "registry": registry.url, **LOGINS}
    for bad in (b'{"account": 1}', b"\0\0", good[:-2], good + b"x", good[:5] + b"\xff" * 30):
        assert rejection(bad, **topic)[0] == "bad_encoding"
    before = registry.requests
    decoded = EventDecoder(mapped(**topic), 0, 1).decode([b"\0\0\0\0\x63" + good[5:]] * 200 + [good])
    assert ({reject.reason for reject in decoded.rejects}, decoded.events) == ({"unknown_schema"}, 2)
    assert registry.requests - before < 100
    rng, originals = random.Random(1), [good, registry.protobuf(login_class()(account=7, device=8, tags={"a": "b"}))]
    noise = [m[: rng.randint(5, len(m))] + rng.randbytes(rng.randrange(12)) for m in originals for _ in range(1000)]
    assert len(EventDecoder(mapped(**topic), 0, 1).decode(noise).rejects) > 1000


@pytest.mark.parametrize(
    "failure",
    [(503, "busy"), (401, {"error_code": 401, "message": "no"}), (404, "<html>a proxy</html>"), (200, "<html>")],
)
def test_a_registry_that_fails_rejects_nothing(registry, failure):
    message = registry.avro(LOGIN)({"account": 1, "device": "d", "cards": []})
    settings = with_values(mapped(format="avro", registry=registry.url, **LOGINS), {"kafka.timeout": 0.1})
    decoder = EventDecoder(settings, 0, 1)
    registry.failure = failure
    with pytest.raises(RegistryUnavailableError, match=registry.url):
        decoder.decode([message])
    registry.failure = None
    assert rows(*decoder.decode([message]).batches) == [("1", "d", 1, 1.0)]


def test_no_error_log_line_or_repr_shows_the_login(caplog):
    with socket.socket() as closed, caplog.at_level(logging.DEBUG, "sketchops"):
        closed.bind(("127.0.0.1", 0))  # Ours, and not listening.
        url = f"http://me:hush%2Fhush@127.0.0.1:{closed.getsockname()[1]}"
        settings = with_values(mapped(format="avro", registry=url), {"kafka.timeout": 0.1})
        with pytest.raises(RegistryUnavailableError) as outage:
            EventDecoder(settings, 0, 1).decode([b"\0\0\0\0\1"])
        with pytest.raises(SettingsError) as misspelt:
            mapped(format="avro", registry=url.replace("%2F", "/"))
    assert "trying again" in caplog.text
    assert "hush" not in f"{outage.value} {misspelt.value} {caplog.text} {settings!r} {settings.topic.meaning()}"


def test_a_missing_package_or_a_bad_property_stops_the_start(registry, monkeypatch):
    with pytest.raises(SettingsError, match=r"registry_client: .*ssl\.ca\.locaton"):
        events(b"", format="avro", registry=registry.url, registry_client={"ssl.ca.locaton": "x"})
    monkeypatch.delitem(sys.modules, "sketchops.wire.mapping.avro", raising=False)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(SettingsError, match=r"fastavro.*pip install '\.\[avro\]'"):
        events(b"", format="avro", registry=registry.url)


def framed(registry, schema, value, references=(), named=None):
    """As a producer in another language may write it: fastavro gets the schema without its logical types."""
    number = registry.client.register_schema("t-value", Schema(json.dumps(schema), "AVRO", list(references)))
    plain = json.loads(json.dumps(named or schema).replace("logicalType", "note"))
    fastavro.schemaless_writer(stream := io.BytesIO(), plain, value)
    return number.to_bytes(5, "big") + stream.getvalue()


def test_a_top_level_union_of_imported_records(registry):
    logout = record("Logout", account="long", reason="string")
    for schema in (LOGIN, logout):
        registry.client.register_schema(schema["name"], Schema(json.dumps(schema), "AVRO"))
    references = [SchemaReference(name, name, 1) for name in ("Login", "Logout")]
    value = ("Login", {"account": 1, "device": "d", "cards": []})
    message = framed(registry, ["Logout", "Login"], value, references, [logout, LOGIN])
    assert parse(message, format="avro", registry=registry.url, **LOGINS) == [("1", "d", 1, 1.0)]


def test_odd_values_harm_only_a_mapping_that_names_their_fields(registry):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 38, "scale": 0}
    fields = {
        "at": {"type": "long", "logicalType": "timestamp-millis"},
        "token": {"type": "string", "logicalType": "uuid"},
    }
    schema = record("Row", account=decimal, device="string", amount=decimal, **fields)
    value = {
        "account": (10**30).to_bytes(16, "big"),
        "device": "d",
        "amount": b"\x7f" * 200_000,
        "at": 2**62,
        "token": "",
    }
    message, topic = framed(registry, schema, value), {"format": "avro", "registry": registry.url, "source": "account"}
    assert parse(message, target="device", **topic) == [(str(10**30), "d", 1, 1.0)]
    assert rejection(message, target="amount", **topic)[0] == rejection(message, target="token", **topic)[0] == "bad_id"
    assert rejection(message, target="device", time="at", **topic)[0] == "bad_time"
    assert rejection(message, target="device", weight="amount", **topic)[0] == "bad_weight"
    assert rejection(message, target="Device", **topic)[1].endswith("did you mean device?")


@pytest.mark.kernels
def test_avro_columns_hold_what_fastavro_reads():
    scalars = ["null", "boolean", "long", "double", "string", {"type": "enum", "name": "E", "symbols": ["X", "YY"]}]
    inner = [
        *scalars,
        {"type": "array", "items": ["null", "int", "Node"]},
        {"type": "map", "values": ["float", "Node"]},
    ]
    schema = record("Node", skipped={"type": "fixed", "name": "F", "size": 3}, a=inner, b=["null", "Node"])
    paths, rng = ["", "a", "a.*", "a.1", "a.k.a", "a.*.b.a", "b.a.*", "b.b.a", "c"], random.Random(3)

    def node(depth):
        options = [None, True, False, rng.randint(-(2**63), 2**63 - 1), -(2**63), 0, -9, 0.25, "", "é", ("E", "YY")]
        if depth:
            items = [rng.choice([None, rng.randint(-999, 999), node(depth - 1)]) for _ in range(rng.randrange(4))]
            options += [items, {key: rng.choice([1.5, node(depth - 1)]) for key in rng.sample(["k", "kk", "1"], 2)}] * 4
        return {
            "skipped": b"abc",
            "a": rng.choice(options),
            "b": rng.choice([None, node(depth - 1)]) if depth else None,
        }

    messages, parsed = [], fastavro.parse_schema(schema)
    for _ in range(600):
        fastavro.schemaless_writer(stream := io.BytesIO(), parsed, node(2))
        messages.append(stream.getvalue())
    # A block of items may be written with a negative count, and then its size.
    messages.append(b"abc\x0c\x03\x08\x02\x0e\x02\x10\x00\x00")
    cut = [message[: rng.randrange(len(message))] for message in messages]
    both = [message for pair in zip(messages, cut, strict=True) for message in pair]
    found = avro.Schema(json.dumps(schema), {}).reader(paths).rows(both, np.array([len(message) for message in both]))
    assert sorted(found.rejects) == list(range(1, len(both), 2))
    values = [fastavro.schemaless_reader(io.BytesIO(message), parsed) for message in messages]
    for path in paths:
        assert cells_by_row(found, path)[::2] == [cells_of(value, path) for value in values]


def test_an_endless_array_of_nothing_is_rejected(registry):
    schema = record("Row", u="int", v="int", nothing={"type": "array", "items": "null"})
    message = framed(registry, schema, {"u": 1, "v": 2, "nothing": []})[:-1] + b"\xfe" + b"\xff" * 7 + b"\x01\x00"
    assert rejection(message, format="avro", registry=registry.url)[0] == "bad_encoding"


def envelope_class(marks_nullables):
    optional = "proto3_optional: true oneof_index: 0" * marks_nullables
    file = f"""name: "envelope.proto" syntax: "proto3" message_type {{ name: "Envelope"
      nested_type {{ name: "Value" field {{ name: "u" number: 1 type: TYPE_INT32 }}
                                   field {{ name: "v" number: 2 type: TYPE_INT32 }} }}
      field {{ name: "after" number: 2 type: TYPE_MESSAGE type_name: ".Envelope.Value" }}
      field {{ name: "op" number: 4 type: TYPE_STRING }}
      field {{ name: "ts_ms" number: 5 type: TYPE_INT64 {optional} }}
      {'oneof_decl { name: "_ts_ms" }' * marks_nullables} }}"""
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(text_format.Parse(file, descriptor_pb2.FileDescriptorProto()).SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Envelope"))


def test_a_null_integer_from_debezium_s_protobuf_converter_is_not_vertex_zero(registry):
    topic = {"format": "debezium", "registry": registry.url}
    unmarked, marked = (registry.protobuf(envelope_class(marks)(op="c", after={"u": 1})) for marks in (False, True))
    assert parse(unmarked, **topic) == []
    assert parse(marked, **topic) == [("1", "0", 1, 1.0)]


def test_a_schema_id_past_31_bits_is_rejected_at_once(registry):
    assert rejection(b"\0\x80\0\0\0\x02", format="avro", registry=registry.url)[0] == "unknown_schema"


def test_a_schema_in_a_context_is_found_by_its_subject(registry, monkeypatch):
    message, answer = registry.avro(LOGIN)({"account": 1, "device": "d", "cards": []}), registry.answer

    def in_context(path, query, *rest):
        return (
            answer(path, query, *rest)
            if query.get("subject") == ["t-value"]
            else (404, {"error_code": 40403, "message": ""})
        )

    monkeypatch.setattr(registry, "answer", in_context)
    assert parse(message, name="t", format="avro", registry=registry.url, **LOGINS) == [("1", "d", 1, 1.0)]


def test_a_registry_that_gives_proto_text_stops_the_reader_and_rejects_nothing(registry):
    message = registry.protobuf(login_class()(account=7, device=8))
    registry.failure = 200, {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3"; message Login {}'}
    with pytest.raises(SketchopsError, match="format=serialized") as stop:
        events(message, format="protobuf", registry=registry.url, **LOGINS)
    assert not isinstance(stop.value, RegistryUnavailableError)
