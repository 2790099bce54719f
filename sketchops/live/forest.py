"""A rooted spanning forest and a label for each component, mended after each batch of changes.

Each tree is kept shallow by moving its root to its centroid, so most forest edges cut off few vertices, and a search
from those soon finds a replacement. A batch that would cost more than a rebuild gets a rebuild.

Once bridges are asked for, each vertex also keeps the XOR of the hashes of the pairs at its subtree's vertices. Pairs
inside cancel, so the edge to its parent is a bridge just when that edge's hash is what is left, barring a collision.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from __future__ import annotations

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int, Int8s, Int32s, Int64s, Uint64s, resized
from sketchops.core.hashing import mix, prefetch
from sketchops.core.sets import distinct
from sketchops.live.adjacency import CAPACITY, DEGREE, EMPTY, Adjacency, helper, start_of
from sketchops.sketch.storage.store import edge_keys, key_ends

NO_LABEL = -1  # Of a vertex without a live edge.

_PARENT, _SIZE, _LABEL, _STAMP = range(4)  # A node's columns. The size is that of its subtree.
_ROOT, _MEMBERS, _FREE = range(3)  # A label's columns. The last is a stack of the labels that are not in use.
_LABELS, _SPARE, _MOVED, _CLOCK, _VERTICES, _WORK = range(6)
_CANDIDATES = 3  # Replacements that are compared by depth.
_AHEAD = 12
_MIN_BUDGET = 2000
_NO_SUMS: Uint64s = np.empty(0, np.uint64)

# Nodes, labels, a queue, the vertices whose label changed with a flag for each vertex, counters, and the XOR of what
# leaves each subtree, if that is kept.
State = tuple[Int32s, Int32s, Int32s, Int32s, Bools, Int64s, Uint64s]


class LiveForest:
    def __init__(self, adjacency: Adjacency) -> None:
        self._adjacency = adjacency
        self._nodes: Int32s = np.zeros((0, 4), np.int32)
        self._trees: Int32s = np.zeros((0, 3), np.int32)
        self._queue = self._moved = np.empty(0, np.int32)
        self._has_moved = np.zeros(0, np.bool_)
        self._counters = np.zeros(6, np.int64)
        self._leaving = _NO_SUMS
        self._toggled: list[Int64s] = []  # The pairs that came or went, and are not in those sums yet.
        self._toggled_count = self.rebuilds = 0

    @property
    def labels(self) -> Int32s:
        """Each vertex's component, or NO_LABEL. The array is longer than the vertices, and changes in place."""
        return self._nodes[:, _LABEL]

    @property
    def sizes(self) -> Int32s:
        """The vertices under each label; 0 for one that is not in use."""
        return self._trees[: self._counters[_LABELS], _MEMBERS]

    @property
    def vertex_count(self) -> int:
        return int(self._counters[_VERTICES])

    @property
    def component_count(self) -> int:
        return int(self._counters[_LABELS] - self._counters[_SPARE])

    def members(self, labels: Int32s) -> Int32s:
        """The vertices of these distinct components, one component after another."""
        found = np.empty(int(self._trees[labels, _MEMBERS].sum()), np.int32)
        _list_members(self._adjacency.blocks, self._adjacency.heads, self._state(), labels, found)
        return found

    def mend(self, us: Int32s, vs: Int32s, signs: Int8s) -> Int32s:
        """Follow the pairs that the adjacency has gained (+1) and lost (-1). Gives the vertices whose label changed."""
        adjacency, state = self._adjacency, self._state()
        budget = _MIN_BUDGET + (self.vertex_count + 2 * adjacency.entry_count) // 3
        if not _mend(adjacency.blocks, adjacency.heads, state, us, vs, signs, budget):
            return self.rebuild()
        if self._leaving.size:
            self._toggled.append(distinct(edge_keys(us, vs)[signs != 0]))
            self._toggled_count += self._toggled[-1].size + 16
            if 4 * self._toggled_count > budget:
                self._forget_sums()
        return _take_moved(state)

    def lone_pairs(self) -> tuple[Int32s, Int32s, Int32s]:
        """The pairs that alone join two parts of a component: one end, the other, and the size of the first's part."""
        adjacency, state = self._adjacency, self._state()
        toggled = key_ends(np.concatenate([np.empty(0, np.int64), *self._toggled]))
        if not self._leaving.size or not _toggle(self._nodes, self._leaving, *toggled, adjacency.entry_count):
            self._leaving = np.zeros(len(self._nodes), np.uint64)
            _sum_subtrees(adjacency.blocks, adjacency.heads, self._nodes, self._leaving, state[2])
        self._toggled, self._toggled_count = [], 0
        return _lone_pairs(self._nodes, self._leaving, state[2])

    def _forget_sums(self) -> None:
        self._leaving, self._toggled, self._toggled_count = _NO_SUMS, [], 0

    def rebuild(self) -> Int32s:
        self._forget_sums()
        state = self._state()
        _rebuild(self._adjacency.blocks, self._adjacency.heads, state)
        self.rebuilds += 1
        return _take_moved(state)

    def cover(self) -> None:
        """Make room for every vertex of the adjacency."""
        size, known = len(self._adjacency.blocks), len(self._nodes)
        if size > known:
            self._nodes, self._trees = resized(self._nodes, size), resized(self._trees, size)
            self._nodes[known:] = (-1, 1, NO_LABEL, 0)
            self._queue, self._moved = np.empty(size, np.int32), np.empty(size, np.int32)
            self._has_moved = np.zeros(size, np.bool_)
            self._leaving = resized(self._leaving, size) if self._leaving.size else _NO_SUMS

    def _state(self) -> State:
        self.cover()
        if self._counters[_CLOCK] > 2**30:
            self._nodes[:, _STAMP] = self._counters[_CLOCK] = 0
        return self._nodes, self._trees, self._queue, self._moved, self._has_moved, self._counters, self._leaving


