import json
import logging

import pytest

from sketchops.core.batch import LINK, NO_TIME, REMOVE, EventBatch
from sketchops.engine.stamp import stamp, stamp_meaning
from sketchops.errors import SettingsError
from sketchops.settings.load import load_settings, with_values
from sketchops.settings.topic import TopicSettings
from sketchops.streams.mapping.vertices import MAX_EVENT_BYTES
from sketchops.wire.events import EventDecoder
from sketchops.wire.packed import pack_events
from tests.support.mappings import decoded, events, full_rows, mapped, parse, rejection

COLLECTOR = {"source": "a", "target": "z", "op": "state", "insert": "up", "delete": "down", "weight": "gbps"}
LOGINS = {"source": "account", "target": ("device", "ip", "cards.*")}
PREFIXES = {"account": "acct:", "device": "dev:", "cards.*": "card:"}
MOMENT = 1_706_691_600_250


def record_parser(settings):
    decoder = EventDecoder(settings, 0, 1)
    return lambda value, key: full_rows(*decoder.decode([value], [key]).batches)


def test_nested_fields_and_op_words_are_mapped():
    topic = {"source": "link.ends.0", "target": "link.ends.1.name", "op": "link.state", "weight": "x.y"}
    topic |= {"insert": ("up", True), "delete": 0, "skip": "testing"}

    def feed(state):
        return {"link": {"ends": [7, {"name": "b"}], "state": state}, "x.y": 4}

    assert parse(feed("UP"), **topic) == parse(feed(True), **topic) == [("7", "b", 1, 4.0)]
    assert parse(feed(0), **topic) == [("7", "b", -1, 4.0)]
    assert parse(feed("testing"), **topic) == []
    assert rejection(feed("flapping"), **topic) == ("bad_op", "the op 'flapping' is none of: up, true, 0, testing")
    assert rejection({"link": {"ends": [7], "state": "up"}, "x.y": 4}, **topic) == (
        "missing_field",
        "the field 'link.ends.1.name' is missing or null",
    )


def test_a_feed_that_says_nothing_of_ops_is_a_list_of_inserts():
    assert parse({"from": "a", "to": "b"}, source="from", target="to") == [("a", "b", 1, 1.0)]
    assert rejection({"from": "a", "to": "b"}, source="from", target="to", insert="up")[0] == "missing_field"


def test_a_mapped_feed_has_weights_only_when_asked():
    assert parse({"from": "a", "to": "b", "w": 640}, source="from", target="to") == [("a", "b", 1, 1.0)]


def test_one_message_gives_an_edge_to_each_target_that_it_has():
    login = {"account": 7, "device": 7, "ip": "10.0.0.1", "cards": ["7", None, 0]}
    ends = [event[:2] for event in parse(login, prefix=PREFIXES, **LOGINS)]
    assert ends == [("acct:7", "dev:7"), ("acct:7", "10.0.0.1"), ("acct:7", "card:7"), ("acct:7", "card:0")]
    assert parse({"account": 7, "device": None, "ip": "", "cards": []}, **LOGINS) == []
    assert parse({"account": 7, "ip": "x"}, **LOGINS) == [("7", "x", 1, 1.0)]
    nested = {"a": 1, "orders": [{"cards": {"x": 2, "y": 3}}, {}, {"cards": {"x": 4}}]}
    assert [event[1] for event in parse(nested, source="a", target="orders.*.cards.*")] == ["2", "3", "4"]


def test_one_bad_target_rejects_the_whole_message():
    assert rejection({"device": 1}, **LOGINS)[0] == "missing_field"
    assert rejection({"account": 7, "device": 1, "cards": [1.5]}, **LOGINS)[0] == "bad_id"
    assert "expects a list" in rejection({"account": 7, "cards": "123"}, **LOGINS)[1]
    assert "put cards.* in topic.target" in rejection({"u": 7, "cards": [1]}, target="cards")[1]
    assert "the limit is 4,096" in rejection({"account": "x" * 4095, "ip": 1}, prefix=PREFIXES, **LOGINS)[1]


