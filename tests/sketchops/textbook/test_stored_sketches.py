"""What all the sketches share: bytes that stay readable, damaged bytes, mismatched merges and sizes refused."""

import contextlib
import json
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from xxhash import xxh3_64_intdigest

from sketchops import textbook
from sketchops.engine.extras import build_extras, load_extra
from sketchops.errors import CorruptDataError, IncompatibleSketchError, InputError, SettingsError, UnavailableError
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.textbook import memory
from sketchops.textbook.counts import HashedEdges
from tests.support.paths import GOLDEN

US, VS = ["a", "é", 7, 7], ["é", 7, "a", "tail"]
# How each sketch is made and asked, and its answer for that triangle with a tail.
LINEAR = {
    "forest": (partial(textbook.SpanningForestSketch, 5), lambda sketch: sketch.forest().components, 1),
    "certificate": (partial(textbook.CertificateSketch, 2, 5), lambda sketch: len(sketch.certificate().edges), 4),
    "min-cut": (partial(textbook.MinCutSketch, 5, k=4), lambda sketch: sketch.min_cut().value, 1),
    "double-cover": (partial(textbook.DoubleCoverSketch, 5), lambda sketch: sketch.bipartite().value, False),
    "snape": (partial(textbook.SnapeSketch, 1), lambda sketch: sketch.matching().size, 2),
    "large-matching": (partial(textbook.LargeMatchingSketch, 3, 6), lambda sketch: sketch.matching().size, 2),
    "vertex-samples": (
        partial(textbook.VertexConnectivitySketch, 1, 4),
        lambda sketch: sketch.vertex_connectivity().separator,
        ["7"],
    ),
}
OF_EDGES = LINEAR | {"spanner": (textbook.SpannerSketch, lambda sketch: sketch.spanner().edges, 3)}
ALL = {
    **{name: (partial(make, fold="always"), ask, answer) for name, (make, ask, answer) in OF_EDGES.items()},
    "exact-counts": OF_EDGES["snape"],
    "merge-reduce": (partial(textbook.MergeReduceSparsifier, block=3), lambda tree: tree.sparsifier().edges, 4),
    "l0": (textbook.L0Sampler, lambda sampler: sampler.sample().index, -5),
}


def example(name, delta=1):
    sketch = ALL[name][0]()
    sketch.update(*([[-5]] if name == "l0" else [US, VS]), delta)
    return sketch


def opened(name, data):
    return type(ALL[name][0]()).from_bytes(data)


def golden(name):
    return (GOLDEN / f"textbook-{name}-v1.bin").read_bytes()


def resealed(data):
    return bytes(data[:4]) + xxh3_64_intdigest(bytes(data[12:])).to_bytes(8, "little") + bytes(data[12:])


@pytest.mark.parametrize("name", ALL)
def test_golden_files_open_and_add_to_sketches_made_today(name):
    _, ask, answer = ALL[name]
    stored = opened(name, golden(name))
    assert ask(stored + example(name)) >= answer
    assert ask(stored) == answer
    if name not in ("spanner", "merge-reduce"):
        # Deletes cancel only if they hash to the very cells that the stored inserts did.
        assert ask(stored + example(name, -1) + example(name)) == answer
        assert (stored + example(name, -1)).to_bytes() == (example(name) + example(name, -1)).to_bytes()


@pytest.mark.kernels
@pytest.mark.parametrize("name", ALL)
def test_damaged_bytes_are_refused_and_lies_never_crash(name, monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 2**26)
    data, rng, refused = golden(name), np.random.default_rng(1), 0
    header_end = 16 + int.from_bytes(data[12:16], "little")
    digits = [at for at in range(16, header_end) if data[at : at + 1].isdigit()]
    for trial in range(120):
        damaged = bytearray(data)
        if trial % 3:
            damaged[rng.integers(header_end, len(data) if trial % 2 else header_end + 120) % len(data)] ^= (
                1 << trial % 8
            )
        else:
            at = rng.choice(digits)
            damaged[at] = ord("0") + (data[at] - ord("0") + rng.integers(1, 10)) % 10
        for broken in (bytes(damaged), data[: rng.integers(len(data))]):
            with pytest.raises(CorruptDataError):
                opened(name, broken)
        try:
            sketch = opened(name, resealed(damaged))
        except CorruptDataError:
            refused += 1
        else:
            with contextlib.suppress(UnavailableError):
                ALL[name][1](sketch + sketch)
    assert refused > 10


