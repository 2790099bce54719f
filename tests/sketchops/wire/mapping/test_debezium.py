import json
import random

import numpy as np
import pytest
import xxhash

from sketchops.core.batch import BY_ID
from sketchops.errors import SettingsError
from sketchops.settings.load import with_values
from sketchops.settings.topic import TopicSettings
from sketchops.sketch.links import LinkTable
from sketchops.wire.events import EventDecoder
from tests.support.events import net_counts, rows
from tests.support.mappings import decoded, events, full_rows, mapped, parse, rejection

LINKS = {"format": "debezium", "source": "a_end", "target": "z_end"}
STATEFUL = LINKS | {"op": "state", "insert": ("up", True), "delete": ("down", False), "weight": "gbps"}
OLD = {"id": 1, "a_end": "fra", "z_end": "ams", "gbps": 10, "state": "up"}
NEW = {"id": 1, "a_end": "fra", "z_end": "lon", "gbps": "2.5", "state": "down"}
NO_EDGE = [{"a_end": None}, {"z_end": ""}, {"a_end": None, "z_end": None}, {"gbps": 0}, {"state": "down"}]
BAD = [{"gbps": None}, {"gbps": -1}, {"state": "planned"}, {"state": None}, {"z_end": 1.5}]


def change(op, before=None, after=None):
    return {"before": before, "after": after, "source": {"table": "links"}, "op": op, "ts_ms": 1}


@pytest.mark.parametrize("wrap", [lambda event: event, lambda event: {"schema": {"type": "struct"}, "payload": event}])
def test_debezium_events_become_inserts_and_deletes(wrap):
    assert parse(wrap(change("c", after=OLD)), **LINKS) == [("fra", "ams", 1, 1.0)]
    assert parse(wrap(change("r", after=OLD)), **LINKS) == [("fra", "ams", 1, 1.0)]
    assert parse(wrap(change("d", before=OLD)), **LINKS) == [("fra", "ams", -1, 1.0)]
    moved = parse(wrap(change("u", OLD, NEW)), weight="gbps", **LINKS)
    assert moved == [("fra", "ams", -1, 10.0), ("fra", "lon", 1, 2.5)]
    assert parse(wrap(None), **LINKS) == []


def test_a_numeric_weight_that_came_as_bytes_names_the_connector_s_setting():
    assert "decimal.handling.mode=double" in rejection(change("c", after=OLD | {"gbps": "A+g="}), **STATEFUL)[1]


def test_a_state_column_decides_whether_a_row_is_an_edge():
    topic = LINKS | {"op": "state", "insert": "up", "delete": "down"}
    assert parse(change("u", OLD, NEW), **topic) == [("fra", "ams", -1, 1.0)]
    assert parse(change("u", NEW, OLD), **topic) == [("fra", "ams", 1, 1.0)]
    assert parse(change("d", before=NEW), **topic) == []


@pytest.mark.parametrize("before", [None, {"id": 1}, OLD | {"a_end": "", "z_end": ""}, OLD | {"a_end": 0, "z_end": 0}])
def test_a_partial_before_image_names_the_cure(before):
    for event in (change("d", before), change("u", before, NEW)):
        reason, detail = rejection(event, **LINKS)
        assert reason == "no_before_image"
        assert "REPLICA IDENTITY FULL" in detail


def test_changes_that_cannot_be_applied_are_rejected():
    assert rejection(change("t"), **LINKS)[0] == "truncate"
    assert rejection(change("x"), **LINKS)[0] == "bad_op"
    assert rejection(OLD, **LINKS)[0] == "missing_field"
    assert rejection(change("u", OLD, NEW | {"z_end": 1.5}), **LINKS)[0] == "bad_id"


def test_a_deleted_row_with_a_null_end_is_partial_unless_its_key_shows_otherwise():
    deleted = change("d", OLD | {"a_end": None})
    assert rejection(deleted, **LINKS)[0] == "no_before_image"
    assert parse(deleted, {"id": 1}, **LINKS) == []


@pytest.mark.parametrize("fault", NO_EDGE + BAD)
def test_one_side_of_an_update_applies_when_the_other_is_no_edge(fault):
    assert parse(change("u", OLD | fault, OLD), **STATEFUL) == [("fra", "ams", 1, 10.0)]
    spoilt = json.dumps(change("u", OLD, OLD | fault)).encode()
    found = decoded(spoilt, **STATEFUL)
    assert rows(*found.batches) == [("fra", "ams", -1, 10.0)]
    assert len(found.rejects) == (fault in BAD)


@pytest.mark.parametrize(
    ("key", "defaults"),
    [
        (("a_end", "z_end"), {"state": False}),
        (("a_end", "z_end"), {"state": "down"}),
        (("a_end", "z_end"), {"gbps": 0}),
        (("a_end",), {"z_end": 0}),
        (("id",), {"a_end": 0, "z_end": 0}),
    ],
)
def test_a_delete_that_shows_defaults_for_unlogged_columns_is_rejected(key, defaults):
    deleted = change("d", OLD | defaults)
    assert rejection(deleted, {name: OLD[name] for name in key}, **STATEFUL)[0] == "no_before_image"


