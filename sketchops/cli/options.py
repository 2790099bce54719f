"""Flags that stand for settings, and the decorator that turns them into a `Settings` object."""

import functools
import logging
import os
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import click

from sketchops.cli.usage import check_usage
from sketchops.engine.query_table import check_query_names
from sketchops.errors import SettingsError
from sketchops.logs import configure_logging, hide_secrets
from sketchops.settings.load import load_settings
from sketchops.settings.log import LogSettings
from sketchops.settings.root import Settings
from sketchops.settings.schema import Quoted, full_key, is_mapping, is_switch, value_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Flag:
    """`Flag("--seed", "sketch.seed", "help", "N")`. The key's type converts the value; a bool makes it a switch.

    One that `repeats` gives a list, or the entries of a mapping.
    """

    name: str
    key: str
    help: str
    metavar: str | None = None
    repeats: bool = False

    @property
    def parameter(self) -> str:
        return "setting_" + self.name.lstrip("-").replace("-", "_")


COMMON_FLAGS = (
    Flag("--log-level", "log.level", "debug, info, warning or error.", "LEVEL"),
    Flag("--log-format", "log.format", "text, or json for one object per line.", "FORMAT"),
)
KAFKA_FLAGS = (
    Flag("--bootstrap", "kafka.bootstrap", "The Kafka cluster.", "HOST:PORT"),
    Flag("--graph", "graph", "The graph's name, which starts the names of its topics.", "NAME"),
)
PARTITION_FLAGS = (Flag("--partitions", "kafka.partitions", "Partitions of the input topic, if it is created.", "N"),)
SKETCH_FLAGS = (
    Flag("--seed", "sketch.seed", "Seed of the hashes. Sketches add only if they share it.", "N"),
    Flag("--k", "sketch.k", "A higher one gives a closer sparsifier; 32 unless set.", "N"),
    Flag("--epsilon", "sketch.epsilon", "Largest relative error of a sparsifier's cuts; sets k.", "E"),
    Flag("--cells", "sketch.cells", "Stored width of a row; 3k unless set.", "N"),
    Flag("--fold", "sketch.fold", "Whether dense parts give up their edge lists for rows.", "auto|always|never"),
    Flag("--weight-ratio", "sketch.weight_ratio", "Round weights up to powers of R, so that they can fold.", "R"),
    Flag("--repeats", "sketch.repeats", "What a repeated edge means: count, ignore, replace or parallel.", "MODE"),
    Flag("--ttl", "sketch.ttl", "A link lapses this long after its latest insert. Implies replace.", "DURATION"),
    Flag("--hypergraph", "hypergraph", "Each event names a set of vertices."),
    Flag("--threads", "sketch.threads", "Threads for ingest.", "N"),
    Flag("--queries", "queries", "The queries to answer, joined by commas.", "A,B,C"),
)
EXACT_MST_FLAGS = (Flag("--exact-mst", "answers.exact_mst", "Read the events again until a rounded mst is exact."),)
HTTP_FLAGS = (
    Flag("--http-port", "http.port", "Port of the HTTP endpoint; 0 picks a free one.", "P"),
    Flag("--http-host", "http.host", "Address that the HTTP endpoint listens on.", "HOST"),
)

Command = Callable[..., Any]


