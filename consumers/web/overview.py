"""What the page shows of a result: the results cut down to a screenful, and the marks that qualify them."""

from collections.abc import Mapping, Sequence
from typing import Any

from consumers.changes.records import Change, WatchChange
from consumers.runtime.round_result import LiveResult, Moment, Outages, RoundResult
from sketchops.live.watches.watcher import WatchStates
from sketchops.settings.root import Settings
from sketchops.settings.watches import Watch

LISTED = 24
MIN_STALE_SECONDS = 10.0


def position(result: RoundResult | LiveResult) -> dict[str, Any]:
    """The fields that say which events an answer is about."""
    return {
        "fingerprint": result.fingerprint,
        "offsets": result.offsets,
        "complete": result.complete,
        "caught_up": result.caught_up,
        "time": result.time,
        "consistent": result.consistent,
        "as_of": result.as_of,
    }


def marks(result: Moment, settings: Settings, now: float) -> list[str]:
    patience = max(MIN_STALE_SECONDS, 5 * (settings.worker.interval + settings.aggregator.interval))
    behind = result.covers_until is None or result.time - result.covers_until > patience
    found = {
        "stale": now - result.time > patience,
        "incomplete": not result.complete,
        "inconsistent": result.complete and not result.consistent,
        "lagging": result.complete and behind and not result.caught_up,
        "input_silent": bool(result.silent_topics(settings)),
    }
    return [mark for mark, applies in found.items() if applies]


def overview(result: RoundResult, live: LiveResult | None, settings: Settings, now: float) -> dict[str, Any]:
    """It stands where the fast lane does. The `fingerprint` is that of the round, which the map is drawn from."""
    newest = live if live is not None and live.is_ahead_of(result) else result
    answered = newest if newest.fingerprint == result.fingerprint else result
    answers = result.answers_with(live)
    return {
        **position(newest),
        "fingerprint": result.fingerprint,
        # A tag changes no fingerprint.
        "version": f"{result.fingerprint} {newest.fingerprint} {result.version} {newest.version}",
        "ages": {"live": now - (newest.as_of or newest.time), "round": now - (answered.as_of or answered.time)},
        "marks": marks(newest, settings, now),
        "events": newest.events,
        "outages": live and live.outages and _outage_panel(live.outages),
        "partitions": newest.partitions,
        "answers": {name: _shortened(answer.to_json()) for name, answer in answers.results.items()},
    }


def _outage_panel(outages: Outages) -> dict[str, Any]:
    """Every open one, since the map draws each one's cause."""
    return outages.to_json(0) | {"outages": [_shortened(outage.fields) for outage in outages.open]}


def watch_panel(settings: Settings, holds: Mapping[str, bool | None], recent: Sequence[Change]) -> dict[str, Any]:
    """Beside each listed watch stand the change that broke it, if that is recent, and the question that shows it."""
    states = WatchStates.of(settings.watches, holds, LISTED)
    by_name = {watch.name: watch for watch in settings.watches}
    latest = {change.name: change for change in recent if isinstance(change, WatchChange)}
    broke = {name: change for name, change in latest.items() if not change.holds and holds.get(name) is False}
    return states.to_json() | {
        "causes": [broke.get(state.name) for state in states.watches],
        "questions": [_question(by_name[state.name], broke.get(state.name)) for state in states.watches],
    }


def _question(watch: Watch, cause: WatchChange | None) -> dict[str, Any]:
    """A pair's path and cut; or the group that broke the rule; or else the groups by size."""
    named = watch.between or (cause.members[:1] if cause else ()) or watch.isolate[:1]
    return {"vertex": "", "other": "", "groups": int(not named)} | dict(zip(("vertex", "other"), named, strict=False))


def _shortened(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_shortened(item) for item in value[:LISTED]]
    if not isinstance(value, Mapping):
        return value
    cut_short = (name for name, item in value.items() if isinstance(item, list | tuple) and len(item) > LISTED)
    return {name: _shortened(item) for name, item in value.items()} | {f"{name}_truncated": True for name in cut_short}
