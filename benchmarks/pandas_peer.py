"""The components after a table of events, with pandas and scipy. As a program, it takes a CSV file and a mode."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# The vertices, the edges, the components and the largest one's size.
Answer = list[int]


def pandas_components(frame: Any, repeats: str) -> Answer:
    numbers, ids = pd.factorize(pd.concat([frame["source"], frame["target"]], ignore_index=True))
    us, vs = numbers.reshape(2, -1)
    events = frame.drop(columns=["source", "target"]).assign(pair=np.minimum(us, vs) * len(ids) + np.maximum(us, vs))
    identity = ["pair", "capacity"] if "capacity" in frame and repeats != "replace" else ["pair"]
    if repeats in ("replace", "ignore"):
        edges = events.drop_duplicates(identity, keep="last")
    else:
        edges = events.groupby(identity, sort=False, as_index=False)["op"].sum()
    edges = edges[edges["op"] > 0]
    matrix = sparse.coo_array((np.ones(len(edges)), np.divmod(edges["pair"].to_numpy(), len(ids))), (len(ids),) * 2)
    sizes = np.bincount(connected_components(matrix, directed=False)[1])
    sizes, count = sizes[sizes > 1], edges["op"].sum() if repeats == "parallel" else len(edges)
    return [int(sizes.sum()), int(count), sizes.size, int(sizes.max())]


if __name__ == "__main__":
    print(pandas_components(pd.read_csv(sys.argv[1], engine="pyarrow"), sys.argv[2]))