def with_settings(*groups: Iterable[Flag]) -> Callable[[Command], Command]:
    """Give a command these flags and the common ones, and call it with `settings` and `as_json`.

    It goes last, right above the function.
    """
    flags = list({flag.name: flag for group in (*groups, COMMON_FLAGS) for flag in group}.values())
    # A script gives one set of flags to all the commands of a graph, so those that have no use for some take them too.
    names = {flag.name for flag in flags}
    unused = [flag for flag in (*KAFKA_FLAGS, *SKETCH_FLAGS) if groups and flag.name not in names]

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def command(*, config: str | None, assignments: tuple[str, ...], as_json: bool, **arguments: Any) -> Any:
            given: dict[str, Any] = dict(map(_split_assignment, assignments))
            for flag in flags:
                given |= _entries(flag, arguments.pop(flag.parameter))
            # Until the settings are loaded; loading them may itself warn or fail.
            wants_json = given.get("log.format", os.environ.get("SKETCHOPS_LOG_FORMAT")) == "json"
            configure_logging(LogSettings(format="json" if wants_json else "text"))
            name = click.get_current_context().command.name or ""
            reads_file = name in ("analyze", "run", "produce") or bool(arguments.get("file"))
            present_mode = functools.partial(_present_mode, "replay" if arguments.get("until") else name, reads_file)
            settings = load_settings(config, given, present_mode=present_mode)
            check_query_names(settings.queries)
            registry_secrets = [secret for topic in settings.topics for secret in topic.secrets()]
            hide_secrets([*settings.kafka.secrets(), *registry_secrets, settings.http.token])
            configure_logging(settings.log)
            if ignored := [flag.name for flag in unused if arguments.pop(flag.parameter) is not None]:
                log.warning("`%s` does not use %s", name, ", ".join(ignored))
            settings = check_usage(name, settings, list(map(full_key, given)), reads_file)
            with _until_stopped() if arguments.get("follow") else nullcontext():
                return function(settings=settings, as_json=as_json, **arguments)

        options = [
            *map(_option, flags),
            *(_option(flag, hidden=True) for flag in unused),
            click.option("--config", metavar="FILE.yaml", help="Read settings from this file."),
            click.option("--set", "assignments", metavar="KEY=VALUE", multiple=True, help="Any setting, by its key."),
            click.option("--json", "as_json", is_flag=True, envvar="SKETCHOPS_JSON", help="Print results as JSON."),
        ]
        decorated: Command = command
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def _present_mode(command: str, reads_file: bool, settings: Settings) -> str | None:
    """A mapped graph keeps the mode that its snapshots have. The commands that only ask it find that out later."""
    if command not in ("worker", "aggregate", "replay", "produce"):
        return None if reads_file else settings.sketch.repeats
    from sketchops.kafka.snapshots import stored_stamp

    hide_secrets(settings.kafka.secrets())
    stamp = stored_stamp(settings)
    return None if stamp is None else str(stamp.get("repeats", "count"))


@contextmanager
def _until_stopped() -> Iterator[None]:
    """Ctrl-C or SIGTERM is how `--follow` is meant to end, so neither is an error."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _option(flag: Flag, hidden: bool = False) -> Callable[[Command], Command]:
    if is_switch(flag.key):
        return click.option(flag.name, flag.parameter, is_flag=True, default=None, help=flag.help, hidden=hidden)
    default = value_of(Settings(), flag.key)
    if isinstance(default, tuple):
        default = ",".join(map(str, default)) or None
    text = flag.help if default in (None, {}) else f"{flag.help}  [default: {default}]"
    return click.option(
        flag.name, flag.parameter, metavar=flag.metavar or "VALUE", multiple=flag.repeats, help=text, hidden=hidden
    )


def _entries(flag: Flag, value: Any) -> dict[str, Any]:
    if value in (None, ()):
        return {}
    if not flag.repeats:
        return {flag.key: value}
    if not is_mapping(flag.key):  # One value stays one, even with a comma in it.
        return {flag.key: list(value) if len(value) > 1 else Quoted(value[0]) if "," in value[0] else value[0]}
    if not all("=" in entry for entry in value):
        raise SettingsError(f"{flag.name} takes {flag.metavar}; got {', '.join(value)!r:.100}")
    return {f"{flag.key}.{name}": text for name, _, text in (entry.partition("=") for entry in value)}


def _split_assignment(assignment: str) -> tuple[str, str]:
    key, equals, value = assignment.partition("=")
    if not equals:
        raise SettingsError("--set takes KEY=VALUE, such as --set worker.interval=2s")
    return key.strip(), value
