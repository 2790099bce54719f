"""The `watches` query: the state of each watch in the settings, worked out afresh."""

from collections.abc import Sequence

from sketchops.live.watches.watcher import WatchStates, check_watches_on
from sketchops.settings.answers import AnswerSettings
from sketchops.settings.watches import Watch
from sketchops.sketch.tags import Tagging
from sketchops.sketch.view import GraphView


def watches(view: GraphView, answers: AnswerSettings, watches: Sequence[Watch], tags: Tagging) -> WatchStates:
    return check_watches_on(view, watches, answers.list_limit, tags)
