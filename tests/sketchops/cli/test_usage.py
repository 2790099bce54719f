"""No command builds another graph than its settings ask for."""

import click
import pytest

from sketchops.cli import root
from sketchops.cli.options import with_settings
from tests.support.cli import sketchops_here
from tests.support.paths import ROOT

NAMES = [name for group in root.COMMANDS.values() for name in group]


@pytest.fixture
def start(monkeypatch, tmp_path):
    """Loads and checks the settings as the command of that name does, and then does nothing."""

    def start(name, *arguments, file=""):
        (tmp_path / "settings.yaml").write_text(file)
        nothing = click.option("--input", "file")(with_settings(())(lambda **_: None))
        monkeypatch.setattr(root.cli, "get_command", lambda *_: click.command(name)(nothing))
        outcome = sketchops_here(name, "--config", tmp_path / "settings.yaml", *arguments)
        return outcome.status, outcome.stderr

    return start


@pytest.mark.parametrize("name", ["worker", "aggregate", "replay", "demo"])
def test_a_window_outside_a_file_names_the_ttl(start, name):
    status, said = start(name, "--set", "window=90s")
    assert status == 2 and "sketch.ttl" in said
    status, said = start(name, file="input: {window: 90s}")  # Perhaps for `produce`, which shares the file.
    assert status == 0 and "sketch.ttl" in said


def test_what_is_used_follows_where_the_graph_comes_from(start):
    assert start("lookup", "--set", "topic.source=a") == start("lookup", "--input", "f", "--set", "limit=1") == (0, "")
    assert start("lookup", "--input", "f", "--set", "topic.source=a") == (0, "")
    assert "does not use --limit without --input" in start("lookup", "--set", "limit=1")[1]
    assert start("results", "--set", "kafka.client.linger.ms=1", "--set", "bootstrap=127.0.0.1:1") == (0, "")


@pytest.mark.parametrize("name", NAMES)
def test_a_shared_file_draws_no_warning(start, name):
    assert start(name, file=(ROOT / "config" / "sketchops.yaml").read_text()) == (0, "")
    shared = "ttl: 5m\nlimit: 9\ntopic: {source: a, edge_id: n}\nworker: {grace: 1}\nhttp: {port: 1}\ngraph: net"
    assert start(name, file=shared) == (0, "")


def test_a_key_that_depends_on_another_says_so(start, monkeypatch):
    monkeypatch.setattr("sketchops.kafka.snapshots.stored_stamp", lambda _: None)  # As for a new graph.
    assert "without the query spanner" in start("analyze", file="algorithms: {spanner_t: 3}")[1]
    assert start("analyze", file="algorithms: {spanner_t: 3}\nqueries: spanner") == (0, "")
    assert "without the query cliques" in start("analyze", "--set", "answers.clique_size=5")[1]
    assert "without the query spectral" in start("analyze", "--set", "answers.spectral_epsilon=0.3")[1]
    assert start("export", "--set", "answers.spectral_epsilon=0.3") == (0, "")
    for mapping in ("topic: {edge_id: circuit}", "topic: {remove: closed}"):
        status, said = start("worker", "--set", "repeats=count", file=mapping)
        assert status == 2 and "needs sketch.repeats: replace" in said
        assert start("worker", file=mapping) == start("results", file=mapping) == (0, "")


def test_an_excluded_id_that_the_mapping_cannot_give_is_named(start):
    ids = "topic: {ids: {user: a, ip: b}}\n"
    assert "start with one of user:, ip:" in start("analyze", file=ids + "answers: {exclude_vertices: [0.0.0.0]}")[1]
    assert start("analyze", file=ids + "answers: {exclude_vertices: ['ip:0.0.0.0']}") == (0, "")
