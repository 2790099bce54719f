"""Which of the next inserts may have come before the deletes of a moment, and mend what those broke."""

from __future__ import annotations

import numpy as np

from consumers.changes.membership import places_in
from consumers.changes.tracker import Transition, labels_of
from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph


def detours(transition: Transition, us: Int32s, vs: Int32s, watched: Int32s) -> Bools:
    """The inserts on routes that rejoin the parts of a split, or that add a way within a component of `watched`.

    A route runs through vertices and components that the moment left alone. One that would also join components
    that never were one is not taken, since that would report a merge before its time.
    """
    graph, ends = transition.graph, np.stack([us, vs])
    labels, watched_labels = labels_of(graph, ends.ravel()).reshape(2, -1), labels_of(graph, watched)
    is_watched = np.where(labels >= 0, np.isin(labels, watched_labels), np.isin(ends, watched))
    is_stop = is_watched | np.isin(labels, _parts_of_splits(transition))
    # A component stands for all its vertices, except where a watch may count the ways between two of them.
    nodes = np.where(is_watched | (labels < 0), -1 - ends.astype(np.int64), labels)
    is_new = (nodes[0] != nodes[1]) & (graph.adjacency.joined(us, vs) == 0)
    routes = _routes(nodes, is_stop | ~is_new)
    stops, of_stops = is_stop & is_new, np.stack([routes, routes])
    placed = stops & (labels >= 0)
    leads_somewhere = _differ(of_stops[stops], nodes[stops], routes)
    joins_strangers = _differ(of_stops[placed], _families(transition, labels[placed]), routes)
    return np.asarray(is_new & leads_somewhere & ~joins_strangers)


def _parts_of_splits(transition: Transition) -> Int32s:
    before, after = transition.overlaps.before, transition.overlaps.after
    return transition.after_labels[after[np.bincount(before)[before] > 1]]


def _families(transition: Transition, labels: Int32s) -> Int64s:
    """Equal numbers for the components that splits and merges have made out of the same earlier ones."""
    overlaps, size = transition.overlaps, transition.after.size
    families, count = component_labels(Graph.of(size + transition.before.size, overlaps.after, size + overlaps.before))
    places = places_in(transition.after_labels, labels)
    return np.where(places >= 0, np.append(families, 0)[places], count + labels.astype(np.int64))


def _routes(nodes: Int64s, is_stop: Bools) -> Int64s:
    """A number for each insert. Those that meet anywhere but at a stop share theirs."""
    numbers, count = np.unique(nodes, return_inverse=True)[1].reshape(2, -1), nodes.size
    numbers[is_stop] = count + np.arange(np.count_nonzero(is_stop))
    routes, _ = component_labels(Graph.of(2 * count, numbers[0], numbers[1]))
    return np.asarray(routes[numbers[0]], np.int64)


def _differ(routes: Int64s, values: Int64s, asked: Int64s) -> Bools:
    """For each route that is asked about, whether it has two different values."""
    distinct = np.unique(np.stack([routes, values]), axis=1)[0]
    return np.isin(asked, distinct[1:][np.diff(distinct) == 0])