def test_a_path_that_no_message_has_is_named_once(caplog):
    parser = record_parser(mapped("replace", edge_id="circut", **LOGINS))
    with caplog.at_level(logging.WARNING):
        parser(b'{"account": 1, "cards": [2]}', None)
        for _ in range(1100):
            parser(b'{"account": 1, "device": 2}', None)
    assert caplog.messages == [
        "none of 1 messages has a value at circut; check the topic settings",
        "none of 1000 messages has a value at ip; check the topic settings",
    ]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *(("cards[*]", "cards.*"), ("cards[]", "cards.*"), ("$.cards[0]", "cards.0"), ("Cards.*", "cards.*")),
        *(("device_id", "deviceId"), ("ip", "payload.ip"), ("after.deviceId", "deviceId"), ("devicId", "deviceId")),
    ],
)
def test_a_misspelt_path_is_named_at_the_first_message(typed, meant, caplog):
    message = b'{"account": 1, "deviceId": 2, "cards": [3], "payload": {"ip": 4}}'
    parser = record_parser(mapped(source="account", target=(typed, "phone")))
    assert parser(message, None) == parser(message, None) == []
    assert caplog.messages == [f"the topic settings name {typed}, which a message lacks; did you mean {meant}?"]
    assert record_parser(mapped(source="account", target=(meant,)))(message, None)


def test_a_rejection_names_the_field_that_was_meant():
    assert rejection({"payload": {"Account": 7}}, **LOGINS)[1].endswith("; did you mean payload.Account?")


def test_a_target_of_spaces_joins_nothing():
    assert parse({"account": 7, "device": "  ", "ip": "a b"}, **LOGINS) == [("7", "a b", 1, 1.0)]


def test_a_time_that_counts_days_is_named_once_where_links_lapse(caplog):
    parser = record_parser(with_values(mapped(time="at", **LOGINS), {"sketch.ttl": "30d"}))
    times = [parser(b'{"account": 1, "ip": 2, "at": %d}' % at, None)[0][5] for at in (20240131090000, 19753, 0)]
    assert times == [MOMENT - 250, 19_753_000, 0]
    (warning,) = caplog.messages
    assert "19753 is read as 1970-01-01, so its link has lapsed" in warning


def test_a_prefix_without_its_quotes_is_explained(tmp_path):
    (tmp_path / "settings.yaml").write_text("topic:\n  prefix:\n    u: acct:\n")
    with pytest.raises(SettingsError, match=r"line 3.*put quotes around"):
        load_settings(tmp_path / "settings.yaml")


@pytest.mark.parametrize("capacity", [{"gbps": 0}, {"gbps": None}, {"gbps": "n/a"}, {"gbps": 80}, {}])
def test_under_replace_a_down_needs_no_capacity(capacity):
    assert parse({"a": 1, "z": 2, "state": "down"} | capacity, repeats="replace", **COLLECTOR) == [("1", "2", -1, 1.0)]


def test_a_capacity_of_zero_is_down_under_replace_and_names_that_mode_elsewhere():
    link = {"a": 1, "z": 2, "gbps": 0}
    assert parse(link | {"state": "up"}, repeats="replace", **COLLECTOR) == [("1", "2", -1, 1.0)]
    assert rejection(link | {"state": "up", "gbps": -1}, repeats="replace", **COLLECTOR)[0] == "bad_weight"
    assert "sketch.repeats is replace" in rejection(link | {"state": "down"}, **COLLECTOR)[1]


def test_link_ids_and_times_are_read_only_where_they_are_meant():
    own = {"op": "insert", "u": 1, "v": 2, "id": 9, "time": 1.5}
    assert events(own, repeats="replace") == [("1", "2", 1, 1.0, "9", 1500, LINK)]
    assert events(own) == events(own, repeats="replace", skip="x") == [("1", "2", 1, 1.0, "", NO_TIME, LINK)]
    topic = {"repeats": "replace", "edge_id": "port.circuit", "time": "at"}
    assert events(own | {"port": {"circuit": "c1"}, "at": 3}, **topic)[0][4:6] == ("c1", 3000)
    assert events(own | {"at": 3}, **topic)[0][4] == ""
    assert rejection(own, **topic)[0] == "missing_field"


