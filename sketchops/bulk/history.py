"""A sketch of consecutive events that can be joined to the one before it, under every `repeats` mode."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from sketchops.core.batch import NO_TIME, EventBatch
from sketchops.errors import InputError
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch.counts import EdgeCounts
from sketchops.sketch.links import LinkTable
from sketchops.sketch.state import State, load_state, merge_states, new_state


@dataclass
class _Facts:
    any_timed: bool = False
    any_untimed: bool = False
    ids_are_text: set[bool] = field(default_factory=set)  # Of a frame's columns, so that answers give the same types.
    ends: str = ""  # The columns that the reader picked from this part alone, which must be the same in every part.


class History:
    """Counts add up in any order, and a link table keeps its deletes, so those two are enough by themselves.

    Under `repeats: ignore` a sketch forgets its deletes, which must still end the edges of earlier parts. So a second
    sketch, fed the opposite events, holds the edges whose last event is a delete.
    """

    def __init__(self, settings: SketchSettings) -> None:
        self.state: State = new_state(settings)
        self._deleted: State | None = new_state(settings) if settings.mode.needs_order else None
        self.facts = _Facts()

    @classmethod
    def from_sections(cls, settings: SketchSettings, sections: Mapping[str, bytes]) -> History:
        history = cls(settings)
        history.state, history.facts = (
            load_state(sections["graph"]),
            msgspec.json.decode(sections["facts"], type=_Facts),
        )
        history.state.adopt(settings)
        if history._deleted is not None:
            history._deleted = load_state(sections["deleted"])
            history._deleted.adopt(settings)
        return history

    def to_sections(self) -> dict[str, bytes]:
        sections = {"graph": self.state.to_bytes(), "facts": msgspec.json.encode(self.facts)}
        return sections if self._deleted is None else sections | {"deleted": self._deleted.to_bytes()}

    def apply(self, batch: EventBatch) -> None:
        """Apply a checked batch."""
        self.state.apply(batch)
        if self._deleted is not None:
            self._deleted.apply(_opposite(batch))
        if isinstance(self.state, LinkTable):
            timed = 0 if batch.times is None else int(np.count_nonzero(batch.times != NO_TIME))
            self.facts.any_timed |= timed > 0
            self.facts.any_untimed |= timed < len(batch)

    def merge(self, later: History) -> None:
        """Go on with the events of `later`, as if they had been applied here."""
        self._merge_facts(later.facts)
        if later._deleted is None:
            merge_states(self.state, later.state, source_is_later=True)
            return
        assert isinstance(self.state, EdgeCounts)
        self.apply(later.state.exact_edges())
        self.apply(_opposite(later._deleted.exact_edges()))
        self.state.self_loops += later.state.self_loops

    def _merge_facts(self, later: _Facts) -> None:
        if self.facts.any_timed and later.any_untimed:
            raise InputError(
                "an event with no time takes the newest time before it, and here that lies in another part; "
                "give every event a time, or none"
            )
        self.facts.any_timed |= later.any_timed
        self.facts.any_untimed |= later.any_untimed
        self.facts.ids_are_text |= later.ids_are_text
        ours = self.facts.ends = self.facts.ends or later.ends
        if later.ends not in ("", ours):
            raise InputError(
                f"the edge's columns are {ours} in one partition and {later.ends} in another; pass source and target"
            )


def _opposite(batch: EventBatch) -> EventBatch:
    return replace(batch, deltas=-np.sign(batch.deltas))
