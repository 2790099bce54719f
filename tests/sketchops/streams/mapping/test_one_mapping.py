"""One mapping gives what a plain model gives, alike from a topic, a file and a frame."""

import csv
import doctest
import io
import json
import random

import fastavro
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sketchops import GraphSketch
from sketchops.core.batch import LINK, NO_TIME, REMOVE
from sketchops.errors import InputError, SettingsError
from sketchops.settings.input import InputSettings
from sketchops.settings.load import load_settings, save_settings
from sketchops.settings.topic import TopicSettings
from sketchops.streams.in_memory import mapped_frame
from sketchops.streams.reading import read_events
from sketchops.wire.events import EventDecoder
from sketchops.wire.mapping.registry import shared_registry
from tests.support.mappings import full_rows, mapped
from tests.support.paths import DOCS
from tests.support.registry import schema_registry

TEXT, NUMBER = ["null", "string"], ["null", "long"]
TRAITS = {"type": "record", "name": "Traits", "fields": [{"name": "email", "type": TEXT}]}
FIELDS = {"tenant": TEXT, "user": NUMBER, "anon": TEXT, "traits": ["null", TRAITS], "kind": TEXT, "state": TEXT}
FIELDS |= {
    "cards": {"type": "array", "items": TEXT},
    "near": NUMBER,
    "far": NUMBER,
    "gbps": ["null", "double"],
    "at": NUMBER,
}
SCHEMA = {"type": "record", "name": "Event", "fields": [{"name": name, "type": kind} for name, kind in FIELDS.items()]}


def random_row(rng):
    ids = [None, "a", "b", "B ", "É", "undefined", " ", "x" * 4096]
    return {
        "tenant": rng.choice([None, "t1", "t1", "t/2", "t/2"]),
        "user": rng.choice([None, 1, 2, 0, -3, 2**62]),
        "anon": rng.choice(ids),
        "traits": rng.choice([None, {"email": rng.choice(ids)}, {"email": " UNDEFINED"}]),
        "kind": rng.choice([None, "page", "Track", "track", "identify"]),
        "state": rng.choice([None, "odd", "ping", "closed", "down", "up", "UP", "up", "up"]),
        "cards": rng.choices(ids[:-1], k=rng.randrange(3)),
        "near": rng.choice([None, 1, 2]),
        "far": rng.choice([None, 1, 30]),
        "gbps": rng.choice([None, -1.0, 0.0, 2.5, 2.5, 100.0, 100.0]),
        "at": rng.choice([None, -5, *[1_700_000_000 + rng.randrange(99)] * 6]),
    }


def random_mapping(rng):
    topic = rng.choice([
        {"ids": {"user": "user", "anon": ["anon", "cards.*"], "email": "traits.email"}, "lowercase": ["traits.email"]},
        {"source": "user", "target": ["anon", "cards.*", "traits.email"], "prefix": {"user": "u:", "cards.*": "c:"}},
        {"source": "anon", "target": "traits.email", "lowercase": ["anon"]},
        {"source": "user", "target": "anon"},
    ])  # fmt: skip
    options = [
        {"scope": "tenant"},
        {"missing": ["undefined", 0]},
        {"where": {"kind": ["track", "identify"]}},
        {"op": "state", "insert": "up", "delete": "down", "skip": "ping", "remove": "closed"},
        {"weight": "gbps"},
        {"time": "at"},
        {"edge_id": rng.choice(["near", ["near", "far"]])},
    ]
    return topic | {key: value for option in options if rng.random() < 0.5 for key, value in option.items()}


class BadRowError(Exception):
    pass


def model(row, topic):
    """The events of one row under `repeats: replace`, as docs/mapping.md describes them."""

    def need(value):
        if value is None or value is False:
            raise BadRowError
        return value

    def ids_at(path, required):
        first, _, rest = path.partition(".")
        values = row[first] if rest == "*" else [(row[first] or {}).get(rest)] if rest else [row[first]]
        for value in map(need, values) if required else filter(lambda value: value is not None, values):
            text = str(value).strip().lower() if path in topic.get("lowercase", ()) else str(value)
            if not {text, str(value)} & set(map(str, topic.get("missing", ()))) and (required or text.strip()):
                need(text != "")
                yield text

    if "where" in topic and (row["kind"] or "").lower() not in topic["where"]["kind"]:
        return []
    op = need(row["state"]).lower() if "op" in topic else "up"
    if need(op != "odd") and op == "ping":
        return []
    if "ids" in topic:
        listed = {kind: [paths] if isinstance(paths, str) else paths for kind, paths in topic["ids"].items()}
        found = [(f"{kind}:", one) for kind in listed for path in listed[kind] for one in ids_at(path, False)]
    else:
        single, prefixes = isinstance(topic["target"], str), topic.get("prefix", {})
        found = [(prefixes.get(topic["source"], ""), one) for one in ids_at(topic["source"], True)]
        for path in ([topic["target"]] if single else topic["target"]) if found and op != "closed" else ():
            found += [(prefixes.get(path, ""), one) for one in ids_at(path, single)]
    if len(found) < (1 if op == "closed" else 2):
        return []
    scope = need(row["tenant"]).replace("/", "%2F") + "/" if "scope" in topic else ""
    first, *others = names = [prefix + scope + value for prefix, value in found]
    need(all(len(name.encode()) <= 4096 for name in names))
    time = NO_TIME
    if "time" in topic and (row["at"] is not None or op != "closed"):
        time = need(need(row["at"]) >= 0 and 1000 * row["at"])
    if op == "closed":
        return [(first, first, -1, 1.0, "", time, REMOVE)]
    weight = need(row["gbps"]) if "weight" in topic and op == "up" else 1.0
    need(weight >= 0)

    def edge_id(other):
        near, far = ("" if row[port] is None else str(row[port]) for port in ("near", "far"))
        if topic.get("edge_id") in (None, "near") or near == far == "":
            return near * ("edge_id" in topic)
        return f"{near}~{far}" if first <= other else f"{far}~{near}"

    delta = 1 if op == "up" and weight else -1
    others = [other for other in others if other != first or "ids" not in topic]
    return [(first, other, delta, weight or 1.0, edge_id(other), time, LINK) for other in others]


