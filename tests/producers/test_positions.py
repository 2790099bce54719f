import msgspec
import numpy as np
import pytest

from producers.positions import EventDigest, Plan, find_earlier, identify_file, is_due_again, plan_load
from sketchops.core.batch import EventBatch
from sketchops.errors import CorruptDataError, InputError
from sketchops.settings.input import InputSettings
from sketchops.settings.topic import TopicSettings
from sketchops.wire.keys import key_hashes
from sketchops.wire.loads import InputFile, Load, decode_load
from tests.support.paths import GOLDEN


def source(content="A", path="/f", previous=None, options="o"):
    return InputFile(path, content, previous, options)


def loaded(of, done=True):
    return Load(id=of.id, topic_id="t", source=of, events=10, digest="d", done=done)


def digest_of(*batches):
    digest = EventDigest()
    for batch in batches:
        digest.add(batch, key_hashes(batch))
    return digest.hex()


def test_a_stored_position_is_still_recognised(tmp_path):
    """If a digest changed, every file that was ever loaded would be loaded again."""
    stored = decode_load((GOLDEN / "load-v1.json").read_bytes(), "the file")
    (tmp_path / "a.txt").write_bytes(b"a b 2.5\n7 8 1\n")
    found = identify_file(str(tmp_path / "a.txt"), InputSettings(weight="3", speed=5, limit=2))
    assert (found.id, found.content, found.options) == (stored.id, stored.source.content, stored.source.options)
    assert digest_of(EventBatch.of(["a", "7"], ["b", "8"], None, [2.5, 1])) == stored.digest


def test_a_file_under_another_mapping_is_not_taken_for_loaded(tmp_path):
    (path := tmp_path / "history.csv").write_text("user,anon,tenant\n1,2,t\n")

    def identified(**keys):
        return identify_file(str(path), InputSettings(), [TopicSettings(source="user", target="anon", **keys)])

    assert identified() == identified(name="renamed") != identified(scope="tenant")
    with pytest.raises(InputError, match="already loaded with other options"):
        plan_load(loaded(identified()), identified(scope="tenant"), False, 1, None)


def test_positions_that_cannot_be_trusted_are_refused():
    with pytest.raises(CorruptDataError, match="not a loader's position"):
        decode_load(b'{"id": 5}', "here")
    with pytest.raises(CorruptDataError, match="upgrade"):
        decode_load(msgspec.json.encode(msgspec.structs.replace(loaded(source()), schema=2)), "here")


def test_the_digest_depends_on_the_events_and_not_on_their_batches():
    us, vs, deltas, weights = [1, 2, 3, 4], [5, 6, 7, 8], [1, -1, 1, 1], [1, 1, 2.5, 1]
    whole = EventBatch.of(us, vs, deltas, weights)
    assert digest_of(whole) == digest_of(EventBatch.of(["1", "2"], ["5", "6"], [1, -1]), whole[2:3], whole[3:])
    others = [whole[np.array([1, 0, 2, 3])], whole[:3], EventBatch.of(us, vs, None, weights)]
    others += [EventBatch.of(us, vs, deltas), EventBatch.of(us, vs, deltas, [1, 2.5, 1, 1])]
    assert len({digest_of(batch) for batch in (whole, *others)}) == 6


def test_the_same_bytes_are_found_before_the_same_path():
    a, b = loaded(source("A", "/old")), loaded(source("B", "/f"))
    assert find_earlier([a, b], source("A", "/f")) is a
    assert find_earlier([a, b], source("C", "/f")) is b
    assert find_earlier([a, b], source("C", "/new")) is None
    assert find_earlier([a, b], source("A", "/f", previous="B")) is None


@pytest.mark.parametrize(
    ("done", "now", "again", "total", "digest", "outcome"),
    [
        (False, source(), False, 20, "d", 10),
        (False, source(), True, 20, "d", 10),
        (True, source(), True, 10, "d", 0),
        (True, source("grown"), False, 20, "d", 10),
        (True, source(), False, 5, None, 10),
        (True, source("other"), False, 20, "x", "rewritten.*--previous.*--again"),
        (True, source("other"), True, 20, "x", 0),
        (False, source("other"), True, 20, "x", 0),
        (False, source("other"), False, 20, "x", "has changed"),
        (True, source(options="p"), False, 20, "x", "other options"),
        (True, source(options="p"), False, 5, None, "other options"),
    ],
)
def test_where_a_load_starts(done, now, again, total, digest, outcome):
    earlier = loaded(source(), done)
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            plan_load(earlier, now, again, total, digest)
    else:
        plan = plan_load(earlier, now, again, total, digest)
        assert (plan.skip, plan.id) == (outcome, earlier.id if outcome else now.id)
    assert plan_load(None, now, again, total, digest) == Plan(now.id)


def test_a_difference_is_due_again_only_once_the_graph_is_back_at_its_older_dump():
    first, forth, back, on = (
        source("X"),
        source("Y", previous="X"),
        source("X", previous="Y"),
        source("Z", previous="Y"),
    )
    assert not is_due_again([loaded(first), loaded(forth)], forth)
    assert not is_due_again([loaded(first), loaded(forth), loaded(on)], forth)
    assert not is_due_again([loaded(first), loaded(forth), loaded(back)], first)
    assert is_due_again([loaded(first), loaded(forth), loaded(back)], forth)
    with pytest.raises(InputError, match="moved on"):
        is_due_again([loaded(first), loaded(forth)], source("Z", previous="X"))


def test_a_difference_is_not_due_again_because_the_one_before_it_was_loaded_late():
    tuesday, wednesday = source("Y", previous="X"), source("Z", previous="Y")
    assert not is_due_again([loaded(source("X")), loaded(wednesday), loaded(tuesday)], wednesday)