def test_vertex_zero_is_no_default():
    row = OLD | {"a_end": 0, "z_end": 5}
    for key in (None, {"id": 1}, {"a_end": 0, "z_end": 5}):
        assert parse(change("d", row), key, **STATEFUL) == [("0", "5", -1, 10.0)]


@pytest.mark.parametrize("repeats", ["count", "replace"])
def test_any_history_of_a_table_gives_the_graph_of_its_rows(repeats):
    rng, table, found = random.Random(5), {}, []
    decoder = EventDecoder(mapped(repeats, **STATEFUL), 0, 1)
    for _ in range(1500):
        key = rng.randrange(150)
        before, _ = table.pop(key, (None, None))
        if before is None or rng.random() < 0.8:
            fault = rng.choice([*NO_EDGE, *BAD, *[{}] * 10])
            table[key] = OLD | {"id": key, "a_end": f"a{rng.randrange(9)}", "gbps": rng.randint(1, 3)} | fault, fault
        op, after = ("u" if before else "c", table[key][0]) if key in table else ("d", None)
        if repeats == "replace":  # The default replica identity.
            before = dict.fromkeys(OLD, 0) | {"id": key} if op == "d" else None
        message = json.dumps(change(op, before, after)).encode()
        for batch in decoder.decode([message], [b'{"id": %d}' % key]).batches:
            found += zip(batch.edge_ids.tolist() if repeats == "replace" else rows(batch), rows(batch), strict=True)
    kept = [event for _, event in found] if repeats == "count" else [e for e in dict(found).values() if e[2] > 0]
    true = [(row["a_end"], row["z_end"], 1, row["gbps"]) for row, fault in table.values() if not fault]
    assert len(true) > 40 and net_counts(kept) == net_counts(true)


@pytest.mark.parametrize("topic", [{}, {"edge_id": "id"}])
def test_under_replace_the_row_s_key_names_the_link(topic):
    topic = LINKS | {"repeats": "replace"} | topic
    wrapped = {"schema": {"type": "struct"}, "payload": {"id": 1}}
    ((*link, name, _, kind),) = events(change("u", None, OLD), wrapped, **topic)
    assert (link, kind) == (["fra", "ams", 1, 1.0], BY_ID)
    for gone in (change("d", {"id": 1, "a_end": "", "z_end": ""}), change("d"), None):
        assert [(event[2], event[4]) for event in events(gone, {"id": 1}, **topic)] == [(-1, name)]
    assert events(change("c", None, OLD | {"id": 2}), {"id": 2}, **topic)[0][4] != name


def test_under_replace_a_row_that_cannot_be_named_is_rejected():
    topic = LINKS | {"repeats": "replace"}
    assert rejection(change("c", None, OLD), **topic)[0] == "unkeyed"
    assert parse(change("c", None, OLD), edge_id="id", **topic) == [("fra", "ams", 1, 1.0)]
    assert rejection(change("d", {"id": 1, "name": ""}), {"id": 1}, edge_id="name", **topic)[0] == "no_before_image"
    keys = [b"Struct{id=1}", b"Struct{id=2}", {"a": 1, "b": 23}, {"a": 12, "b": 3}, {"a": "x" * 5000}]
    assert len({events(change("c", None, OLD), key, **topic)[0][4] for key in keys}) == len(keys)


def test_a_value_that_was_not_logged_is_not_a_vertex():
    unlogged = change("u", None, OLD | {"z_end": "__debezium_unavailable_value"})
    found = decoded(unlogged, {"id": 1}, repeats="replace", **LINKS)
    assert [reject.reason for reject in found.rejects] == ["no_before_image"] and not found.events


def test_under_replace_each_target_of_a_row_is_a_link_of_its_own():
    topic = {"format": "debezium", "source": "account", "target": ("device", "ip"), "repeats": "replace"}
    first = events(change("c", None, {"account": 1, "device": "d", "ip": "i"}), {"id": 1}, **topic)
    second = events(change("u", None, {"account": 1, "device": None, "ip": "j"}), {"id": 1}, **topic)
    assert [event[2] for event in second] == [-1, 1] and second[1][:2] == ("1", "j")
    assert [event[4] for event in first] == [event[4] for event in second] == ["1/0", "1/1"]
    with pytest.raises(SettingsError, match="fixed number of links"):
        events(None, **topic | {"target": "cards.*"})


UNLOGGED = "__debezium_unavailable_value"


@pytest.mark.parametrize("cards", [list(UNLOGGED.encode()), [UNLOGGED], ["b68a35a7-17ad-35b3-af2a-ae46edb4545a"]])
@pytest.mark.parametrize(("repeats", "target"), [("replace", "cards.0"), ("replace", "cards.1"), ("count", "cards.*")])
def test_an_array_that_was_not_logged_has_no_items(cards, repeats, target):
    row = {"account": 1, "cards": cards}
    found = decoded(
        change("c", None, row), {"id": 1}, repeats=repeats, format="debezium", source="account", target=[target]
    )
    assert [reject.reason for reject in found.rejects] == ["no_before_image"] and not found.events


