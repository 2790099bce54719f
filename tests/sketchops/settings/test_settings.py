import codecs
import stat

import pytest

from sketchops.errors import SettingsError
from sketchops.settings.algorithms import PathQuestion
from sketchops.settings.load import load_settings, save_settings, variable_keys, with_values
from sketchops.settings.root import Settings
from sketchops.settings.schema import setting_types
from tests.support.paths import GOLDEN

SAMPLE = "graph: net\nsketch:\n  seed: 7\nanswers:\n  expected_vertices: [zürich]\n"


@pytest.fixture
def load(tmp_path):
    def load(text="", flags=None, **variables):
        path = tmp_path / "settings.yaml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_settings(path, flags, {f"SKETCHOPS_{name}": value for name, value in variables.items()})

    return load


def test_flags_beat_variables_which_beat_the_file(load):
    assert load().sketch.seed == 1
    assert load(SAMPLE).sketch.seed == 7
    assert load(SAMPLE, SEED="8").sketch.seed == load(SAMPLE, SKETCH_SEED="8").sketch.seed == 8
    settings = load(SAMPLE, {"sketch.seed": "9"}, SEED="8", FOLD="never")
    assert (settings.sketch.seed, settings.sketch.fold, settings.graph) == (9, "never", "net")


def test_a_key_may_go_by_the_name_of_its_flag(load):
    assert load("repeats: ignore\nwindow: 7d", {"seed": "3"}) == load(
        "sketch: {repeats: ignore, seed: 3}\ninput: {window: 7d}"
    )


def test_a_stronger_k_or_epsilon_sets_the_other_aside(load):
    assert load("sketch: {k: 8}", {"sketch.epsilon": "0.5"}).sketch.k is None
    assert load("sketch: {epsilon: 0.5}", K="8").sketch.query_k == 8
    with pytest.raises(SettingsError, match="only one"):
        load(flags={"sketch.k": "8", "sketch.epsilon": "0.5"})


def test_a_stored_settings_file_loads():
    settings = load_settings(GOLDEN / "settings-v1.yaml", environ={})
    assert settings.queries == ("connectivity", "min_cut", "sparsifier") == Settings(hypergraph=True).queries
    assert (settings.sketch.seed, settings.sketch.repeats) == (1, "count")


def test_a_name_may_hold_the_joiners_of_persian_and_emoji(load):
    name = "\u0686\u06cc\u0632\u200c\u0647\u0627 👨\u200d💻"
    assert load(f"watches: [{{name: {name}, max_size: 3}}]").watches[0].name == name


def test_a_variable_can_name_the_file(tmp_path):
    (tmp_path / "a.yaml").write_text(SAMPLE)
    assert load_settings(environ={"SKETCHOPS_CONFIG": str(tmp_path / "a.yaml")}).graph == "net"


def test_the_type_of_the_key_decides_so_names_stay_names(load):
    settings = load("graph: no\nanswers:\n  expected_vertices: [NO, 007, 1e3, 12:30, null, 7, '8', 2024-01-02]")
    assert settings.graph == "no"
    assert settings.answers.expected_vertices == ("NO", "007", "1e3", "12:30", "null", 7, "8", "2024-01-02")


def test_units_lists_and_entries_are_converted(load):
    settings = load(
        "queries: bridges, mst\nworker: {interval: 250ms, memory_limit: 2GiB}\ninput: {skip_bad: Yes, limit: 1e6}\n"
        "algorithms:\n  connected_without:\n    - {u: a, v: 2, without: [c]}",
        ALGORITHMS_DISTANCES="[[a, b]]",
    )
    assert settings.queries == ("bridges", "mst")
    assert (settings.worker.interval, settings.worker.memory_limit) == (0.25, 2**31)
    assert (settings.input.skip_bad, settings.input.limit) == (True, 1_000_000)
    assert settings.algorithms.connected_without == (PathQuestion("a", 2, ("c",)),)
    assert settings.algorithms.distances == (("a", "b"),)


