"""The `sketchops` command. A command's module is imported only when it runs, which keeps `--help` quick."""

import gc
import io
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import click

from sketchops.errors import SketchopsError

COMMANDS = {
    "Try it": {
        "demo": ("sketchops.cli.demo.command:demo", "Watch a network fail and heal, through the whole pipeline."),
        "analyze": ("sketchops.cli.analyze:analyze", "Answer the queries for a file, in one process."),
        "run": ("sketchops.cli.run:run", "Answer the queries for a file, through the whole pipeline."),
    },
    "Run the pipeline": {
        "broker": ("sketchops.cli.broker:broker", "Run a local Apache Kafka until it is stopped."),
        "produce": ("producers.commands:produce", "Publish a file's events."),
        "tag": ("producers.commands:tag", "Mark vertices, as flagged or as anchors."),
        "untag": ("producers.commands:untag", "Take a tag away."),
        "worker": ("consumers.worker.command:worker", "Sketch partitions and publish their snapshots."),
        "aggregate": ("consumers.aggregator.command:aggregate", "Sum the snapshots; publish results and a page."),
    },
    "Ask": {
        "results": ("consumers.admin.results:results", "Print the latest results."),
        "lookup": ("consumers.ask.lookup:lookup", "Ask about a vertex, a path, a cut, weak points or an outage."),
        "changes": ("consumers.changes.command:changes", "Print splits, merges and changes of the min cut."),
        "export": ("consumers.ask.export:export", "Write the edges, weak points or components as data or a picture."),
        "replay": ("consumers.replay.command:replay", "Rebuild the results as of an earlier time, from the log."),
    },
    "Operate": {
        "status": ("consumers.admin.status:status", "Show each partition's owner, lag and snapshot."),
        "topics": ("consumers.admin.topics:topics", "List the topics that a graph needs."),
        "skip": ("consumers.admin.skip:skip", "Go on past a load or a record that holds the answers up."),
        "erase": ("consumers.admin.erase:erase", "Remove vertices, purge their ids, and say where they remain."),
        "reset": ("consumers.admin.reset:reset", "Clear a graph's derived state."),
    },
}
_TARGETS = {name: target for group in COMMANDS.values() for name, (target, _) in group.items()}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_TARGETS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _TARGETS:
            return None
        module, _, attribute = _TARGETS[cmd_name].partition(":")
        command: click.Command = getattr(import_module(module), attribute)
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Flags may come before their command: `sketchops --graph net results`."""
        for position, word in enumerate(args if args and args[0].startswith("-") else ()):
            command = self.get_command(ctx, word) if word in _TARGETS else None
            if command is not None and _are_flags_of(command, args[:position]):
                args = [word, *args[:position], *args[position + 1 :]]
                break
        return super().parse_args(ctx, args)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in _TARGETS and not args[0].startswith("-") and not ctx.resilient_parsing:
            from difflib import get_close_matches

            hint = "".join(f" Did you mean {name}?" for name in get_close_matches(args[0], _TARGETS, 1))
            ctx.fail(f"No such command {args[0]!r}.{hint}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, group in COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(9), summary) for name, (_, summary) in group.items()])


def _are_flags_of(command: click.Command, words: list[str]) -> bool:
    """Whether the words are whole flags with their values, so that the next word is not a value."""
    options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
    takes_value = {name: not option.is_flag for option in options for name in option.opts}
    rest = iter(words)
    for word in rest:
        name, equals, _ = word.partition("=")
        if name not in takes_value or (takes_value[name] and not equals and next(rest, None) is None):
            return False
    return True


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option("--config", metavar="FILE.yaml", help="Read settings from this file.")
@click.option("--json", "as_json", is_flag=True, help="Print results as JSON.")
@click.version_option(package_name="sketchops", message="sketchops %(version)s")
def cli(config: str | None, as_json: bool) -> None:
    """Live connectivity, min cut and sparsifiers of a graph whose edges come and go."""
    if config is not None or as_json:  # They are listed here for the help; `parse_args` hands them to the command.
        raise click.UsageError("Put --config and --json after the command.")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exit with 0 when done, 2 for bad usage, settings or input, and 1 for anything else."""
    # No command does linear algebra, and starting OpenBLAS's threads slows the import of numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # At the default of 700, importing numba sets off hundreds of collections.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For ids that the terminal's encoding lacks.
    status = run_command(arguments)
    if status and threading.active_count() > 1:  # A normal exit would wait for a thread that is compiling.
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    gc.freeze()  # Skips the collections at exit, which are slow once numba is loaded.
    sys.exit(status)


def run_command(arguments: Sequence[str] | None = None) -> int:
    try:
        status = cli.main(arguments, "sketchops", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return _report("interrupted", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or the flush at exit fails again.
        return 1
    except Exception as error:
        return _report(*_explain(error), error)
    return status if isinstance(status, int) else 0


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, SketchopsError):
        return str(error), error.exit_status
    if isinstance(error, MemoryError):
        return "out of memory; a smaller --k or fewer --queries need less", 1
    if isinstance(error, OSError) and error.strerror:
        wrong_path = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError | PermissionError)
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror, 2 if wrong_path else 1
    if type(error).__name__ == "KafkaException":
        from sketchops.kafka.clients import describe_error

        return f"Kafka: {describe_error(error)}", 1
    return f"{type(error).__name__}: {error} (this is a bug; --log-level debug shows where)", 1


def _report(message: str, status: int, error: Exception | None = None) -> int:
    import logging

    from sketchops.logs import logs_are_json, printable, redact

    log = logging.getLogger(__name__)
    if error is not None:
        log.debug("the error came from here", exc_info=error)
    if logs_are_json():
        log.error("%s", message, extra={"error": type(error).__name__ if error else None, "exit_status": status})
    else:
        click.echo("error: " + "\n  ".join(map(printable, redact(message).split("\n"))), err=True)
    return status
