"""Which groups a watch on sizes has reported, so that each that goes past its limit is reported once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from xxhash import xxh64_intdigest

from consumers.changes.memos import REPORTED_GROUP, Memo
from consumers.changes.tracker import Groups, Transition
from sketchops.core.arrays import Uint64s
from sketchops.live.watches.groups import Oversized
from sketchops.live.watches.verdict import Difference, Verdict
from sketchops.settings.watches import Watch
from sketchops.sketch.storage.store import key_ends

# Of one watch, in one moment. The rest follow in the next moments.
MAX_REPORTED = 100
_NO_GROUPS: Uint64s = np.empty(0, np.uint64)


class Crossings:
    def __init__(self, memos: Iterable[Memo]) -> None:
        stored: dict[int, list[int]] = {}
        for (key, group), size in {(m.key, m.group): m.size for m in memos if m.kind == REPORTED_GROUP}.items():
            stored.setdefault(key, []).extend([group] * bool(size))
        self._reported = {key: np.array(groups, np.uint64) for key, groups in stored.items() if groups}
        self.unstored: list[Memo] = []

    def step(
        self, oversized: Mapping[Watch, Oversized], transition: Transition, groups: Groups
    ) -> Iterator[tuple[Watch, Verdict]]:
        """A verdict for each group that is newly past a limit, the largest first."""
        earlier, self._reported = self._reported, {}
        group_ids = groups.components["group"][transition.graph.expected.size :]
        for watch, (labels, counts) in oversized.items():
            key = xxh64_intdigest(watch.name.encode())
            ids, reported = group_ids[labels], earlier.pop(key, _NO_GROUPS)
            if ids.tobytes() == reported.tobytes():  # As in most moments, however many watches are broken.
                self._reported[key] = reported
                continue
            known = np.isin(ids, reported)
            new = np.flatnonzero(~known)
            new = new[np.lexsort((ids[new], -counts[new]))][:MAX_REPORTED]
            known[new] = True
            self._reported[key] = ids[known]
            self.unstored += _memos(key, reported[~np.isin(reported, ids)], 0) + _memos(key, ids[new], 1)
            yield from ((watch, verdict) for verdict in _verdicts(transition, labels[new], counts[new]))
        for key, reported in earlier.items():
            self.unstored += _memos(key, reported, 0)

    def take_stored(self, base: bool) -> list[Memo]:
        unstored, self.unstored = self.unstored, []
        return [memo for key, groups in self._reported.items() for memo in _memos(key, groups, 1)] if base else unstored


def _memos(key: int, groups: Uint64s, size: int) -> list[Memo]:
    return [Memo(REPORTED_GROUP, key, group, size, 0) for group in groups.tolist()]


def _verdicts(transition: Transition, labels: np.ndarray, counts: np.ndarray) -> Iterator[Verdict]:
    """The causes are the new links that joined what was apart."""
    if not labels.size:
        return
    pairs = Difference.of(transition.updates or ()).gained
    us, vs = key_ends(pairs)
    before, now = transition.places_before(us), transition.graph.labels
    joining = ((before != transition.places_before(vs)) | (before < 0)) & (now[us] == now[vs])
    pairs, joined = pairs[joining], now[us[joining]]
    for label, count in zip(labels.tolist(), counts.tolist(), strict=True):
        yield Verdict(False, count, label=label, causes=pairs[joined == label])