@helper
def _set_label(state: State, vertex: Int, label: Int) -> None:
    nodes, _, _, moved, has_moved, counters, _ = state
    if nodes[vertex, _LABEL] != label:
        counters[_VERTICES] += np.int64(label != NO_LABEL) - np.int64(nodes[vertex, _LABEL] != NO_LABEL)
        nodes[vertex, _LABEL] = label
        if not has_moved[vertex]:
            has_moved[vertex], moved[counters[_MOVED]] = True, vertex
            counters[_MOVED] += 1


@njit(cache=True, nogil=True)
def _take_moved(state: State) -> Int32s:
    _, _, _, moved, has_moved, counters, _ = state
    taken = moved[: counters[_MOVED]].copy()
    for vertex in taken:
        has_moved[vertex] = False
    counters[_MOVED] = 0
    return taken


@helper
def _new_label(trees: Int32s, counters: Int64s, root: Int, size: Int) -> Int:
    if counters[_SPARE]:
        counters[_SPARE] -= 1
        label = np.int64(trees[counters[_SPARE], _FREE])
    else:
        label = counters[_LABELS]
        counters[_LABELS] += 1
    trees[label, _ROOT], trees[label, _MEMBERS] = root, size
    return label


@helper
def _free_label(trees: Int32s, counters: Int64s, label: Int) -> None:
    trees[label, _MEMBERS], trees[counters[_SPARE], _FREE] = 0, label
    counters[_SPARE] += 1


@helper
def _make_root(nodes: Int32s, leaving: Uint64s, vertex: Int, total: Int) -> int:
    """Turn round the path from a vertex to the root of its tree of `total` vertices. Gives the path's length."""
    if leaving.size:
        root = np.int64(vertex)
        while nodes[root, _PARENT] >= 0:
            root = np.int64(nodes[root, _PARENT])
        at, whole, under = np.int64(vertex), leaving[root], np.uint64(0)
        while at >= 0:
            leaving[at], under = whole ^ under, leaving[at]
            at = np.int64(nodes[at, _PARENT])
    at, child, below, steps = np.int64(vertex), np.int64(-1), np.int64(0), 0
    while at >= 0:
        parent, size = np.int64(nodes[at, _PARENT]), np.int64(nodes[at, _SIZE])
        nodes[at, _PARENT], nodes[at, _SIZE] = child, total - below
        at, child, below, steps = parent, at, size, steps + 1
    return steps


