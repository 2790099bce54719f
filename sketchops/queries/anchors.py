"""Anchors: the vertices that everything should reach, such as gateways."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sketchops.core.ids import id_text
from sketchops.errors import UnavailableError

if TYPE_CHECKING:
    from sketchops.core.arrays import Bools
    from sketchops.settings.answers import AnswerSettings
    from sketchops.sketch.view import GraphView


def find_anchors(view: GraphView, answers: AnswerSettings) -> tuple[Bools | None, list[str]]:
    """Which vertices are anchors, or None if there are to be none; and the anchors that have no live edge."""
    named = list(dict.fromkeys(map(id_text, answers.anchors)))
    if not named:
        return None, []
    numbers = view.names.find(named)
    if numbers.max() < 0:  # Nothing could then be lost, which would read as safe.
        raise UnavailableError(f"no anchor has a live edge; the first is {named[0]!r:.200}")
    is_anchor = np.zeros(view.n, np.bool_)
    is_anchor[numbers[numbers >= 0]] = True
    return is_anchor, [name for name, number in zip(named, numbers, strict=True) if number < 0]
