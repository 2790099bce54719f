"""Events from graphs that are already in memory: networkx graphs, scipy matrices and dataframes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.batch import EventBatch
from sketchops.core.ids import IdColumn, TextColumn, arrow_texts, id_column, id_strings
from sketchops.errors import InputError
from sketchops.settings.topic import TopicSettings
from sketchops.streams.columns.evidence import named_ends
from sketchops.streams.columns.names import OP_WORDS, SIGNS, find_name
from sketchops.streams.mapping.events import Mapping
from sketchops.streams.mapping.notation import EARLIEST_LIKELY_TIME
from sketchops.streams.mapping.rows import NULL, Column, RowSet
from sketchops.streams.mapping.tables import add_columns, as_json, column_of_path, leads_into
from sketchops.streams.messages import counted
from sketchops.streams.text import parsing
from sketchops.streams.text.times import UNIT_MS, parse_time, unit_by_size

_DATE = re.compile(r"\d{4}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


def from_networkx(
    graph: Any,
    weight: str | None = None,
    edge_id: str | None = None,
    links: bool = False,
    id_of: Callable[[Any], Any] = lambda node: node,
) -> EventBatch:
    """One insert per edge of any networkx graph. `weight` names an attribute; an edge without it weighs 1.

    `edge_id` names an attribute too. For `links`, under `repeats: replace`, it defaults to a multigraph's keys.
    """
    if not callable(getattr(graph, "edges", None)):
        raise InputError(f"expected a networkx graph, got {type(graph).__name__}")
    edges = list(graph.edges(data=True))
    _check_distinct(id_column([id_of(node) for node, degree in graph.degree() if degree]), "nodes")

    def attribute(name: str | None, default: Any) -> list[Any] | None:
        if name is not None and edges and not any(name in attributes for _, _, attributes in edges):
            raise InputError(f"no edge has the attribute {name!r}")
        return None if name is None else [attributes.get(name, default) for _, _, attributes in edges]

    ids = attribute(edge_id, None)
    if ids is None and links and graph.is_multigraph():
        ids = [str(key) for _, _, key in graph.edges(keys=True)]
    return EventBatch.of(
        [id_of(edge[0]) for edge in edges], [id_of(edge[1]) for edge in edges], None, attribute(weight, 1), None, ids
    )


def networkx_losses(graph: Any, batch: EventBatch, repeats: str) -> Iterator[str]:
    """How the sketch of `from_networkx`'s batch will differ from the graph."""
    if alone := sum(degree == 2 * graph.number_of_edges(node, node) for node, degree in graph.degree()):
        yield (
            f"{alone:,} of the graph's nodes have no edge to another, and are dropped: a sketch holds only edges. "
            "To have them reported, pass them as connectivity(expected_vertices=...)"
        )
    if repeats == "parallel" or not (graph.is_multigraph() or graph.is_directed()):
        return
    pairs = [frozenset(edge) for edge in graph.edges()]
    ids = [""] * len(pairs) if batch.edge_ids is None else batch.edge_ids.tolist()
    links = [(pair, link_id) for pair, link_id in zip(pairs, ids, strict=True) if len(pair) == 2]
    if repeated := len(links) - len(set(links)):
        fate = "only the last counts" if repeats == "replace" else "those of equal weight merge, while others add up"
        yield (
            f"{repeated:,} of the graph's edges join the same two nodes as another, and {fate}. "
            "Pass repeats='parallel' to count each in a cut"
        )


