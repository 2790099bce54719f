"""Keeps the example settings and the reference pages in step with the code."""

import re
import subprocess

import yaml

from sketchops.cli.input_options import INPUT_FLAGS
from sketchops.cli.root import COMMANDS
from sketchops.local.broker.jars import KAFKA_VERSION
from sketchops.settings.load import load_settings
from sketchops.settings.root import Settings
from sketchops.settings.schema import convert, setting_types, value_of
from tests.support.cli import COMMAND
from tests.support.paths import ROOT

EXAMPLE = ROOT / "config" / "sketchops.yaml"
SETTINGS_PAGE = (ROOT / "docs" / "settings.md").read_text()
COMMANDS_PAGE = (ROOT / "docs" / "commands.md").read_text()


def test_the_example_file_has_every_key_at_its_default():
    keys = set()
    for name, value in yaml.safe_load(EXAMPLE.read_text()).items():
        keys |= {f"{name}.{inner}" for inner in value} if isinstance(value, dict) else {name}
    assert keys == set(setting_types())
    assert load_settings(EXAMPLE, environ={}) == Settings()


def test_the_settings_page_has_every_key_with_its_default():
    tables = "".join(re.findall(r"^\| Key \| Default .*?(?:\n\n|\Z)", SETTINGS_PAGE, re.M | re.S))
    documented = dict(re.findall(r"^\| `([\w.]+)` \|(?: `(.*?)`)? \|", tables, re.M))
    expected = {key: value_of(Settings(), key) for key in setting_types() if not key.startswith(("input.", "topic."))}
    assert documented.keys() == expected.keys()
    for key, default in expected.items():
        assert convert(key, documented[key]) == default if documented[key] else default in (None, (), {}), key


def test_input_keys_are_named_like_their_flags():
    named_like_flags = {"input." + flag.name[2:].replace("-", "_") for flag in INPUT_FLAGS}
    assert named_like_flags == {key for key in setting_types() if key.startswith("input.")}


def test_the_examples_of_settings_load(tmp_path):
    pages = SETTINGS_PAGE, (ROOT / "docs" / "kafka.md").read_text()
    first, example = (re.findall(r"```yaml\n(.*?)```", page, re.S)[0] for page in pages)
    (tmp_path / "first.yaml").write_text(first)
    assert load_settings(tmp_path / "first.yaml", environ={}).worker.interval == 2
    (tmp_path / "example.yaml").write_text(example)
    assert load_settings(tmp_path / "example.yaml", environ={}).kafka.client["security.protocol"] == "SASL_SSL"


def test_the_commands_page_lists_every_command():
    listed = re.findall(r"^\| `(\w+)", COMMANDS_PAGE.partition("Every command")[0], re.M)
    assert listed == [name for group in COMMANDS.values() for name in group]
    assert f"Apache Kafka {KAFKA_VERSION}" in COMMANDS_PAGE


def test_the_commands_page_s_examples_run(tmp_path):
    script = 'python=$1; sketchops() { "$python" -m sketchops "$@"; }\n'
    script += "".join(re.findall(r"```sh\n(.*?)```", COMMANDS_PAGE, re.S))
    done = subprocess.run(["sh", "-ec", script, "sh", COMMAND[0]], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "bridges" in done.stdout
    assert len((tmp_path / "components.csv").read_text().splitlines()) == 5
