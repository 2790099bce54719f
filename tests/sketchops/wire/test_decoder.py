import json
import random

import pytest

from sketchops.core.batch import EventBatch
from sketchops.settings.root import Settings
from sketchops.settings.sketch import SketchSettings
from sketchops.settings.topic import TopicSettings
from sketchops.wire.events import EventDecoder
from sketchops.wire.packed import pack_events
from sketchops.wire.rejects import Reject, encode_reject
from tests.support.events import java_partition, message, rows
from tests.support.paths import GOLDEN

pytestmark = pytest.mark.kernels

LAST_WINS = SketchSettings(repeats="ignore")
GOOD = message("a", "b")
PACKED = pack_events(EventBatch.of([1, 2], [3, 4]))


def decode(values, **options):
    return EventDecoder(Settings(), 0, 1).decode(values, **options)


def test_stored_json_events_still_open():
    decoded = decode((GOLDEN / "events-v1.jsonl").read_bytes().splitlines())
    assert rows(*decoded.batches) == [
        ("fra1", "ams2", 1, 1.0),
        ("17", "4", -1, 2.5),
        ("007", "18446744073709551615", 1, 0.001),
        ("é", 'a"b', -1, 1.0),
    ]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "empty"),
        (b"", "empty"),
        (b"null", "bad_json"),
        (b"[1, 2]", "bad_json"),
        (GOOD[:-1], "bad_json"),
        (GOOD + GOOD, "bad_json"),
        (b'{"op":"insert","u":"\xff","v":"b"}', "bad_json"),
        (b'{"op":"insert","u":"\\ud800","v":"b"}', "bad_json"),
        (b'{"u":"a","v":"b"}', "missing_field"),
        (message("a", None), "missing_field"),
        (message("a", "b", "upsert"), "bad_op"),
        (message("a", "b", ["insert"]), "bad_op"),
        (message("", "b"), "bad_id"),
        (message(1.5, "b"), "bad_id"),
        (message(True, "b"), "bad_id"),
        (message(2**64, "b"), "bad_id"),
        (message("x" * 4097, "b"), "bad_id"),
        (message("a", "b", w=0), "bad_weight"),
        (message("a", "b", w=-1), "bad_weight"),
        (message("a", "b", w="nan"), "bad_weight"),
        (message("a", "b", w=True), "bad_weight"),
        (message("a", "b", w=10**400), "bad_weight"),
        (message("a", "b", note="x" * 2**20), "too_large"),
        (b'{"x":' + b"[" * 50_000, "too_large"),
        (PACKED[:-3], "bad_batch"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_record_is_rejected_whole_and_stops_nothing(value, reason):
    decoded = decode([GOOD, value, GOOD])
    assert [(reject.index, reject.reason) for reject in decoded.rejects] == [(1, reason)]
    assert rows(*decoded.batches) == [("a", "b", 1, 1.0)] * 2
    assert len(decoded.rejects[0].detail) < 300


def test_two_broken_messages_do_not_make_one_event():
    for cut in range(1, len(GOOD)):
        decoded = decode([GOOD[:cut], GOOD[cut:]])
        assert (decoded.events, len(decoded.rejects)) == (0, 2)


def test_both_encodings_keep_the_order_of_the_log_and_their_times():
    timed = pack_events(EventBatch.of(["t"], ["u"], times=[7]))
    values = [GOOD, message("é", 5, "DEL"), PACKED, b"?", timed, message(8, 9, w=2)]
    decoded = decode(values, timestamps=[10, 20, 30, 40, 50, 60])
    assert [row[0] for row in rows(*decoded.batches)] == ["a", "é", "1", "2", "t", "8"]
    assert EventBatch.concat(decoded.batches).times.tolist() == [10, 20, 30, 30, 7, 60]


def mutants(seed, count):
    rng = random.Random(seed)
    originals = [
        GOOD,
        b'{"op":"delete","u":17,"v":-4,"w":2.5}',
        ' { "v" : "é", "w": 0.125, "note": "x", "u": 100, "at": 17.5, "op": "insert" }\n'.encode(),
        b'{"op":"insert","u":1,"u":"c","v":20,"w":3,"w":123456.78901,"op":"delete"}',
    ]
    pieces = [bytes([byte]) for byte in b'"\\:,{}[]-+.0019euvw \t\n\x00\x0b\x7f\xc3\xa9\xff'] + [b"", b"", b"null"]
    for _ in range(count):
        text = bytearray(rng.choice(originals))
        for _ in range(rng.randint(0, 3)):
            at = rng.randrange(len(text))
            text[at : at + rng.randint(0, 1)] = rng.choice(pieces)
        yield bytes(text)


def test_a_verdict_does_not_depend_on_the_records_beside_it():
    messages = [*mutants(2, 1500), b'{"op":"insert","u":"a","v":"\xc3', b'\xa9"}', PACKED, None]
    together = decode(messages)
    alone = [decode([value]) for value in messages]
    assert rows(*together.batches) == [row for one in alone for row in rows(*one.batches)]
    assert [reject.index for reject in together.rejects] == [i for i, one in enumerate(alone) if one.rejects]


def test_events_in_the_wrong_partition_count_and_are_counted():
    strays = sum(java_partition(u, 1000, 4) != 2 for u in range(200))
    values = [message(u, 1000) for u in range(200)] + [pack_events(EventBatch.of(range(200), [1000] * 200))]
    decoded = EventDecoder(Settings(), 2, 4).decode(values)
    assert (decoded.events, decoded.misrouted, decoded.rejects) == (400, 2 * strays, [])


def test_repeats_ignore_rejects_records_whose_order_is_unknown():
    home = java_partition("a", "b", 4)
    values, keys = [GOOD, GOOD, pack_events(EventBatch.of(["a"], ["b"]))], [b"a\tb", None, None]

    def reasons(partition, **topic):
        decoder = EventDecoder(Settings(sketch=LAST_WINS, topic=TopicSettings(**topic)), partition, 4)
        decoded = decoder.decode(values, keys)
        assert decoded.events == len(values) - len(decoded.rejects)
        return [reject.reason for reject in decoded.rejects]

    assert reasons(home) == ["unkeyed"]
    assert reasons(home ^ 1) == ["wrong_partition", "unkeyed", "wrong_partition"]
    assert reasons(home ^ 1, trust_keys=True) == ["unkeyed"]
    assert reasons(home ^ 1, skip="ping") == ["unkeyed"]
    assert reasons(home ^ 1, skip="ping", trust_keys=False) == ["wrong_partition", "unkeyed", "wrong_partition"]


def test_the_rejected_message_is_bounded_json_in_the_stored_form():
    reject = Reject(0, "bad_json", "Input data was truncated")
    stored = json.loads((GOLDEN / "rejected-v1.json").read_bytes())
    assert json.loads(encode_reject(reject, "net.edges", 2, 41, None, b'{"op":"\xff')) == stored
    assert len(encode_reject(reject, "net.edges", 2, 41, b"\0" * 10**6, b"\xff" * 10**6)) < 15_000


def test_the_first_reject_of_each_reason_is_logged_for_all_partitions(caplog):
    for partition in (0, 1):
        EventDecoder(Settings(graph="logged-rejects"), partition, 2).decode([b'{"op":"add","u":1}', b"", b""])
    assert caplog.messages == [
        "partition 0: first record rejected as missing_field: the field 'v' is missing or null",
        "partition 0: first record rejected as empty: the record has no value",
    ]