def from_scipy(matrix: Any, ids: Sequence[Any] | NDArray[Any] | None = None, weighted: bool = False) -> EventBatch:
    """One insert per edge of a square adjacency matrix, which may fill both triangles or one. A zero is no edge.

    Row i is the vertex `ids[i]`, or i. With `weighted`, the entries are the weights, and mirrored ones must agree.
    """
    from scipy.sparse import coo_array

    entries = coo_array(matrix, copy=True)
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
        raise InputError(f"an adjacency matrix is square, got shape {entries.shape}")
    entries.sum_duplicates()
    entries.eliminate_zeros()
    us, vs = np.minimum(entries.row, entries.col), np.maximum(entries.row, entries.col)
    order = np.lexsort((vs, us))
    us, vs, values = us[order], vs[order], entries.data[order]
    mirrored = np.flatnonzero((us[1:] == us[:-1]) & (vs[1:] == vs[:-1])) + 1
    uneven = mirrored[values[mirrored] != values[mirrored - 1]]
    if weighted and uneven.size:
        i = uneven[0]
        raise InputError(
            f"the entries at ({us[i]}, {vs[i]}) and its mirror differ ({values[i - 1]} and {values[i]}), and the graph "
            "is undirected; pass matrix + matrix.T, or matrix.maximum(matrix.T)"
        )
    us, vs, values = (np.delete(array, mirrored) for array in (us, vs, values))
    weights = (values.astype(np.float64) if values.dtype == np.bool_ else values) if weighted else None
    if ids is None:
        return EventBatch.of(us, vs, weights=weights)
    names = id_column(ids)
    if len(names) != entries.shape[0]:
        raise InputError(f"got {len(names)} ids for {entries.shape[0]} rows; pass one id per row")
    _check_distinct(names, "rows")
    return EventBatch.of(names[us], names[vs], weights=weights)


def from_dataframe(
    frame: Any,
    source: Any = None,
    target: Any = None,
    *,
    op: Any = None,
    ops: Sequence[Any] | None = None,
    weight: Any = None,
    time: Any = None,
    edge_id: Any = None,
    links: bool = False,
) -> EventBatch:
    """The rows of a pandas or Arrow table, or of a dict of columns. Columns are given by their labels.

    The ends default to columns of the usual names, and `op` to a column named op, whose values are the words of a
    file, +1 and -1, or the pair `ops` of (insert, delete). For `links`, a delete needs no weight.
    """
    labels = _labels(frame)
    source, target = end_columns(frame, source, target)
    if op is None:
        named = [labels[i] for name in ("op", "operation") for i in find_name(name, list(map(str, labels)))]
        op = next((label for label in named if label not in (source, target)), None)
    if ops is not None and op is None:
        raise InputError("ops names the values of a column; pass that column as op")

    def column(label: Any) -> NDArray[Any]:
        if label not in labels:
            raise InputError(f"there is no column {label!r}; the columns are {labels}")
        values = frame[label]
        # numpy would turn the list [7, "a", 1.5] into text, and [2**63, -1] into floats.
        return np.array(values, object) if isinstance(values, list | tuple) and label != weight else np.asarray(values)

    for role, label in (("source", source), ("target", target)):
        if (nulls := _null_rows(frame[label] if label in labels else ())).size:
            raise InputError(
                f"the {role} id is missing in {counted(nulls.size, 'row')} of the column {label!r}, first at position "
                f"{nulls[0]}; drop those rows, and store the ids as integers or text"
            )
    deltas = None if op is None else _deltas(column(op), ops)
    weights, ids = (None if label is None else column(label) for label in (weight, edge_id))
    times = None if time is None else _times(column(time))
    us, vs = (arrow_texts(frame[end] if end in labels else None) or column(end) for end in (source, target))
    return EventBatch.of(us, vs, deltas, weights, times, ids, weighted_deletes=not links)


def mapped_frame(frame: Any, topic: TopicSettings, links: bool) -> Iterator[EventBatch]:
    """The events of a table whose columns are a mapping's fields. A bad row raises before any batch is given out."""
    labels = {str(label): label for label in _labels(frame)}
    columns = {path: column_of_path(path, labels) for path in (*topic.ends, *topic.other_paths, *topic.usual_paths)}
    needed = [*topic.required_ends, *topic.other_paths] if any(map(columns.get, topic.ends)) else topic.ends
    if lacking := [path for path in needed if columns[path] is None]:
        raise InputError(f"there is no column {lacking[0]!r}; the columns are {list(labels)}")
    mapping, flat, nested = Mapping(topic, links, warn=warnings.warn), {}, {}
    for name in filter(None, columns.values()):
        column = frame[labels[name]]
        size, values = len(column), getattr(column, "to_pylist", None) or getattr(column, "tolist", None)
        given = np.setdiff1d(np.arange(size), _null_rows(column), assume_unique=True)
        is_times = isinstance(column, np.ndarray) and column.dtype.kind == "M"  # Their `tolist` may give integers.
        cells = list(column) if values is None or is_times else values()
        if leads_into(name, mapping.paths):
            nested[name] = as_json(cells)
        else:
            flat[name] = Column.merged([Column.of_values(given, [cells[row] for row in given.tolist()])], size, NULL)
    rows = add_columns(RowSet(size, {}), mapping.paths, flat, nested)
    for batch, _ in chain(mapping.events(rows), [(EventBatch.of([], []), None)]):
        if rows.rejects:
            raise InputError(f"in the row at position {min(rows.rejects)}: {rows.rejects[min(rows.rejects)][1]}")
        yield batch


