import json
import logging
import signal
import subprocess
import sys

import click
import pytest

from sketchops import logs
from sketchops.cli import root
from sketchops.cli.options import SKETCH_FLAGS, with_settings
from sketchops.cli.output import notify, print_results
from sketchops.errors import InputError, SketchopsError
from tests.support.cli import sketchops, sketchops_here

NAMES = [name for group in root.COMMANDS.values() for name in group]
HEAVY = {"numpy", "numba", "rich", "confluent_kafka", "yaml", "aiohttp", "prometheus_client"}


@pytest.fixture
def probe(monkeypatch):
    """Runs a function as a command."""

    def probe(function, *arguments, leading=()):
        command = click.command("analyze")(with_settings(SKETCH_FLAGS)(function))
        monkeypatch.setattr(root.cli, "get_command", lambda context, name: command)
        return sketchops_here(*leading, "analyze", *arguments)

    return probe


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from sketchops.cli.root import run_command\n"
        f"assert not any(run_command([*name, '--help']) for name in {[[], *([name] for name in NAMES)]})\n"
        f"print('loaded', sorted({HEAVY} & sys.modules.keys()))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.endswith("loaded []\n"), done.stderr or done.stdout[-200:]


@pytest.mark.parametrize("name", NAMES)
def test_every_command_takes_config_and_json(name):
    command = root.cli.get_command(None, name)
    for leaf in getattr(command, "commands", {name: command}).values():
        flags = [flag for parameter in leaf.params for flag in parameter.opts]
        assert {"--config", "--json"} <= set(flags)
        assert len(flags) == len(set(flags))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["analyse"], "Did you mean analyze?"),
        (["--json", "--", "analyze", "-"], "after the command"),
        (["analyze"], "Missing argument 'FILE...'"),
        (["analyze", "-", "--k", "x"], "sketch.k: expected a whole number"),
        (["analyze", "-", "--queries", "mincut"], "did you mean min_cut?"),
        (["analyze", "-", "--set", "sketch.sead=1"], "did you mean sketch.seed?"),
        (["analyze", "-", "--config", "absent.yaml"], "cannot read the settings file absent.yaml"),
        (["run", "absent.csv"], "cannot read absent.csv"),
        (["run", "-", "--workers", "0"], "--workers"),
    ],
)
def test_bad_usage_exits_with_2(arguments, message):
    outcome = sketchops_here(*arguments)
    assert (outcome.status, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_the_exit_status_reaches_the_shell():
    assert sketchops("--version").stdout.startswith("sketchops 0.")
    assert sketchops("analyze", "-", env={"SKETCHOPS_K": "0"}).status == 2


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("bad id \x1b[2J"), 2, "error: bad id \\x1b[2J\n"),
        (SketchopsError("no broker"), 1, "error: no broker\n"),
        (OSError(28, "No space left on device"), 1, "error: No space left on device\n"),
        (KeyboardInterrupt(), 1, "\nerror: interrupted\n"),
        (ZeroDivisionError("x"), 1, "error: ZeroDivisionError: x (this is a bug; --log-level debug shows where)\n"),
    ],
)
def test_an_error_is_one_line(probe, error, status, message):
    def fail(settings, as_json):
        raise error

    outcome = probe(fail)
    assert (outcome.status, outcome.stdout, outcome.stderr) == (status, "", message)


def test_the_debug_level_shows_the_traceback(probe):
    assert "Traceback" in probe(lambda settings, as_json: 1 / 0, "--log-level", "debug").stderr


def test_config_and_json_may_come_before_the_command(probe, tmp_path):
    def show(settings, as_json):
        print_results({"seed": settings.sketch.seed, "k": settings.sketch.k}, as_json)

    (tmp_path / "a.yaml").write_text("sketch: {seed: 5, k: 6}")
    assert probe(show, "--k", 7, leading=["--json", "--config", tmp_path / "a.yaml"]).json() == {"seed": 5, "k": 7}


def test_any_flag_may_come_before_the_command_and_a_value_may_spell_a_command(tmp_path):
    (tmp_path / "in.csv").write_text("run,b,c\n1,2,3\n")
    flags = ("--source", "run", "--target=c", "--skip-bad", "--seed", 5, "--json")
    before = sketchops_here(*flags, "analyze", tmp_path / "in.csv")
    assert before.json() == sketchops_here("analyze", tmp_path / "in.csv", *flags).json()
    assert "No such option" in sketchops_here("--sead", 5, "analyze", "-").stderr


def test_a_graph_s_flags_are_taken_by_a_command_that_has_no_use_for_them(probe):
    outcome = probe(lambda settings, as_json: None, "--graph", "net", "--bootstrap", "127.0.0.1:1")
    assert outcome.status == 0 and "`analyze` does not use --bootstrap, --graph" in outcome.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    ("command", "reader"),
    [("results", "sketchops.kafka.results.follow_results"), ("changes", "consumers.changes.command._read")],
)
def test_a_signal_is_the_normal_end_of_following(monkeypatch, command, reader, number):
    monkeypatch.setattr(reader, lambda *_: signal.getsignal(number)(number, None))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
    try:
        assert sketchops_here(command, "--follow").status == 0
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_secrets_reach_neither_logs_nor_errors(probe, log_format):
    def leak(settings, as_json):
        notify(f"note {settings.http.token}")
        logging.getLogger("consumers.x").warning("login %s", "hunter-two", extra={"detail": "hunter-two"})
        raise RuntimeError("with hunter-two")

    secrets = ["--set", "kafka.client.sasl.password=hunter-two", "--set", "http.token=t0ken"]
    stderr = probe(leak, *secrets, "--log-level", "debug", "--log-format", log_format).stderr
    assert "note ***" in stderr and "login ***" in stderr and "with ***" in stderr
    assert "t0ken" not in stderr and "hunter-two" not in stderr


def test_a_short_secret_is_not_blanked_inside_other_words(monkeypatch):
    monkeypatch.setattr(logs, "_secrets", {"ops"})
    assert logs.redact("sketchops got 'ops'.") == "sketchops got '***'."


def test_with_json_logs_every_line_of_standard_error_is_json(probe):
    def talk(settings, as_json):
        notify("two\nlines")
        logging.getLogger("consumers.x").warning("lagging", extra={"partition": 3})
        logging.getLogger("consumers.x").debug("hidden")
        raise InputError("bad row")

    note, warning, error = map(json.loads, probe(talk, "--log-format", "json").stderr.splitlines())
    assert (note["level"], note["message"]) == ("info", "two\nlines")
    assert (warning["logger"], warning["partition"]) == ("consumers.x", 3)
    assert (error["level"], error["message"], error["exit_status"]) == ("error", "bad row", 2)


def test_a_settings_error_is_json_too():
    outcome = sketchops_here("analyze", "-", "--k", "0", "--log-format", "json")
    assert json.loads(outcome.stderr)["error"] == "SettingsError"


def test_readable_results_show_a_time_as_a_date(capsys):
    print_results({"time": 86_400.5}, False)
    assert capsys.readouterr().out == "time  1970-01-02 00:00:00 UTC\n"


def test_readable_results_show_ids_as_text_and_cut_long_lists(capsys):
    print_results({"cut": {"value": 1234.0, "exact": True, "cause": None, "side": ["\x1b]0;x\n", *"abcdefgh"]}}, False)
    assert capsys.readouterr().out.splitlines() == [
        "cut",
        "  value  1,234",
        "  exact  yes",
        "  side   \\x1b]0;x\\n, a, b, c, d, e, f, g, ...",
    ]
