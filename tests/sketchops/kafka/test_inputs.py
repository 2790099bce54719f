"""The numbering of several inputs, against a stand-in for the cluster's metadata."""

from types import SimpleNamespace

import msgspec
import pytest

from sketchops.errors import IncompatibleSketchError
from sketchops.kafka import inputs
from sketchops.kafka.inputs import Claim, Inputs
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings

TABLES = [TopicSettings(name=name, format="debezium", source="a", target="z") for name in ("east", "west")]


def cluster(builtin=False):
    return SimpleNamespace(
        builtin=builtin, partitions=lambda _: 1, identify=lambda topic: (topic, 2), end_offsets=lambda *_, **__: {0: 2}
    )


def test_the_first_topic_stays_first_even_if_another_has_its_mapping(monkeypatch):
    claims = [Claim(topic=one.name, topic_id=one.name, partitions=2, mapping=one.meaning()) for one in TABLES]
    records = [SimpleNamespace(value=lambda claim=claim: msgspec.json.encode(claim)) for claim in claims]
    monkeypatch.setattr(inputs.Log, "records", lambda *_: records)
    Inputs(Settings(topic=tuple(TABLES)), cluster()).check_mappings()
    with pytest.raises(IncompatibleSketchError, match="first input is east"):
        Inputs(Settings(topic=tuple(TABLES[::-1])), cluster()).check_mappings()


def test_without_claims_each_partition_still_has_a_number_of_its_own():
    found = Inputs(Settings(topic=tuple(TABLES)), cluster(builtin=True))
    assert [found.number(*place) for place in found.places] == list(range(6))
