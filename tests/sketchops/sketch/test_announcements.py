"""Links that each end announces, for each address family, against a dict of the announcements."""

import json
import random
from collections import Counter, defaultdict

import pytest

from sketchops import GraphSketch
from sketchops.core.batch import EventBatch
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch.links import LinkTable
from sketchops.sketch.state import load_state
from sketchops.wire.events import EventDecoder
from tests.support.events import net_counts, rows
from tests.support.mappings import mapped
from tests.support.shared import shared_file

LINK_STATE = {"source": "local", "target": "remote", "op": "action", "edge_id": ("near", "far"), "weight": "gbps"}
TTL_MS = 150


def links_up(announced, now, both_ends):
    by_link = defaultdict(list)
    for (local, near, remote, far, _), (weight, time) in announced.items():
        if time > now - TTL_MS:
            by_link[frozenset({(local, near), (remote, far)})].append((local, remote, weight))
    up = (said for said in by_link.values() if not both_ends or len({local for local, _, _ in said}) == 2)
    return net_counts((*said[0][:2], 1, min(weight for _, _, weight in said)) for said in up)


@pytest.mark.parametrize(("both_ends", "family"), [(True, "mt.id"), (True, None), (False, "mt.id")])
def test_a_link_is_up_while_its_announcements_say_so(both_ends, family):
    rng, announced, told = random.Random(4), {}, Counter()
    decoder = EventDecoder(mapped("replace", both_ends=both_ends, announcement=family, **LINK_STATE), 0, 1)
    settings = SketchSettings(ttl=TTL_MS / 1000)
    partitions, total, seen = [LinkTable(settings) for _ in range(3)], LinkTable(settings), 0
    for number, table in enumerate(partitions):
        table.begin_deltas(number)
    for now in range(1, 900):
        if rng.random() < 0.02:
            vertex = rng.choice("abcd")
            announced = {key: value for key, value in announced.items() if vertex not in (key[0], key[2])}
            batch = EventBatch.removing([vertex])
        else:
            (local, remote), port, mt = rng.sample("abcd", 2), rng.randrange(2), rng.choice([None, 2])
            key = local, f"{remote}{port}", remote, f"{local}{port}", mt if family else None
            action, weight = rng.choice(["add", "add", "del"]), rng.choice([10, 10, 40])
            announced.pop(key, None)
            announced |= {key: (weight, now)} if action == "add" else {}
            message = dict(zip(("local", "near", "remote", "far"), key, strict=False)) | {"mt": mt and {"id": mt}}
            (batch,) = decoder.decode([json.dumps(message | {"action": action, "gbps": weight}).encode()]).batches
        rng.choice(partitions).record(batch.timed(now))
        if rng.random() < 0.3:
            with total.listing_changes(lambda changes: told.update(net_counts(rows(changes)))):
                for table in partitions:
                    total.merge(load_state(table.take_delta()))
                total.advance(now)
            total.sweep()
            true = links_up(announced, now, both_ends)
            assert {link: count for link, count in told.items() if count} == true
            assert net_counts(rows(total.exact_edges())) == net_counts(rows(total.counts().exact_edges())) == true
            seen += len(true)
    assert seen > 500


def test_a_circuit_outlasts_one_family_and_does_not_return_by_one_end():
    def circuits(*said):
        fields = ("action", "local", "remote", "near", "far", "family")
        frame = dict(zip(fields, map(list, zip(*said, strict=True)), strict=True))
        mapping = LINK_STATE | {"weight": None, "announcement": "family", "both_ends": True}
        return GraphSketch.from_dataframe(frame, mapping=mapping).connectivity().edges

    up = [("add", *ends, family) for ends in (("a", "b", 1, 2), ("b", "a", 2, 1)) for family in (None, 2)]
    down = [("del", *one[1:]) for one in up]
    assert circuits(*up) == circuits(*up, down[1], down[3]) == 1
    assert circuits(*up[:2]) == circuits(*up, *down[:2]) == circuits(*up, *down, up[0]) == 0


def test_the_records_of_a_real_collector():
    records = list(map(json.loads, shared_file("data/gobmp-ls-link.jsonl").read_text().splitlines()))
    topic = {"source": "igp_router_id", "target": "remote_igp_router_id", "op": "action"}
    topic |= {"edge_id": ("local_link_id", "remote_link_id"), "where": {"protocol_id": (1, 2)}}
    decoder = EventDecoder(mapped("replace", announcement="mt_id_tlv.mt_id", both_ends=True, **topic), 0, 1)
    sketch, table = GraphSketch(repeats="replace"), LinkTable(SketchSettings(repeats="replace"))

    def circuits_after(action, chosen):
        decoded = decoder.decode([json.dumps(record | {"action": action}).encode() for record in chosen])
        assert not decoded.rejects
        for state in (sketch, table):
            state.apply(EventBatch.concat(decoded.batches))
        return len(table.exact_edges())

    assert circuits_after("add", records) == 27
    assert (sketch.min_cut().value, len(sketch.bridges().bridges)) == (1, 1)
    assert circuits_after("del", [record for record in records if "mt_id_tlv" in record]) == 27
    router = "0000.0000.0015"
    own, facing = ([one for one in records if one.get(end) == router] for end in (topic["source"], topic["target"]))
    assert circuits_after("del", own) == circuits_after("add", facing) == 27 - len(own) // 2
    assert circuits_after("add", own) == 27