@pytest.mark.parametrize(
    "written",
    [
        *(MOMENT / 1000, MOMENT, MOMENT * 1000 + 999, MOMENT * 10**6, str(MOMENT)),
        *("2024-01-31T09:00:00.250Z", "2024-01-31 10:00:00.25+01:00", "2024-01-31T09:00:00.250999999"),
        "31 Jan 2024 09:00:00.250 GMT",
    ],
)
def test_times_in_each_unit_and_form(written):
    assert events({"op": "insert", "u": 1, "v": 2, "at": written}, time="at")[0][5] == MOMENT


@pytest.mark.parametrize("written", ["soon", "", "01/02/2024", "2024-13-01", "0001-01-01", -1, 1e30, True, [1], {}])
def test_what_is_not_a_time_is_rejected(written):
    assert rejection({"op": "insert", "u": 1, "v": 2, "at": written}, time="at")[0] == "bad_time"


def test_remove_with_one_end_removes_the_vertex_and_with_two_deletes_the_edge():
    assert events({"op": "remove", "u": "x"}, repeats="replace") == [("x", "x", -1, 1.0, "", NO_TIME, REMOVE)]
    assert events({"op": "remove", "u": "x", "v": "y"}, repeats="replace") == [("x", "y", -1, 1.0, "", NO_TIME, LINK)]
    assert rejection({"op": "remove", "u": "x", "v": ""}, repeats="replace")[0] == "bad_id"
    assert rejection({"op": "delete", "u": "x"}, repeats="replace")[0] == "missing_field"
    assert "needs sketch.repeats: replace" in rejection({"op": "remove", "u": "x"})[1]
    assert events({"op": "remove", "account": 7}, repeats="replace", **LOGINS)[0][6] == REMOVE, EventBatch


@pytest.mark.parametrize("word", ["closed", "delete"])
def test_a_remove_word_removes_the_source_whatever_else_the_message_has(word):
    topic = LOGINS | {"repeats": "replace", "op": "kind", "remove": word, "prefix": PREFIXES, "time": "at"}
    closing = {"kind": word, "account": 7, "device": 8}
    assert events(closing | {"at": 5}, **topic) == [("acct:7", "acct:7", -1, 1.0, "", 5000, REMOVE)]
    assert events(closing, **topic)[0][5] == NO_TIME


@pytest.mark.parametrize(
    "topic",
    [
        *({"source": "v"}, {"op": ""}, {"insert": "UP", "delete": "up"}, {"format": "avro"}, {"format": "xml"}),
        *({"target": ()}, {"target": ("a", "a")}, {"source": "a.*"}, {"prefix": {"w": "x"}}, {"remove": "add"}),
        *({"format": "debezium", "remove": "gone"}, {"registry": "localhost:8081"}, {"registry_client": {"a": "b"}}),
        *({"prefix": {"u": "{tenantId}:"}}, {"lowercase": "email"}, {"edge_id": ("a", "b", "c")}, {"where": {"a": ()}}),
        *(
            {"ids": {"a": "a"}},
            {"ids": {"a": "a", "b": "a"}},
            {"ids": {"a": ("a", "b")}, "source": "c"},
            {"scope": "a.*"},
        ),
    ],
)
def test_a_mapping_that_contradicts_itself_is_refused(topic):
    with pytest.raises(SettingsError, match=r"topic\.|format must be"):
        TopicSettings(**topic)


@pytest.mark.parametrize("written", ["[device, ip, cards.*]", "device,ip, cards.*"])
def test_targets_and_prefixes_on_the_command_line(written):
    topic = load_settings(None, {"topic.target": written, "topic.prefix.cards.*": "card:"}, {}).topic
    assert (topic.target, topic.prefix) == (LOGINS["target"], {"cards.*": "card:"})


def test_the_stamp_follows_what_a_message_means_and_not_where_the_registry_is():
    def meaning(**topic):
        return stamp_meaning(stamp(mapped(**LOGINS | {"format": "avro", "registry": "http://127.0.0.1:1"} | topic)))

    assert meaning() == meaning(registry="https://me:hush@127.0.0.1:2") == meaning(registry_client={"timeout": "1"})
    for changed in ({"prefix": PREFIXES}, {"time": "at"}, {"edge_id": "n"}, {"remove": "x"}, {"target": ("ip",)}):
        assert meaning(**changed) != meaning()