def modelled(rows, topic):
    events, bad = [], []
    for index, row in enumerate(rows):
        try:
            events += model(row, topic)
        except BadRowError:
            bad.append(index)
    return events, bad


def write_files(folder, rows):
    (folder / "rows.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    pq.write_table(pa.Table.from_pylist(rows), folder / "rows.parquet")
    with open(folder / "rows.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        writer.writerow([{"traits": "traits.email"}.get(name, name) for name in FIELDS])
        for row in rows:
            flat = row | {"traits": (row["traits"] or {}).get("email"), "cards": json.dumps(row["cards"])}
            writer.writerow(flat.values())
    return [folder / f"rows.{suffix}" for suffix in ("jsonl", "parquet", "csv")]


@pytest.fixture(scope="module")
def registry():
    shared_registry.cache_clear()
    with schema_registry() as registry:
        registry.schemas.append({"schema": json.dumps(SCHEMA)})
        yield registry


def avro(row):
    fastavro.schemaless_writer(stream := io.BytesIO(), SCHEMA, row)
    return b"\0\0\0\0\1" + stream.getvalue()


@pytest.mark.parametrize("seed", range(40))
def test_every_source_gives_the_events_of_the_model(seed, tmp_path, registry):
    rng = random.Random(seed)
    topic, rows = random_mapping(rng), [random_row(rng) for _ in range(400)]
    events, bad = modelled(rows, topic)
    assert events
    checked = TopicSettings.of(topic)
    keys = {key: getattr(checked, key) for key in topic}
    for more, encode in (
        ({}, lambda row: json.dumps(row).encode()),
        ({"format": "avro", "registry": registry.url}, avro),
    ):
        decoded = EventDecoder(mapped("replace", **keys, **more), 0, 1).decode(list(map(encode, rows)))
        assert (full_rows(*decoded.batches), [reject.index for reject in decoded.rejects]) == (events, bad)
    for path in write_files(tmp_path, rows):
        remarks = []
        read = read_events(
            path, InputSettings(skip_bad=True), notify=remarks.append, repeats="replace", mappings=[checked]
        )
        assert full_rows(*read) == events, path.name
        assert (f"skipped {len(bad)} bad row" in " ".join(remarks)) == bool(bad)
    good = pa.Table.from_pylist([row for index, row in enumerate(rows) if index not in bad])
    for frame in (good, good.to_pydict(), good.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)):
        assert full_rows(*mapped_frame(frame, checked, True)) == events
    if bad:
        with pytest.raises(InputError, match=f"position {bad[0]}:"):
            GraphSketch.from_dataframe(pa.Table.from_pylist(rows), mapping=topic)


LOGINS = "account,device,ip,state\n2,2,x,up\n3,,x,up\n3,2,,down\n"
PREFIXED = TopicSettings(source="account", target=("device", "ip"), prefix={"account": "a:", "device": "d:"})


def read(tmp_path, text=LOGINS, mappings=(), **flags):
    (tmp_path / "logins.csv").write_text(text)
    remarks = []
    found = read_events(tmp_path / "logins.csv", InputSettings(**flags), notify=remarks.append, mappings=mappings)
    return [row[:3] for row in full_rows(*found)], " ".join(remarks)


def test_flags_for_several_targets_and_prefixes_give_what_the_mapping_gives(tmp_path):
    ops, ends = {"op": "state", "ops": "up,down"}, {"source": "account", "target": ("device", 3)}
    expected = [("a:2", "d:2", 1), ("a:2", "x", 1), ("a:3", "x", 1), ("a:3", "d:2", -1)]
    assert read(tmp_path, mappings=[PREFIXED], **ops)[0] == expected
    events, remarks = read(tmp_path, prefix={"account": "a:", "2": "d:"}, **ends, **ops)
    assert events == expected and "--prefix" not in remarks
    assert "--prefix account=" in read(tmp_path, **ends, **ops)[1]
    assert read(tmp_path, limit=1, **ends, **ops)[0] == [("2", "2", 1)]
    assert read(tmp_path, mappings=[PREFIXED], source="account", target="ip")[0] == [("a:2", "x", 1), ("a:3", "x", 1)]


def test_a_header_may_spell_the_fields_in_another_case(tmp_path):
    topic = TopicSettings(ids={"user": "userId", "email": "traits.email"})
    assert read(tmp_path, "USER_ID,Traits Email\nann,a@x\n", [topic])[0] == [("user:ann", "email:a@x", 1)]


def test_a_file_that_does_not_fit_the_mapping_says_so(tmp_path):
    events, remarks = read(tmp_path, "source,target\n1,2\n", [PREFIXED])
    assert events == [("1", "2", 1)] and "mapping in the topic settings is not used" in remarks
    with pytest.raises(InputError, match="lacks 'account'"):
        read(tmp_path, "user,device,ip\n1,2,3\n", [PREFIXED])
    with pytest.raises(InputError, match="lacks 'tenant'"):
        read(tmp_path, mappings=[TopicSettings(source="account", target="ip", scope="tenant")])
    with pytest.raises(InputError, match="'state', which is not the source or a target"):
        read(tmp_path, source="account", target="ip", op="none", prefix={"state": "s:"})
    with pytest.raises(InputError, match="need a table"):
        read(tmp_path, "p edge 2 1\ne 1 2\n", prefix={"1": "s:"})


def test_of_several_mappings_the_one_that_reads_the_most_fields_is_used(tmp_path):
    tracking = TopicSettings(name="tracking", ids={"user": "user", "email": "email", "anon": "anon"})
    payments = TopicSettings(name="payments", ids={"user": "user", "email": "email", "card": "card"})
    expected = [("user:1", "email:e", 1), ("user:1", "card:c", 1)]
    assert read(tmp_path, "user,email,card\n1,e,c\n", [tracking, payments])[0] == expected
    (path := tmp_path / "paid.jsonl").write_text('{"user": 1, "card": "c"}\n')
    found = read_events(path, InputSettings(), mappings=[tracking, payments])
    assert [row[:3] for row in full_rows(*found)] == expected[1:]


def test_where_matches_the_integers_that_pandas_made_floats_of(tmp_path):
    frame = pd.DataFrame({"a": list("wxyz"), "b": "hub", "protocol": [1, None, 2, 7]})
    frame.to_parquet(tmp_path / "links.parquet")
    frame.to_csv(tmp_path / "links.csv", index=False)
    frame.to_json(tmp_path / "links.jsonl", orient="records", lines=True)
    topic = TopicSettings(source="a", target="b", where={"protocol": (1, 2)})
    readings = [read_events(path, InputSettings(), mappings=[topic]) for path in tmp_path.iterdir()]
    for batches in (mapped_frame(frame, topic, True), *readings):
        assert [row[0] for row in full_rows(*batches)] == ["w", "y"]
    with pytest.raises(InputError, match="Int64"):
        GraphSketch.from_dataframe(frame, mapping={"ids": {"a": "a", "p": "protocol"}})


@pytest.mark.parametrize("text", ["u,v\n1,2\n", "u,v,op\n1,2,delete\n", "u,v,op\n1,2,login\n"])
def test_op_none_makes_every_mapped_row_an_insert(tmp_path, text):
    assert read(tmp_path, text, [TopicSettings(prefix={"u": "a:"})], op="none")[0] == [("a:1", "2", 1)]


def test_a_mapping_makes_replace_the_default_unless_the_graph_has_a_mode(tmp_path):
    def mode(present=None, **flags):
        return load_settings(None, {"topic.source": "a"} | flags, {}, lambda _: present).sketch.repeats

    assert (mode(), mode("count"), mode("count", repeats="replace")) == ("replace", "count", "replace")
    assert mode(repeats="count") == mode(weight_ratio=2) == mode(hypergraph=True) == mode(window="1h") == "count"
    assert load_settings(None, {"topic.name": "edges"}, {}).sketch.repeats == "count"
    save_settings(mapped("count", source="a"), tmp_path / "saved.yaml")
    assert load_settings(tmp_path / "saved.yaml", environ={}).sketch.repeats == "count"


def test_a_pattern_is_no_id_to_exclude():
    with pytest.raises(SettingsError, match="whole ids"):
        load_settings(None, {"answers.exclude_vertices": "ip:*"}, {})


def test_the_example_in_the_docs():
    text = (DOCS / "mapping.md").read_text().replace("```", "")
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "mapping.md", None, 0))
    assert outcome.attempted and not outcome.failed
