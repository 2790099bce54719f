"""What to tell a user whose graph looks as if its feed wanted another `repeats` mode."""

import numpy as np

from sketchops.engine.sketchset import SketchSet
from sketchops.hypergraph.counts import HyperedgeCounts
from sketchops.sketch.counts import EdgeCounts
from sketchops.sketch.links import LinkTable
from sketchops.sketch.storage.store import key_ends

# With fewer deleted links than this, their memory is not worth a word.
MANY_DELETES = 1_000_000


def repeats_hint(sketches: SketchSet) -> str | None:
    """It looks at the edges that are not in rows."""
    state = sketches.graph.state
    if isinstance(state, HyperedgeCounts):
        return None
    if isinstance(state, LinkTable):
        return _many_deletes(state)
    if state.settings.mode.counts_copies:
        return None
    state.settle()
    # Under a window, each repeat has its own delete, so repeats are as they should be.
    return _several_weights(state) or (None if sketches.settings.input.window else _doubled(state))


def _several_weights(counts: EdgeCounts) -> str | None:
    if counts.is_dense or (len(counts.classes) < 2 and not len(counts.as_given)):
        return None
    keys = np.concatenate([np.empty(0, np.int64), *(keys.copy() for keys, _, _ in counts.chunks())])
    keys.sort(kind="stable")  # It merges the sorted runs.
    repeated = keys[1:][keys[1:] == keys[:-1]]
    repeated = repeated[np.diff(repeated, prepend=-1) > 0]
    if not repeated.size:
        return None
    return (
        f"{_pairs(counts, repeated)} events with different weights. Under repeats: {counts.settings.repeats} each "
        "weight is an edge of its own, which only a delete of that weight ends. If the weight is a value that "
        "changes, such as a capacity, use --repeats replace"
    )


def _doubled(counts: EdgeCounts) -> str | None:
    keys = np.concatenate([np.empty(0, np.int64), *(keys[copies > 1] for keys, copies, _ in counts.chunks())])
    if not keys.size:
        return None
    return (
        f"{_pairs(counts, keys)} an edge that was inserted more than once. It counts once, and takes as many deletes. "
        "If repeats announce the same link, use --repeats replace; if they are parallel links, --repeats parallel"
    )


def _pairs(counts: EdgeCounts, keys: np.ndarray) -> str:
    u, v = sorted(counts.table.names(np.concatenate(key_ends(keys[:1]))).text([0, 1]))
    if keys.size == 1:
        return f"the pair {u!r:.40} and {v!r:.40} has"
    return f"{keys.size:,} pairs of vertices, such as {u!r:.40} and {v!r:.40}, have"


def _many_deletes(links: LinkTable) -> str | None:
    if links.settings.ttl or links.forgets_deletes or links.size < MANY_DELETES:
        return None
    deleted = links.deleted()
    if deleted < max(MANY_DELETES, links.size // 2):
        return None
    return (
        f"{deleted:,} deleted links are remembered for ever, in case an older event for one of them turns up. To "
        "bound that memory, set a ttl, or topic.trust_keys: true if each link's events share a partition"
    )
