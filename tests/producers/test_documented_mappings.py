import re

from sketchops.settings.load import load_settings
from sketchops.settings.topic import TopicSettings
from sketchops.wire.events import EventDecoder
from sketchops.wire.rejects import REJECT_REASONS
from tests.support.events import rows
from tests.support.paths import DOCS


def test_each_documented_mapping_reads_the_message_above_it(tmp_path):
    examples = re.findall(r"```json\n([^`]*)```\s+```yaml\n([^`]*)```", (DOCS / "mapping.md").read_text())
    link, login = [("fra1", "ams2", 1, 100.0)], [("acct:7", v, 1, 1.0) for v in ("dev:7", "card:c41", "card:c55")]
    identity, circuit = [("anon:t1/a7", "email:t1/ann@example.com", 1, 1.0)], [("r2", "r1", 1, 1.0)]
    for (message, settings), expected in zip(examples, (link, login, identity, circuit, link), strict=True):
        (tmp_path / "settings.yaml").write_text(settings)
        decoded = EventDecoder(load_settings(tmp_path / "settings.yaml"), 0, 1).decode([message.encode()])
        assert rows(*decoded.batches) == expected


def test_every_key_of_a_mapping_is_documented():
    table = (DOCS / "mapping.md").read_text().partition("| Key under")[2].partition("\n\n")[0]
    named = re.findall(r"\w+", " ".join(re.findall(r"^\| (`.*?) \|", table, re.M)))
    assert sorted(named) == sorted(TopicSettings.__struct_fields__)


def test_every_reason_for_a_reject_is_documented():
    table = (DOCS / "formats.md").read_text().partition("| Reason |")[2].partition("\n\n")[0]
    assert tuple(re.findall(r"^\| `(\w+)`", table, re.M)) == REJECT_REASONS