IDENTITY = {
    "ids": {"user": "userId", "anon": ("anonymousId", "previousId")},
    "scope": "tenantId",
    "missing": "undefined",
}


def test_the_first_id_is_linked_to_the_others_within_its_tenant():
    def links(**message):
        return [event[:2] for event in parse({"tenantId": 1} | message, **IDENTITY)]

    assert links(previousId="p", anonymousId="a", userId=7) == [("user:1/7", "anon:1/a"), ("user:1/7", "anon:1/p")]
    assert links(previousId="p", anonymousId="a", userId="undefined") == [("anon:1/a", "anon:1/p")]
    assert links() == links(anonymousId="a", tenantId=None) == links(anonymousId="a", previousId="a") == []
    assert links(tenantId="a/b", userId="c", previousId=1) != links(tenantId="a", userId="b/c", previousId=1)
    for tenant in (None, "undefined"):
        assert rejection({"tenantId": tenant, "userId": 1, "previousId": 2}, **IDENTITY)[0] == "missing_field"


def test_the_order_of_the_kinds_is_part_of_the_stamp():
    one, other = (stamp(mapped(ids=ids)) for ids in ({"a": "x", "b": "y"}, {"b": "y", "a": "x"}))
    assert one != other and stamp_meaning(one) != stamp_meaning(other)


def test_a_message_that_the_filter_leaves_out_is_counted_whatever_else_it_holds():
    topic = {"where": {"protocol": (1, "IS-IS"), "tags.*": "core"}}
    link = {"op": "add", "u": 1, "v": 2, "tags": ["edge", "core"]}
    assert parse(link | {"protocol": "1"}, **topic) == parse(link | {"protocol": " is-is"}, **topic) != []
    for message in (link, link | {"protocol": 7, "u": None}, link | {"protocol": 1, "tags": []}):
        found = decoded(message, **topic)
        assert (found.events, found.filtered, found.rejects) == (0, 1, [])


def test_both_ends_of_a_link_give_it_one_id():
    def name(u, v, near, far):
        return events({"op": "add", "u": u, "v": v, "a": near, "b": far}, repeats="replace", edge_id=("a", "b"))[0][4]

    assert name("r1", "r2", 7, 4) == name("r2", "r1", 4, 7) == "7~4"
    assert (name("r1", "r10", 7, None), name("r10", "r1", 7, None), name(1, 2, None, "")) == ("7~", "~7", "")


@pytest.mark.parametrize(
    "topic", [{}, {"format": "debezium"}, {"prefix": {"c.*": "p" * 400}}, {"repeats": "replace", "edge_id": "a"}]
)
def test_a_message_past_the_limit_is_rejected_and_the_others_come_in_bounded_batches(topic):
    def message(source, targets):
        row = {"a": "u" * source, "c": list(range(targets))}
        return json.dumps({"op": "c", "after": row} if "format" in topic else row).encode()

    messages = [message(4000, 2000)] * 10 + [message(4000, 100_000)] + [message(36, 1000)] * 400
    parts = EventDecoder(mapped(source="a", target=["c.*"], **topic), 0, 1).parts(messages, [None] * len(messages))
    rejects, total = [], 0
    for part in parts:
        rejects, total = rejects + [(reject.index, reject.reason) for reject in part.rejects], total + part.events
        for batch in part.batches:
            assert sum((ids.ends - ids.starts).sum() for ids in (batch.us, batch.vs)) <= MAX_EVENT_BYTES
            assert batch.nbytes < 2 * MAX_EVENT_BYTES
    assert (rejects, total) == ([(10, "too_large")], 420_000)


def test_packed_batches_and_hyperedges_are_bounded_too():
    packed = pack_events(EventBatch.of(range(1000), range(1, 1001)))
    assert [part.events for part in EventDecoder(mapped(), 0, 1).parts([packed] * 3)] == [1000] * 3
    settings = with_values(mapped(source="a", target=["c.*"], prefix={"c.*": "p" * 4000}), {"hypergraph": True})
    found = EventDecoder(settings, 0, 1).decode([json.dumps({"a": 1, "c": [1] * size}).encode() for size in (1, 10**5)])
    assert (found.events, [(reject.index, reject.reason) for reject in found.rejects]) == (1, [(1, "too_large")])
