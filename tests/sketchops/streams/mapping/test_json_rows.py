"""The JSON reader against msgspec."""

import json
import random

import msgspec
import numpy as np
import pytest

from sketchops.streams.mapping.json_rows import JsonReader
from tests.support.mappings import cells_by_row, cells_of, random_value

pytestmark = pytest.mark.kernels

PATHS = ["", "a", "b", "é", "a.b", "a.0", "a.*", "a.*.b", "b.1.a", "b.*.*", "a.b.*"]


def read(messages, paths=PATHS):
    return JsonReader(paths).rows(messages, np.array([len(message) for message in messages]))


def damaged(rng, text):
    pieces = [bytes([byte]) for byte in b'"\\:,{}[]-+.019eEutn \t\n\x00\x0b\x7f\xc3\xa9\xff'] + [b"", b"", b"\\ud800"]
    text = bytearray(text)
    for _ in range(rng.choice([0, 0, 1, 1, 2])):
        at = rng.randrange(len(text) + 1)
        text[at : at + rng.randint(0, 1)] = rng.choice(pieces)
    return bytes(text)


def test_it_takes_what_a_json_library_takes_and_finds_the_same_values():
    rng, good = random.Random(1), 0
    for _ in range(100):
        values = [{name: random_value(rng) for name in rng.sample(["a", "b", "é", "c"], 3)} for _ in range(100)]
        texts = [json.dumps(value, ensure_ascii=rng.random() < 0.5, indent=rng.choice([None, 1])) for value in values]
        messages = [damaged(rng, text.encode()) for text in texts]
        rows = read(messages)
        found = {path: cells_by_row(rows, path) for path in PATHS}
        for row, message in enumerate(messages):
            try:
                value = msgspec.json.decode(message)
            except msgspec.ValidationError:  # A number too large for a float, which harms only the field that has it.
                continue
            except ValueError:
                assert rows.rejects[row][0] == "bad_json", message
                continue
            assert rows.good[row], message
            assert {path: found[path][row] for path in PATHS} == {path: cells_of(value, path) for path in PATHS}
            good += 1
    assert 4000 < good < 8000


def test_a_name_with_dots_is_found_at_any_depth():
    rows = read([b'{"a.b.c": 1}', b'{"a": {"b.c": 2}}', b'{"a": {"b": {"c": 3}}}'], ["a.b.c"])
    assert cells_by_row(rows, "a.b.c") == [[1], [2], [3]]


def test_the_limit_on_depth():
    rows = read([b"[" * depth + b"]" * depth for depth in (100, 101)])
    assert rows.rejects == {1: ("too_large", "the message nests more than 100 levels deep")}
