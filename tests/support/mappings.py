"""One message through a field mapping, with no broker."""

import json

from sketchops.core.batch import LINK, NO_TIME
from sketchops.core.ids import id_strings
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.wire.events import EventDecoder


def mapped(repeats="count", **topic):
    return with_values(Settings(), {"sketch.repeats": repeats} | {f"topic.{key}": topic[key] for key in topic})


def full_rows(*batches):
    """(u, v, delta, weight, edge id, time, kind) of each event."""
    found = []
    for batch in batches:
        weights, times, kinds = (
            [default] * len(batch) if column is None else column.tolist()
            for column, default in ((batch.weights, 1.0), (batch.times, NO_TIME), (batch.kinds, LINK))
        )
        ids = [""] * len(batch) if batch.edge_ids is None else id_strings(batch.edge_ids)
        ends = id_strings(batch.us), id_strings(batch.vs)
        found += zip(*ends, batch.deltas.tolist(), weights, ids, times, kinds, strict=True)
    return found


def decoded(value, key=None, **topic):
    """Bytes go as they are, and other values as JSON."""
    value, key = (part if isinstance(part, bytes | None) else json.dumps(part).encode() for part in (value, key))
    return EventDecoder(mapped(**topic), 0, 1).decode([value], [key])


def events(value, key=None, **topic):
    found = decoded(value, key, **topic)
    assert not found.rejects
    return full_rows(*found.batches)


def parse(value, key=None, **topic):
    return [event[:4] for event in events(value, key, **topic)]


def rejection(value, key=None, **topic):
    (reject,) = decoded(value, key, **topic).rejects
    return reject.reason, reject.detail


def random_value(rng, depth=3):
    kind = rng.randrange(5 if depth else 3)
    if kind == 3:
        return [random_value(rng, depth - 1) for _ in range(rng.randrange(4))]
    if kind == 4:
        return {name: random_value(rng, depth - 1) for name in rng.sample(["a", "b", "0"], rng.randrange(4))}
    scalars = [None, True, False, 0, -7, 2**63, 0.5, -1e-9, "", "x", "a longer text, 'é'", 'q"\\/\n\u20ac\U0001f600']
    return rng.choice(scalars)


def cells_of(value, path):
    """What a column should hold for one message: the values at the path that are not null, with empty containers."""
    found = [value]
    for step in path.split(".") if path else ():
        containers = [
            one.items() if isinstance(one, dict) else enumerate(one) for one in found if type(one) in (dict, list)
        ]
        found = [item for items in containers for name, item in items if step in ("*", str(name))]
    return [type(one)() if type(one) in (dict, list) else one for one in found if one is not None]


def cells_by_row(rows, path):
    column, found = rows.columns[path], [[] for _ in range(rows.size)]
    for cell, row in enumerate(column.rows.tolist()):
        if rows.good[row] and (value := column.value(cell)) is not None:
            found[row].append(value)
    return found
