"""Plain dictionary models of what each `repeats` mode means, and random feeds for them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sketchops.core.batch import BY_ID, LINK, NO_TIME, REMOVE, EventBatch


class Event(NamedTuple):
    u: str
    v: str
    delta: int = 1
    weight: float = 1.0
    time: int = 0
    edge_id: str = ""
    kind: int = LINK


def batch_of(events):
    return EventBatch.of(*zip(*events, strict=True))


def ends(event):
    return tuple(sorted((event.u, event.v)))


def replaced(events, clock=None, ttl=None):
    """The live links after these events, of which the later wins where times are equal."""
    latest, removed = {}, {}
    for place, event in enumerate(sorted(events, key=lambda event: event.time)):
        if event.kind == REMOVE:
            removed[event.u] = place
        else:
            latest[event.edge_id if event.kind == BY_ID else (ends(event), event.edge_id)] = (place, event)
    return Counter(
        (*ends(event), event.weight)
        for place, event in latest.values()
        if event.delta > 0
        and event.u != event.v
        and all(removed.get(end, -1) < place for end in ends(event))
        and (ttl is None or event.time + ttl > clock)
    )


def replaced_in_logs(logs, clock, ttl, by_log_alone):
    """The live links after several logs, each a list of (event, stamp). With `by_log_alone`, keys are trusted."""
    links, removals = {}, []
    for number, log in enumerate(logs):
        latest, removed, highest = {}, {}, 0
        for place, (event, stamp) in enumerate(log):
            time, highest = stamp if event.time == NO_TIME else event.time, max(highest, stamp)
            if event.kind == REMOVE:
                before = removed.get(event.u, (-1, 0))
                removed[event.u] = time, stamp = max(time, before[0] + 1), max(stamp, before[1])
                removals.append((event.u, (time, number, place), stamp))
                continue
            if event.u == event.v and event.kind != BY_ID:
                continue
            name = event.edge_id if event.kind == BY_ID else (ends(event), event.edge_id)
            is_named_by_ends = event.kind != BY_ID or (event.delta > 0 and event.u != event.v)
            followed = [removed[end] for end in ends(event) if end in removed and is_named_by_ends]
            if by_log_alone:
                time = highest
            elif event.time == NO_TIME:
                time = max(time, latest.get(name, time), *(at + 1 for at, _ in followed))
            elif event.kind == BY_ID:
                time = max(time, latest.get(name, time))
            latest[name] = max(time, latest.get(name, time))
            entry = (time, number, place), max([stamp, *(at for _, at in followed)]), event
            links[name] = max(entry, links.get(name, entry))

    def is_removed(rank, stamp, event):
        return any(
            theirs > rank or their_stamp > stamp or (theirs[1] == rank[1] and theirs[2] > rank[2])
            for vertex, theirs, their_stamp in removals
            if vertex in ends(event)
        )

    return Counter(
        (*ends(event), event.weight)
        for rank, stamp, event in links.values()
        if event.delta > 0
        and event.u != event.v
        and not is_removed(rank, stamp, event)
        and (ttl is None or rank[0] + ttl > clock)
    )


def modelled(repeats, events, clock=None, ttl=None):
    """(u, v, weight) -> how many links there are."""
    if repeats == "replace":
        return replaced(events, clock, ttl)
    counts = Counter()
    for event in events:
        edge = (*ends(event), event.weight)
        counts[edge] = event.delta + (0 if repeats == "ignore" else counts[edge])
    live = {edge: count for edge, count in counts.items() if count > 0 and edge[0] != edge[1]}
    return Counter(live if repeats == "parallel" else dict.fromkeys(live, 1))


def links_of(graph):
    view = graph.view()
    edges = view.all_edges()
    us, vs = view.names.text(edges.us), view.names.text(edges.vs)
    return Counter((*sorted(pair), weight) for *pair, weight in zip(us, vs, edges.weights.tolist(), strict=True))


def tally(counts, changes):
    """Add a batch of listed changes to a counter of links."""
    from sketchops.core.ids import id_strings

    weights = np.ones(len(changes)) if changes.weights is None else changes.weights
    for *pair, delta, weight in zip(
        id_strings(changes.us), id_strings(changes.vs), changes.deltas, weights, strict=True
    ):
        counts[(*sorted(pair), float(weight))] += int(delta)


def random_events(rng, size, repeats="replace", vertices=12, start=0, jitter=0, kinds=(LINK, BY_ID, REMOVE)):
    """One event for each millisecond from `start`, each up to `jitter` early."""
    names = [str(i) if i % 2 else f"v{i}" for i in range(vertices)]
    events = []
    for step in range(size):
        u, v = (names[i] for i in rng.integers(0, vertices, 2))
        event = Event(u, v, int(rng.choice([1, 1, -1])), float(rng.choice([1, 2.5, 7])), start + step)
        if repeats == "replace":
            draw, time = rng.random(), event.time - int(rng.integers(0, jitter + 1))
            if draw < 0.02 and REMOVE in kinds:
                event = Event(u, u, -1, time=time, kind=REMOVE)
            elif draw < 0.3 and BY_ID in kinds:
                event = event._replace(time=time, edge_id=f"row{rng.integers(0, 20)}", kind=BY_ID)
            else:
                event = event._replace(time=time, edge_id=str(rng.choice(["", "", "7", "row1"])))
        events.append(event)
    return events
