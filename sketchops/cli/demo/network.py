"""Three dense regions joined by a few long links, kept as a plain adjacency matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sketchops.core.arrays import Int64s

REGIONS = ("ams", "fra", "lon")
ROUTERS_PER_REGION = 640

_MESH_DENSITY = 0.9
_CHURN = 0.004  # The share of the pairs inside a region whose link goes up or down at each step.

Link = tuple[int, int]


@dataclass(frozen=True)
class Scene:
    """What happens, and its events: +1 for a link that comes up, -1 for one that fails."""

    caption: str
    us: Int64s
    vs: Int64s
    deltas: Int64s


@dataclass(frozen=True)
class Truth:
    vertices: int
    components: int
    largest_component: int
    min_cut: int
    cut_edges: frozenset[frozenset[str]]


class DemoNetwork:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self.names = np.array([f"{region}{number}" for region in REGIONS for number in range(ROUTERS_PER_REGION)])
        self._region = np.arange(self.names.size) // ROUTERS_PER_REGION
        self._up = np.zeros((self.names.size, self.names.size), bool)  # Only above the diagonal.
        self._local_pairs = np.argwhere(np.triu(self._region[:, None] == self._region, 1))

    def story(self) -> Iterator[Scene]:
        """Each step has been applied to the network when it is yielded."""
        overland, north, south = self._long_links(0, 1, 6), self._long_links(0, 2, 4), self._long_links(1, 2, 3)
        yield self._flip("The network comes up", overland + north + south, _MESH_DENSITY)
        yield self._flip("The fra-lon cable is cut", south)
        for link in north:
            yield self._flip(f"{self._name(link)} fails", [link])
        yield self._flip(f"{self._name(north[0])} is repaired", north[:1])
        yield self._flip("The other ams-lon links return", north[1:])
        yield self._flip("The fra-lon cable is spliced", south)

    @property
    def link_count(self) -> int:
        return int(self._up.sum())

    def live_links(self) -> tuple[list[str], list[str]]:
        us, vs = np.nonzero(self._up)
        return self.names[us].tolist(), self.names[vs].tolist()

    def truth(self) -> Truth:
        """Counted on the matrix, with none of the code under test.

        Where every router reaches half of its region, no cut through the region has fewer links than the smallest
        degree (Chartrand, 1966). So the weakest cut runs between regions, and those few cuts can all be tried.
        """
        linked = self._up | self._up.T
        local_degree = int((linked & (self._region[:, None] == self._region)).sum(axis=1).min())
        sides = (np.isin(self._region, group) for size in (1, 2) for group in combinations(range(len(REGIONS)), size))
        weakest = min((np.argwhere(linked & side[:, None] & ~side) for side in sides), key=len)
        if local_degree < max(ROUTERS_PER_REGION // 2, len(weakest)):
            raise AssertionError("a region is too thin for its cuts to be passed over")
        reached = np.zeros((len(REGIONS), len(REGIONS)), int)
        us, vs = np.nonzero(linked | np.eye(self.names.size, dtype=bool))
        reached[self._region[us], self._region[vs]] = 1
        components = {tuple(row) for row in np.linalg.matrix_power(reached, len(REGIONS)) > 0}
        return Truth(
            vertices=self.names.size,
            components=len(components),
            largest_component=int(max(map(sum, components))) * ROUTERS_PER_REGION,
            min_cut=len(weakest),
            cut_edges=frozenset(frozenset(self.names[link].tolist()) for link in weakest),
        )

    def _long_links(self, first: int, second: int, count: int) -> list[Link]:
        ends = self._random.choice(ROUTERS_PER_REGION, (count, 2), replace=False)
        return [(first * ROUTERS_PER_REGION + int(u), second * ROUTERS_PER_REGION + int(v)) for u, v in ends]

    def _name(self, link: Link) -> str:
        return f"{self.names[link[0]]}-{self.names[link[1]]}"

    def _flip(self, caption: str, links: list[Link], local_share: float = _CHURN) -> Scene:
        local_flips = int(local_share * len(self._local_pairs))
        local = self._local_pairs[self._random.choice(len(self._local_pairs), local_flips, replace=False)]
        us, vs = np.concatenate([local, links]).T
        self._up[us, vs] ^= True
        return Scene(caption, us, vs, np.where(self._up[us, vs], 1, -1))