@helper
def _hang(state: State, vertex: Int, size: Int, under: Int) -> None:
    """Hang a tree by one of its vertices under a vertex of another, and move that one's root to its centroid."""
    nodes, trees, _, _, _, counters, leaving = state
    counters[_WORK] += _make_root(nodes, leaving, vertex, size)
    nodes[vertex, _PARENT] = under
    below, root = np.int64(vertex), np.int64(under)
    while True:
        nodes[root, _SIZE] += size
        if leaving.size:
            leaving[root] ^= leaving[vertex]
        counters[_WORK] += 1
        if nodes[root, _PARENT] < 0:
            break
        below, root = root, np.int64(nodes[root, _PARENT])
    label, total = nodes[root, _LABEL], np.int64(nodes[root, _SIZE])
    # A piece that still waits for its own search is known by its root, which must therefore stay.
    if nodes[below, _SIZE] > total // 2 and trees[label, _ROOT] == root:
        centre = np.int64(vertex)
        while nodes[centre, _SIZE] <= total // 2:
            centre = np.int64(nodes[centre, _PARENT])
        counters[_WORK] += _make_root(nodes, leaving, centre, total)
        trees[label, _ROOT] = centre


@helper
def _list_tree(blocks: Int32s, heads: Int32s, nodes: Int32s, counters: Int64s, root: Int, found: Int32s) -> None:
    counters[_CLOCK] += 1
    found[0], count, at = root, 1, 0
    while count < nodes[root, _SIZE]:
        u = found[at]
        at += 1
        if nodes[u, _SIZE] > 1:
            counters[_WORK] += blocks[u, DEGREE]
            for slot in range(start_of(blocks, u), start_of(blocks, u) + blocks[u, CAPACITY]):
                v = heads[slot]
                if v != EMPTY and nodes[v, _PARENT] == u and nodes[v, _STAMP] != counters[_CLOCK]:
                    nodes[v, _STAMP], found[count] = counters[_CLOCK], v
                    count += 1


@njit(cache=True, nogil=True)
def _list_members(blocks: Int32s, heads: Int32s, state: State, labels: Int32s, found: Int32s) -> None:
    nodes, trees, _, _, _, counters, _ = state
    at = 0
    for label in labels:
        _list_tree(blocks, heads, nodes, counters, np.int64(trees[label, _ROOT]), found[at:])
        at += trees[label, _MEMBERS]


@helper
def _reconnect(blocks: Int32s, heads: Int32s, state: State, root: Int, budget: int) -> None:
    """Search a piece breadth first for an edge to another piece of its component. With none, it is a component."""
    nodes, trees, queue, _, _, counters, _ = state
    counters[_CLOCK] += 2
    queued, inside = counters[_CLOCK], counters[_CLOCK] - 1
    label, size = nodes[root, _LABEL], np.int64(nodes[root, _SIZE])
    queue[0], nodes[root, _STAMP], count, at = root, queued, 1, 0
    while at < count:
        if counters[_WORK] > budget:
            return
        u, best, best_depth, candidates = np.int64(queue[at]), np.int64(-1), 0, 0
        at += 1
        start, end = start_of(blocks, u), start_of(blocks, u) + blocks[u, CAPACITY]
        for slot in range(start, min(end, start + 8)):
            prefetch(nodes, 4 * np.int64(heads[slot]))
        for slot in range(start, end):
            v = heads[slot]
            if v == EMPTY:
                continue
            counters[_WORK] += 1
            if nodes[v, _STAMP] == queued or nodes[v, _LABEL] != label:
                continue
            if nodes[v, _PARENT] == u:
                nodes[v, _STAMP], queue[count] = queued, v
                count += 1
                continue
            top, depth = v, 0
            while nodes[top, _STAMP] < inside and nodes[top, _PARENT] >= 0:
                top, depth = nodes[top, _PARENT], depth + 1
            counters[_WORK] += depth
            if nodes[top, _STAMP] >= inside:
                while v != top:
                    nodes[v, _STAMP], v = inside, nodes[v, _PARENT]
                continue
            if best < 0 or depth < best_depth:
                best, best_depth = np.int64(v), depth
            candidates += 1
            if candidates == _CANDIDATES or counters[_WORK] > budget:
                break
        if best >= 0:
            _hang(state, u, size, best)
            return
    trees[label, _MEMBERS] -= size
    own = _new_label(trees, counters, root, size) if size > 1 else np.int64(NO_LABEL)
    for at in range(count):
        _set_label(state, queue[at], own)