def test_client_properties_from_all_three_places_are_united(load):
    settings = load(
        "kafka:\n  client:\n    sasl.username: app\n    sasl.password: old\n    linger.ms: 010",
        {"kafka.client.client.rack": "b"},
        KAFKA_CLIENT_SASL_PASSWORD="[new",
    )
    expected = {"sasl.username": "app", "sasl.password": "[new", "linger.ms": "010", "client.rack": "b"}
    assert settings.kafka.client == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sketch:\n  sead: 1", r"line 2: unknown setting 'sketch.sead'; did you mean sketch.seed\?"),
        ("skech:\n  seed: 1", r"line 1: .* did you mean sketch\?"),
        ("bootstrapp: a:1", r"did you mean kafka.bootstrap\?"),
        ("k: 4\nsketch: {k: 5}", "line 2: sketch.k is set twice"),
        ("sketch:\n  Weight-Ratio: 2", r"did you mean sketch.weight_ratio\?"),
        ("kafka:\n  zzz: 1", "kafka has bootstrap, partitions"),
        ("graph: a\ngraph: b", "line 2: 'graph' is set twice"),
        ("sketch.k: 4\nsketch: {k: 5}", "line 2: sketch.k is set twice"),
        ("\nsketch: {k: many}", "line 2: sketch.k: expected a whole number, got 'many'"),
        ("sketch: {epsilon: '0,5'}", "with a point for decimals"),
        ("sketch: {epsilon: nan}", "expected a number"),
        ("sketch: {fold: sometimes}", "one of (auto|always|never)"),
        ("sketch: {k: [1]}", "expected a single value, got a list"),
        ("sketch: {k: 0}", "in the sketch settings, k must be"),
        ("worker: {interval: 2d}", "interval must be from 0.01 to 86,400 seconds"),
        ("worker: {memory_limit: 512}", "such as 2GiB"),
        ("aggregator: {query_share: 2}", "query_share must be from 0.001 to 1"),
        ("http: {port: 65536}", "port must be a whole number from 0 to 65,535"),
        ("answers: {hubs: [{max: -1}]}", "max must be a whole number of at least 0"),
        ("sketch: 5", "the section sketch holds `name: value` lines"),
        ("graph:net", "with a space after the colon"),
        ("sketch:\n\tk: 4", "line 2: not valid YAML: indent with spaces"),
        ("```yaml\ngraph: a\n```", "belong to Markdown"),
        ("graph:\xa0a\nqueries: [mst]", "no-break space"),
        ("graph: a\n---\ngraph: b", "second YAML document"),
        ("graph: a/b", "graph names Kafka topics"),
        ("kafka: {bootstrap: 'a:99999'}", "must be HOST:PORT"),
        ("algorithms: {connected_without: [{u: a}]}", r"connected_without\[0\]: .*missing required field v"),
        ("watches: [{name: a, max_sise: 3}]", r"line 1: watches: unknown field 'max_sise'; did you mean max_size\?"),
        ("watches: [{name: a}]", r"watches\[0\]: the watch 'a' needs exactly one"),
        ("graph: \0", "control characters"),
        ("graph: " + "[" * 100_000, "nest(ed too deeply|ing depth)"),
        ("queries: &a [*a]", "nested too deeply"),
        ("graph: zürich".encode("cp1252"), "line 1: this is not UTF-8"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_mistake_is_named(load, text, message):
    with pytest.raises(SettingsError, match=message):
        load(text)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SAMPLE.encode(),
        SAMPLE.encode("utf-16"),
        SAMPLE.replace("\n", "\r\n").encode(),
        SAMPLE.replace("\n", "\r").encode(),
        f"---\n{SAMPLE}worker:\nkafka:\n  bootstrap:\n  client:\n    sasl.username:\n...\n".encode(),
    ],
    ids=["bom", "utf-16", "crlf", "cr", "empty-keys"],
)
def test_files_are_read_as_editors_save_them(load, data):
    assert load(data) == load(SAMPLE) != Settings()


def test_a_bad_variable_is_named(load):
    with pytest.raises(SettingsError, match=r"SKETCHOPS_K: sketch\.k: expected a whole number"):
        load(K="x")
    with pytest.raises(SettingsError, match="SKETCHOPS_K and SKETCHOPS_SKETCH_K both set"):
        load(K="4", SKETCH_K="5")


def test_a_misspelt_variable_gets_a_warning_and_a_foreign_one_none(load, caplog):
    assert load(BOOTSTRAPP="a:1", SERVICE_PORT_9000_TCP="tcp://x", GRAPH="") == Settings()
    (warning,) = caplog.messages
    assert "did you mean SKETCHOPS_BOOTSTRAP?" in warning


def test_every_key_has_a_variable_of_its_own():
    assert set(variable_keys().values()) == set(setting_types())


@pytest.mark.parametrize(
    "client",
    [
        "enable.idempotence: false",
        "acks: 1",
        "topic.acks: 0",
        "isolation.level: read_uncommitted",
        "auto.offset.reset: earliest",
        "enable.auto.commit: true",
        "partitioner: random",
        "transactional.id: mine",
        "group.id: mine",
    ],
)
def test_client_properties_that_break_the_guarantees_are_refused(load, client):
    with pytest.raises(SettingsError, match=f"kafka.client cannot change {client.partition(':')[0]}: "):
        load(f"kafka:\n  client:\n    {client}")


def test_client_properties_that_agree_with_the_guarantees_pass(load):
    assert load("kafka: {client: {acks: all, enable.idempotence: True}}").kafka.client["acks"] == "all"


@pytest.mark.parametrize(
    "text",
    [
        "kafka:\n  client:\n    sasl.password: 'hunter-two",
        "kafka:\n  client:\n    sasl.password: a: hunter-two",
        "kafka:\n  client:\n    sasl.password: [hunter-two]",
        "kafka:\n  client: sasl.password=hunter-two",
        "kafka:\n  bootstrap: app:hunter-two@kafka:9092",
    ],
)
def test_errors_do_not_quote_a_password(load, text):
    with pytest.raises(SettingsError) as caught:
        load(text)
    assert "hunter-two" not in str(caught.value)


def test_printed_settings_hide_secrets(load):
    shown = repr(load("kafka: {client: {sasl.username: app, sasl.password: hunter-two}}\nhttp: {token: hunter-two}"))
    assert "app" in shown and "hunter-two" not in shown


def test_saved_settings_load_back_the_same_and_are_private(tmp_path):
    values = {
        "graph": "null",
        "queries": (),
        "sketch.seed": 2**64 - 1,
        "worker.interval": 0.25,
        "input.source": "1",
        "input.target": 2,
        "input.delimiter": "\t",
        "topic.insert": ("up", 1),
        "answers.expected_vertices": ("a, b", "", "~", 7, "007", "\U0001f600"),
        "algorithms.connected_without": (PathQuestion("a", "b"),),
        "kafka.client": {"sasl.password": "#: 'x\""},
    }
    settings = with_values(Settings(), values)
    save_settings(settings, tmp_path / "saved.yaml")
    assert load_settings(tmp_path / "saved.yaml", environ={}) == settings
    assert stat.S_IMODE((tmp_path / "saved.yaml").stat().st_mode) == 0o600