@pytest.mark.parametrize("name", [name for name in ALL if name != "l0"])
@pytest.mark.parametrize("lie", [2**30, 10**5, -1, "many", None, 1e300])
def test_a_lie_about_any_parameter_allocates_nothing_large(name, lie):
    data = golden(name)
    header_end = 16 + int.from_bytes(data[12:16], "little")
    header = json.loads(data[16:header_end])
    parameters = header["meta"].get("parameters", header["meta"])
    honest_size = opened(name, data).nbytes
    for key, honest in parameters.items():
        parameters[key] = lie
        text = json.dumps(header).encode()
        with contextlib.suppress(CorruptDataError):
            sketch = opened(name, resealed(data[:12] + len(text).to_bytes(4, "little") + text + data[header_end:]))
            assert sketch.nbytes <= honest_size
        parameters[key] = honest


@pytest.mark.parametrize("name", LINEAR)
def test_the_bytes_do_not_depend_on_order_sharding_or_when_it_folded(name):
    make = partial(LINEAR[name][0], keep_ids=False)
    whole, folded, exact = make(fold="always"), make(fold="always"), make()
    whole.update(US, VS)
    folded.update(VS[::-1], US[::-1], 3)
    exact.update(US, VS, -2)
    before = folded.to_bytes()
    assert (folded + exact).to_bytes() == whole.to_bytes() != before == folded.to_bytes()


def test_edges_that_share_a_digest_stay_apart():
    spread = 0xD6E8FEB86659FD93
    keys = np.array([[1, 2, 1, 2], [spread, 0, spread, 0]], np.uint64)
    assert sorted(HashedEdges(keys, np.array([1, 10, 2, 20])).net().counts) == [3, 30]


def test_a_bad_batch_changes_nothing():
    sketch = example("snape")
    with pytest.raises(InputError, match="weight"):
        sketch.update([1, 2], [2, 3], weights=[1, -1])
    assert sketch.to_bytes() == example("snape").to_bytes()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (textbook.SnapeSketch(2), r"k differs \(1 and 2\)"),
        (textbook.SnapeSketch(1, seed=5), r"seed differs \(1 and 5\)"),
        (textbook.SnapeSketch(1, weight_ratio=2), "weight_ratio differs"),
        (textbook.SpannerSketch(), "with a SpannerSketch"),
    ],
)
def test_a_mismatched_merge_names_the_difference(other, message):
    with pytest.raises(IncompatibleSketchError, match=message):
        textbook.SnapeSketch(1) + other


def test_a_section_made_with_other_settings_is_refused():
    settings = Settings(queries=("matching",))
    section = build_extras(with_values(settings, {"algorithms.matching_k": 2}))["snape"].to_bytes()
    with pytest.raises(IncompatibleSketchError, match="k differs"):
        load_extra(settings, "snape", section)


@pytest.mark.parametrize(
    "values",
    [
        {"queries": ["vertex_cover"], "algorithms.matching_k": 5000},
        {"queries": ["matching"], "algorithms.matching_t": 3, "algorithms.planned_vertices": 10**6},
        {"queries": ["vertex_connectivity"], "algorithms.vertex_k": 50, "algorithms.planned_vertices": 10**6},
        {"queries": ["bipartite"], "algorithms.double_cover": True, "algorithms.planned_vertices": 10**9},
    ],
)
def test_a_setting_that_cannot_fit_is_refused_with_its_size(values):
    with pytest.raises(SettingsError, match=r"would take [\d.,]+ TB.*(lower|raise)"):
        build_extras(with_values(Settings(), values))
    assert build_extras(with_values(Settings(), values | {"queries": ["connectivity"]})) == {}


def test_the_defaults_fit_a_small_machine_and_growth_past_it_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: 2**30)
    extras = build_extras(Settings(queries=("matching", "vertex_connectivity", "spanner")))
    assert sum(extra.nbytes for extra in extras.values()) == 0 and len(extras) == 3
    sketch = textbook.VertexConnectivitySketch(3, 100, fold="always")
    sketch.update(range(5000), range(1, 5001))
    with pytest.raises(SettingsError, match="5,001 vertices would take"):
        sketch.vertex_connectivity()


def test_queries_that_are_off_import_no_kernel():
    script = (
        "import sys; from sketchops.settings.root import Settings; from sketchops.engine.extras import build_extras;"
        "print(build_extras(Settings()), 'numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "{} False\n"
