import msgspec
import numpy as np
import pytest

from consumers.changes.erased import without_erased
from consumers.runtime.shard import Shard
from sketchops.core.batch import NO_TIME, REMOVE, TAG
from sketchops.core.pseudonyms import pseudonyms
from sketchops.kafka.erasures import Erasure, decode_erasure
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from tests.consumers.worker.test_link_model import START, message, summed
from tests.support.lanes import Lanes
from tests.support.links import Event, batch_of, links_of
from tests.support.paths import GOLDEN

SETTINGS = with_values(Settings(), {"sketch.repeats": "replace"})


def removal(vertex, time=NO_TIME):
    return Event(vertex, vertex, -1, time=time, kind=REMOVE)


def erasure(vertex, time=NO_TIME):
    return removal(*pseudonyms([vertex]), time)


def named_in(sections):
    sketches = summed(SETTINGS, [sections])
    table = sketches.links.vertices
    return {*table.names().text(np.arange(len(table))), *sketches.tags.held.of}


def test_a_stored_erasure_still_means_its_id():
    stored = (GOLDEN / "erasure-v1.json").read_bytes()
    assert decode_erasure(stored, "") == Erasure(pseudonym=pseudonyms(["email:ann@example.com"])[0], stamp=START)


@pytest.mark.parametrize("seed", range(12))
def test_an_erasure_leaves_the_graph_that_a_removal_does(seed):
    rng, ids = np.random.default_rng(seed), [f"v{n}" for n in range(6)] + ["7", "8"]
    logs = {kind: [(Shard(SETTINGS, None, number), []) for number in range(2)] for kind in (removal, erasure)}
    for step in range(60):
        u, v = map(str, rng.choice(ids, 2, replace=False))
        draw, stamp, place, then = rng.random(), START + 10 * step, rng.integers(2), rng.random()
        time = NO_TIME if rng.random() < 0.5 else stamp - int(rng.integers(100))
        for kind, partitions in logs.items():
            for number, (shard, chain) in enumerate(partitions):
                if draw < 0.1 or number == place:
                    event = kind(u) if draw < 0.1 else Event(u, v, 1 if draw < 0.8 else -1, time=time)
                    shard.absorb([message(event, stamp)], 2)
                if then < 0.4:
                    chain.append(shard.take_delta())
                if then < 0.1:
                    chain[:] = [shard.base_sections()]
                if then < 0.2:
                    partitions[number] = Shard(SETTINGS, summed(SETTINGS, chain), number), chain
        if then < 0.4:
            sums = [summed(SETTINGS, [one for _, chain in parts for one in chain]) for parts in logs.values()]
            assert links_of(sums[0].graph) == links_of(sums[1].graph)


@pytest.mark.parametrize("is_in_its_log", [True, False])
@pytest.mark.parametrize("customer", ["user:ann", "70001"])
def test_the_next_base_has_only_the_pseudonym(customer, is_in_its_log):
    listed = []
    shard = Shard(SETTINGS, None, 1, erasures=listed)
    before = [
        removal(customer),
        Event(customer, "device", time=NO_TIME),
        Event(customer, "fast clock", time=START + 600_000),
        Event(customer, "deleted", -1, time=NO_TIME),
        Event(customer, customer, time=NO_TIME, edge_id="flagged", kind=TAG),
        Event("other", "device", time=NO_TIME),
    ]
    shard.absorb([message(event, START + place) for place, event in enumerate(before)], 2)
    assert customer in named_in(shard.take_delta()) and not shard.wants_base(START + 50)
    if is_in_its_log:
        shard.absorb([message(erasure(customer), START + 100)], 2)
    else:
        listed.append(Erasure(pseudonym=pseudonyms([customer])[0], stamp=START + 100))
        assert not shard.wants_base(START + 100)
    assert customer not in named_in(shard.take_delta()) and shard.wants_base(START + 101)
    base = shard.base_sections()
    assert named_in(base) == {"other", "device", *pseudonyms([customer])} and not shard.wants_base(START + 60_000)

    shard = Shard(SETTINGS, summed(SETTINGS, [base]), 1)
    shard.absorb([message(Event(customer, "late", time=START + 99), START + 200)], 2)
    assert not named_in(shard.take_delta())
    shard.absorb([message(Event(customer, "again", time=NO_TIME), START + 300)], 2)
    assert len(links_of(summed(SETTINGS, [base, shard.take_delta()]).graph)) == 2


def test_the_aggregator_reports_the_split_and_forgets_the_id():
    lanes, ends = Lanes(SETTINGS), [("ann", "a"), ("ann", "b"), ("a", "x"), ("b", "y")]
    lanes.moment(batch_of([Event(u, v, time=1) for u, v in ends[2:]]), 1.0)
    _, (merge,) = lanes.moment(batch_of([Event(u, v, time=2) for u, v in ends[:2]]), 2.0)
    _, changes = lanes.moment(batch_of([erasure("ann", 3)]), 3.0)
    assert (changes[0].kind, changes[0].link_count) == ("split", 2) and b'"ann"' not in msgspec.json.encode(changes)
    assert lanes.live.copy().links.vertices.names().find(["ann"]) < 0 and lanes.feed.groups.graph.find(["ann"]) < 0
    assert lanes.members[b"ann"] is None

    (name,) = pseudonyms(["ann"])
    assert without_erased(merge, {name: 1500}) is merge and len(merge.links) == 2
    assert without_erased(merge, {name: 3000}) == msgspec.structs.replace(merge, links=[])


@pytest.mark.parametrize("restarts", [False, True])
def test_outages_name_no_erased_id(restarts):
    lanes = Lanes(with_values(SETTINGS, {"answers.anchors": ["gw"]}))
    ends = ["gw core", "core hub", "hub leaf", "core router", "router ann", "ann bob"]
    lanes.moment(batch_of([Event(*pair.split(), time=1) for pair in ends]), 1.0)
    lanes.moment(batch_of([Event("core", "router", -1, time=2)]), 2.0)
    assert lanes.moment(batch_of([Event("gw", "spare", time=3)]), 20.0)[0].outages.to_json(9)["outages"][0]["size"] == 3
    if restarts:
        lanes.restart()
    told = [lanes.moment(batch_of([erasure(one, 4) for one in ("ann", "hub")]), 21.0)]
    told.append(lanes.moment(batch_of([Event("gw", "spare", time=5)]), 40.0))
    mending = [Event("core", one, time=6) for one in ("router", "bob", "leaf")]
    told += [lanes.moment(batch_of(mending), as_of) for as_of in (41.0, 200.0)]
    text = msgspec.json.encode([(result.outages.to_json(9), changes) for result, changes in told])
    assert b'"recovery"' in text and b'"bob"' in text and b'"ann"' not in text and b'"hub"' not in text
    if not restarts:
        assert [one["members"] for one in told[1][0].outages.to_json(9)["outages"]] == [["leaf"], ["bob", "router"]]
