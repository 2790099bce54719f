"""docs/formats-sketch.md, followed in plain Python, gives the stored cells and the fingerprint."""

import hashlib
import re
import struct

import numpy as np
import pytest
from xxhash import xxh3_64_hexdigest

from sketchops import GraphSketch
from sketchops.core.container import unpack
from tests.support.paths import ROOT

PACKAGE = ROOT / "sketchops"
WORD, G, PRIME = 2**64, 0x9E3779B97F4A7C15, 2**61 - 1


def mix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % WORD
    x = (x ^ x >> 27) * 0x94D049BB133111EB % WORD
    return x ^ x >> 31


def fold(a, b):
    return a * b // WORD ^ a * b % WORD


def test_one_folded_edge():
    seed, text, count = 9, "Zürich-west", 6
    key = mix(seed + G)
    code = (key + len(text.encode()) * G) % WORD
    for (word,) in struct.iter_unpack("<Q", text.encode().ljust(16, b"\0")):
        code = (mix(code ^ word) + key) % WORD
    hashes = [mix((code + key) % WORD), mix((-5 + key) % WORD)]
    h = fold(hashes[0] ^ mix(3), hashes[1] ^ mix(3))
    expected = np.zeros((2, 24, 2), np.uint64)
    for row, own in enumerate(hashes):
        signed = count if own == min(hashes) else -count
        words = signed * ((h >> 40 << 40) + 1) % WORD, signed * (min(hashes) >> 34 << 30 | max(hashes) >> 34) % PRIME
        for i in range(4):
            expected[row, 6 * i + (fold(h, G) >> 16 * i & 0xFFFF) * 6 // 2**16] = words

    sketch = GraphSketch(seed, 8, "always", weight_ratio=2)
    sketch.update([text], [-5], count, weights=7)
    stored = unpack(sketch.to_bytes(), "graph sketch", 2)
    assert stored.array("3.row_levels", np.int8).tolist() == [(h & -h).bit_length() - 1] * 2
    assert stored.array("3.row_words", np.uint64).tolist() == expected.ravel().tolist()
    assert sketch.fingerprint() == xxh3_64_hexdigest(struct.pack("<Q", 2 * count * h % WORD), seed)


@pytest.mark.parametrize("shared", ["hashing", "slots"])
def test_kernels_that_inline_shared_ones_are_recompiled_when_those_change(shared):
    """numba stamps a cache with its own file's text. Without this, an upgrade would run new and old hashes together."""
    digest = hashlib.sha256((PACKAGE / "core" / f"{shared}.py").read_text().encode()).hexdigest()[:12]
    sources = {path: path.read_text() for path in PACKAGE.rglob("*.py")}
    users = [
        path
        for path, text in sources.items()
        if re.search("@njit|@lean_kernel", text) and re.search(rf"import {shared}|\.{shared} ", text)
    ]
    stale = [path.name for path in users if not re.search(f"# Compiled against.* {shared}.py {digest}", sources[path])]
    assert users and not stale, f"write `# Compiled against {shared}.py {digest}` in {stale}"


def test_the_segments_of_exact_edges():
    rng, sketch = np.random.default_rng(0), GraphSketch(fold="never")
    edges = {(int(u), int(v)): int(rng.choice([1, 1, -2, 70_000])) for u, v in rng.integers(0, 400, (1500, 2)) if u < v}
    sketch.update(*np.array(list(edges)).T, np.array(list(edges.values())))
    stored = unpack(sketch.to_bytes(), "graph sketch", 2)
    ids, data = stored.array("id_integers", np.int64), stored.array("0.segments", np.uint8).tolist()
    assert stored.array("0.segment_bytes", np.int64).tolist() == [len(data)]
    found, u, v = {}, 0, 0
    while data:
        size, widths, data, columns = data[0] + 1, data[1:4], data[4:], []
        for width in widths:
            columns.append([sum(data[plane * size + i] << 8 * plane for plane in range(width)) for i in range(size)])
            data = data[width * size :]
        for step, gap, extra in zip(*columns, strict=True):
            u += step
            v = gap + (u if step else v)
            found[ids[u], ids[v]] = 1 + (-(extra + 1) // 2 if extra % 2 else extra // 2)
    assert found == edges
