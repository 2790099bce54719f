"""`pickles-v1.xz` maps names to stored pickles of sketches that hold their attributes, and not their bytes."""

import copy
import lzma
import pickle
import pickletools
import subprocess
import sys

import pytest

from tests.sketchops.textbook.test_stored_sketches import ALL, example
from tests.support.paths import GOLDEN

RELEASED = pickle.loads(lzma.decompress((GOLDEN / "pickles-v1.xz").read_bytes()))


@pytest.mark.parametrize("state", ["", " asked"])
@pytest.mark.parametrize("name", ALL)
def test_a_released_sketch_opens_whole(name, state):
    stored, (_, ask, answer) = pickle.loads(RELEASED[name + state]), ALL[name]
    assert vars(stored).keys() == vars(example(name)).keys()
    assert stored.to_bytes() == example(name).to_bytes()
    assert ask(stored) == answer
    assert (stored + example(name)).to_bytes() == (example(name) + example(name)).to_bytes()


def test_a_released_pickle_opens_before_anything_is_imported():
    script = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], input=RELEASED["snape"]) == b"SnapeSketch\n"


@pytest.mark.parametrize("name", ALL)
def test_a_new_pickle_holds_the_versioned_bytes_and_names_only_the_public_class(name):
    sketch = example(name)
    data = pickle.dumps(sketch)
    modules = {text for _, text, _ in pickletools.genops(data) if str(text).startswith("sketchops")}
    assert modules == {type(sketch).__module__} and sketch.to_bytes() in data
    assert pickle.loads(data).to_bytes() == copy.deepcopy(sketch).to_bytes() == sketch.to_bytes()
