import ast
from pathlib import Path

import numpy as np
import pytest

import consumers
import producers
import sketchops
from sketchops.core.sets import among, distinct


@pytest.mark.parametrize("dtype", [np.int32, np.int64, np.uint64, np.float64])
@pytest.mark.parametrize("sizes", [(0, 0), (0, 5), (5, 0), (1, 1), (300, 40)])
def test_they_agree_with_python_s_sets(dtype, sizes):
    rng = np.random.default_rng(sum(sizes))
    pool = rng.integers(0, 2**63 if dtype != np.int32 else 2**31, 60).astype(dtype)
    one, other = (rng.choice(pool, size) for size in sizes)
    given = one.copy()
    assert distinct(one).tolist() == sorted(set(one.tolist())) and np.array_equal(one, given)
    assert distinct(one, other).tolist() == sorted({*one.tolist(), *other.tolist()})
    assert distinct(one, other).dtype == dtype
    assert among(one, other).tolist() == [value in set(other.tolist()) for value in one.tolist()]


def test_the_source_stays_clear_of_numpy_s_hash_table():
    """With `return_inverse` or its like, `np.unique` sorts."""
    slow = [
        f"{path.name}:{call.lineno}"
        for package in (sketchops, consumers, producers)
        for path in Path(package.__file__).parent.rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text()))
        if isinstance(call, ast.Call) and ast.unparse(call.func) in ("np.unique", "np.union1d") and not call.keywords
    ]
    assert not slow, "use sketchops.core.sets.distinct"