@helper
def _join(blocks: Int32s, heads: Int32s, state: State, u: Int, v: Int) -> None:
    """Relabel the smaller of two components, and hang it under the larger."""
    nodes, trees, queue, _, _, counters, _ = state
    if nodes[v, _LABEL] == NO_LABEL or (
        nodes[u, _LABEL] != NO_LABEL and trees[nodes[u, _LABEL], _MEMBERS] > trees[nodes[v, _LABEL], _MEMBERS]
    ):
        u, v = v, u
    if nodes[v, _LABEL] == NO_LABEL:
        _set_label(state, np.int32(v), _new_label(trees, counters, v, np.int64(1)))
    small, large = np.int64(nodes[u, _LABEL]), np.int64(nodes[v, _LABEL])
    root = u if small == NO_LABEL else np.int64(trees[small, _ROOT])
    size = np.int64(nodes[root, _SIZE])
    _list_tree(blocks, heads, nodes, counters, root, queue)
    for at in range(size):
        _set_label(state, queue[at], large)
    if small != NO_LABEL:
        _free_label(trees, counters, small)
    trees[large, _MEMBERS] += size
    _hang(state, u, size, v)


@njit(cache=True, nogil=True)
def _mend(blocks: Int32s, heads: Int32s, state: State, us: Int32s, vs: Int32s, signs: Int8s, budget: int) -> bool:
    """False if the budget ran out, which leaves the forest fit only for a rebuild.

    Children are found through the adjacency, so every lost forest edge is cut before any search begins.
    """
    return _mend_pieces(blocks, heads, state, us, vs, signs, np.empty((2, us.size), np.int32), budget)


@helper
def _mend_pieces(
    blocks: Int32s, heads: Int32s, state: State, us: Int32s, vs: Int32s, signs: Int8s, cut_off: Int32s, budget: int
) -> bool:
    nodes, trees, _, _, _, counters, leaving = state
    pieces, labels, count, counters[_WORK] = cut_off[0], cut_off[1], 0, 0
    for i in range(us.size):
        prefetch(nodes, 4 * np.int64(us[min(i + _AHEAD, us.size - 1)]))
        prefetch(nodes, 4 * np.int64(vs[min(i + _AHEAD, us.size - 1)]))
        child, above = (us[i], vs[i]) if nodes[us[i], _PARENT] == vs[i] else (vs[i], us[i])
        if signs[i] < 0 and nodes[child, _PARENT] == above:
            nodes[child, _PARENT], pieces[count], labels[count] = -1, child, nodes[child, _LABEL]
            count += 1
            while above >= 0:
                nodes[above, _SIZE] -= nodes[child, _SIZE]
                if leaving.size:
                    leaving[above] ^= leaving[child]
                above = nodes[above, _PARENT]
                counters[_WORK] += 1
            if counters[_WORK] > budget:
                return False
    for i in range(count):
        soon = pieces[min(i + 2, count - 1)]
        for slot in range(start_of(blocks, soon), start_of(blocks, soon) + min(blocks[soon, CAPACITY], 12)):
            prefetch(nodes, 4 * np.int64(heads[slot]))
        piece, main = pieces[i], trees[labels[i], _ROOT]
        if nodes[piece, _SIZE] > nodes[main, _SIZE]:
            piece, trees[labels[i], _ROOT] = main, piece
        _reconnect(blocks, heads, state, np.int64(piece), budget)
        if counters[_WORK] > budget:
            return False
    for i in range(count):
        if trees[labels[i], _MEMBERS] == 1:
            _set_label(state, trees[labels[i], _ROOT], np.int64(NO_LABEL))
            _free_label(trees, counters, np.int64(labels[i]))
    for i in range(us.size):
        if signs[i] > 0 and (nodes[us[i], _LABEL] != nodes[vs[i], _LABEL] or nodes[us[i], _LABEL] == NO_LABEL):
            _join(blocks, heads, state, np.int64(us[i]), np.int64(vs[i]))
            if counters[_WORK] > budget:
                return False
    return True