def _labels(frame: Any) -> list[Any]:
    return list(getattr(frame, "column_names", None) or getattr(frame, "columns", frame))


def end_columns(frame: Any, source: Any, target: Any) -> tuple[Any, Any]:
    """The labels of the edge's two columns. Those that are not given are found by their names and first values."""
    labels = _labels(frame)
    texts = list(map(str, labels))
    if source is None or target is None:
        sample = [["" if cell is None else str(cell) for cell in _first_values(frame[label])] for label in labels]
        pairs, _ = named_ends(texts, sample)
        if (not pairs and len(labels) != 2) or (len(pairs) > 1 and pairs[0].rank == pairs[1].rank):
            raise InputError(f"cannot tell which of the columns {labels} are the edge; pass source and target")
        first, second = (labels[pairs[0].source], labels[pairs[0].target]) if pairs else labels
        source = source if source is not None else first if target != first else second
        target = target if target is not None else second if source != second else first
    return source, target


def _times(values: NDArray[Any]) -> NDArray[Any]:
    """As in a file: dates, or epoch numbers, each in the unit that its own size gives."""
    if values.dtype.kind == "M" or not values.size:
        return values
    if values.dtype.kind in "iuf":
        low, high = values.min(), values.max()
        if 19000101 <= low <= high <= 20991231 and all(_DATE.match(str(value)) for value in values.tolist()):
            raise InputError(f"the time {low} may be a date or seconds; convert that column to datetimes")
        # Numbers of 14 digits may be dates with their clock.
        if (unit := unit_by_size(low)) == unit_by_size(high) and not 10**13 <= high < 10**14:
            return np.asarray(values * 1000.0 if unit == "s" else values // int(1 / UNIT_MS[unit]))
    texts = list(map(str, values.tolist()))
    times = parsing.times(TextColumn.from_strings(texts), None)
    for row in np.flatnonzero(times < EARLIEST_LIKELY_TIME).tolist():
        times[row] = parse_time(texts[row])
    return times


def _null_rows(column: Any) -> NDArray[np.intp]:
    """Asked of the column itself, since numpy turns integers with a null among them into floats."""
    if is_null := getattr(column, "isna", None) or getattr(column, "is_null", None):
        return np.flatnonzero(np.asarray(is_null()))
    if isinstance(column, np.ndarray) and column.dtype.kind not in "fO":
        return np.empty(0, np.intp)
    return np.flatnonzero([value is None or (isinstance(value, float) and value != value) for value in column])


def _first_values(column: Any) -> Any:
    first = getattr(column, "iloc", column)[:200]
    return first.to_pylist() if hasattr(first, "to_pylist") else first


def _check_distinct(ids: IdColumn, things: str) -> None:
    seen: set[str] = set()
    for name in id_strings(ids):
        if name in seen:
            raise InputError(f"two {things} have the id {name!r}, and would become one vertex; rename one of them")
        seen.add(name)


def _deltas(values: NDArray[Any], ops: Sequence[Any] | None) -> NDArray[np.int8]:
    words = OP_WORDS | SIGNS
    if ops is not None:
        pair = ops.split(",") if isinstance(ops, str) else ops
        words = dict(zip((str(word).strip().lower() for word in pair), (1, -1), strict=False))
        if len(pair) != 2 or len(words) != 2:
            raise InputError(f"ops takes two different values, (insert, delete); got {ops!r}")
    values, deltas = values if values.dtype.kind in "iub" else values.astype(str), np.zeros(len(values), np.int8)
    # There are only a few spellings, so a pass for each is far quicker than a sort.
    while not deltas.all():
        spelling = values[(deltas == 0).argmax()]
        if (word := str(spelling).strip().lower()) not in words:
            raise InputError(f"the op {word!r:.60} is unknown; name yours with ops=(insert, delete)")
        deltas += (values == spelling) * np.int8(words[word])
    return deltas