def test_95_is_an_id_like_any_other():
    row = {"account": 1, "cards": [95] * len(UNLOGGED)}
    assert parse(change("c", None, row), format="debezium", source="account", target="cards.0") == [("1", "95", 1, 1.0)]


@pytest.mark.parametrize("down", [{"state": "down"}, {"gbps": 0}, {"a_end": None}])
def test_a_link_goes_down_though_an_end_was_not_logged(down):
    update = change("u", None, OLD | {"z_end": UNLOGGED} | down)
    assert [(event[2], event[4]) for event in events(update, {"id": 1}, repeats="replace", **STATEFUL)] == [(-1, "1")]


def test_a_row_that_the_filter_leaves_out_is_no_link():
    topic = LINKS | {"where": {"state": "up"}}
    assert parse(change("u", OLD, NEW), **topic) == [("fra", "ams", -1, 1.0)]
    found = decoded(change("u", None, NEW), {"id": 1}, repeats="replace", **topic)
    assert (found.batches[0].deltas.tolist(), found.filtered, found.rejects) == ([-1], 1, [])


@pytest.mark.parametrize("value", [0, 7, -(2**63), "a", 'q"\\', "é", "", "x" * 198, "x" * 199, 2.5, True])
def test_a_row_has_one_name_however_its_key_is_written(value):
    spelt = json.dumps(value, ensure_ascii=False)
    name = spelt if len(spelt) <= 200 else xxhash.xxh3_128_hexdigest(spelt.encode())
    for key in ({"id": value}, {"schema": {}, "payload": {"id": value}}):
        for topic in (LINKS, LINKS | {"edge_id": "id"}):
            for message in (change("c", None, OLD | {"id": value}), change("d", {"id": value}), None):
                assert [event[4] for event in events(message, key, repeats="replace", **topic)] == [name]


@pytest.mark.parametrize("repeats", ["count", "replace"])
def test_a_change_gives_the_same_alone_and_among_others(repeats):
    rng, topic = random.Random(2), STATEFUL | {"target": ("z_end", "spare"), "prefix": {"spare": "s:"}}

    def row():
        return (
            OLD | {"spare": rng.choice([None, 4]), "gbps": rng.randint(1, 3)} | rng.choice([*NO_EDGE, *BAD, *[{}] * 9])
        )

    changes = [change(rng.choice("cuudt"), rng.choice([None, row(), row()]), row()) for _ in range(300)]
    values = [rng.choice([None, b"{", *[json.dumps(one).encode()] * 9]) for one in changes]
    keys = [rng.choice([None, b'{"id": 3}', b'{"id": "a"}', b'{"b": 1, "a": 2}']) for _ in values]
    decoder = EventDecoder(mapped(repeats, **topic), 0, 1)
    together, alone = (
        decoder.decode(values, keys),
        [decoder.decode([v], [k]) for v, k in zip(values, keys, strict=True)],
    )
    assert together.events > 100 and full_rows(*together.batches) == [
        e for one in alone for e in full_rows(*one.batches)
    ]
    assert [(r.index, r.detail) for r in together.rejects] == [
        (i, r.detail) for i, one in enumerate(alone) for r in one.rejects
    ]


def test_two_tables_may_share_their_keys():
    tables = tuple(TopicSettings(name=name, **LINKS) for name in ("first", "second"))
    settings, message = with_values(mapped("replace"), {"topic": tables}), json.dumps(change("c", None, OLD)).encode()
    found = [
        EventDecoder(settings, 0, 1, name).decode([message, None], [b'{"id": 1}'] * 2) for name in ("first", "second")
    ]
    assert [one.batches[0].edge_ids.tolist() for one in found] == [["1", "1"], ["second:1", "second:1"]]


@pytest.mark.parametrize("ttl", [None, "30d"])
def test_a_row_that_is_deleted_and_inserted_again_is_a_link_whatever_its_own_time(ttl):
    now, settings = 1_706_691_600_000, with_values(mapped("replace", time="at", **LINKS), {"sketch.ttl": ttl})
    row, table = OLD | {"at": now - 86_400_000}, LinkTable(settings.sketch)
    older = row | {"z_end": "lon", "at": row["at"] - 1000}
    steps = [(change("c", None, row), ["ams"]), (change("d"), []), (None, []), (change("c", None, row), ["ams"])]
    for second, (message, ends) in enumerate([*steps, (change("u", None, older), ["lon"])]):
        (batch,) = (
            EventDecoder(settings, 0, 1).decode([message and json.dumps(message).encode()], [b'{"id": 1}']).batches
        )
        table.record(batch, np.array([now + 1000 * second]))
        table.advance(now + 1000 * second)
        assert [end for link in rows(table.exact_edges()) for end in link[:2] if end != "fra"] == ends