@njit(cache=True, nogil=True)
def _rebuild(blocks: Int32s, heads: Int32s, state: State) -> None:
    """Breadth-first trees, from the highest degree first. A tree keeps its first vertex's label if that is free."""
    nodes, trees, queue, _, _, counters, leaving = state
    seen, hub = np.zeros(len(blocks), np.bool_), 0
    for u in range(len(blocks)):
        nodes[u, _PARENT], nodes[u, _SIZE] = -1, 1
        hub = u if blocks[u, DEGREE] > blocks[hub, DEGREE] else hub
        if not blocks[u, DEGREE]:
            _set_label(state, np.int32(u), np.int64(NO_LABEL))
    trees[: counters[_LABELS], _MEMBERS] = 0
    count = at = 0
    for i in range(-1, len(blocks) if len(blocks) else -1):
        root = hub if i < 0 else i
        if seen[root] or not blocks[root, DEGREE]:
            continue
        seen[root], queue[count], first = True, root, count
        count += 1
        while at < count:
            prefetch(blocks, 4 * np.int64(queue[min(at + 2 * _AHEAD, count - 1)]))
            prefetch(heads, start_of(blocks, queue[min(at + _AHEAD, count - 1)]))
            u = queue[at]
            at += 1
            for slot in range(start_of(blocks, u), start_of(blocks, u) + blocks[u, CAPACITY]):
                v = heads[slot]
                if not seen[v if v != EMPTY else u]:
                    seen[v], queue[count], nodes[v, _PARENT] = True, v, u
                    count += 1
        label = nodes[root, _LABEL]
        if label != NO_LABEL and not trees[label, _MEMBERS]:
            trees[label, _ROOT], trees[label, _MEMBERS] = root, count - first
    counters[_SPARE] = 0
    for label in range(counters[_LABELS]):
        if not trees[label, _MEMBERS]:
            _free_label(trees, counters, label)
    end = count
    for first in range(count - 1, -1, -1):
        root = queue[first]
        if nodes[root, _PARENT] >= 0:
            nodes[nodes[root, _PARENT], _SIZE] += nodes[root, _SIZE]
            continue
        label, size, centre = np.int64(nodes[root, _LABEL]), end - first, np.int64(root)
        if label == NO_LABEL or trees[label, _ROOT] != root or not trees[label, _MEMBERS]:
            label = _new_label(trees, counters, np.int64(root), size)
        for at in range(first, end):
            _set_label(state, queue[at], label)
            centre = np.int64(queue[at]) if nodes[queue[at], _SIZE] > size // 2 else centre
        _make_root(nodes, leaving, centre, size)
        trees[label, _ROOT], end = centre, first


@helper
def _pair_hash(u: Int, v: Int) -> np.uint64:
    return mix(np.uint64(np.int64(min(u, v)) << 32 | np.int64(max(u, v))))


@njit(cache=True, nogil=True)
def _sum_subtrees(blocks: Int32s, heads: Int32s, nodes: Int32s, leaving: Uint64s, gathered: Int32s) -> None:
    """A subtree is handed to its parent once it has gathered all its vertices."""
    for u in range(len(nodes)):
        gathered[u] = -1
    for u in range(len(nodes)):
        for slot in range(start_of(blocks, u), start_of(blocks, u) + blocks[u, CAPACITY]):
            v = heads[slot]
            if v != EMPTY and gathered[v] != u:  # A pair with several weights counts once.
                leaving[u], gathered[v] = leaving[u] ^ _pair_hash(u, v), u
    gathered[:] = 1
    for u in range(len(nodes)):
        at = u
        while gathered[at] == nodes[at, _SIZE] and nodes[at, _PARENT] >= 0:
            parent = nodes[at, _PARENT]
            leaving[parent] ^= leaving[at]
            gathered[parent] += gathered[at]
            gathered[at], at = 0, parent


@njit(cache=True, nogil=True)
def _toggle(nodes: Int32s, leaving: Uint64s, us: Int32s, vs: Int32s, budget: int) -> bool:
    """False if the paths to the roots were longer than the budget, which leaves the sums wrong."""
    for i in range(us.size):
        pair = _pair_hash(us[i], vs[i])
        for at in (us[i], vs[i]):
            while at >= 0:
                leaving[at], at, budget = leaving[at] ^ pair, nodes[at, _PARENT], budget - 1
        if budget < 0:
            return False
    return True


@njit(cache=True, nogil=True)
def _lone_pairs(nodes: Int32s, leaving: Uint64s, found: Int32s) -> tuple[Int32s, Int32s, Int32s]:
    count = 0
    for u in range(len(nodes)):
        found[count] = u
        count += (leaving[u] == _pair_hash(u, nodes[u, _PARENT])) & (nodes[u, _PARENT] >= 0)
    us, vs, sizes = found[:count].copy(), np.empty(count, np.int32), np.empty(count, np.int32)
    for i in range(count):
        vs[i], sizes[i] = nodes[us[i], _PARENT], nodes[us[i], _SIZE]
    return us, vs, sizes
