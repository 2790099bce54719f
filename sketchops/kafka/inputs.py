"""A graph's input topics, and the one numbering of all their partitions that snapshots, results and metrics use."""

import secrets
import threading
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Annotated, Any, NamedTuple

import msgspec

from sketchops.engine.stamp import mapping_meaning
from sketchops.errors import IncompatibleSketchError, SettingsError
from sketchops.kafka.clients import RequestFailedError, write_record
from sketchops.kafka.cluster import Cluster, MissingTopicError
from sketchops.kafka.log import Log
from sketchops.kafka.topics import Topics, require_topic
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings
from sketchops.wire.chain import InputReplacedError
from sketchops.wire.versioned import decode_versioned

CLAIM_VERSION = 1


class Claim(msgspec.Struct, frozen=True, kw_only=True):
    """A record of `NAME.inputs`. Those of a topic's `partitions` that have no number yet take the next ones."""

    schema: int = CLAIM_VERSION
    topic: str
    topic_id: str
    partitions: Annotated[int, msgspec.Meta(ge=1, le=100_000)]
    mapping: dict[str, Any]


class Place(NamedTuple):
    topic: str
    partition: int


def decode_claim(value: bytes, place: str) -> Claim:
    return decode_versioned(value, Claim, CLAIM_VERSION, f"a record of {place}", "an input", "workers")


class Inputs:
    """`places` has the topic and partition of each number. Any number of threads may share it.

    With one input, a partition's number is its own. With more, the order of the claims decides, so that all processes
    agree however the topics grow. Workers write the claims. Others take it that what has none yet comes next.
    """

    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        if len(settings.topics) > 1 and settings.needs_fixed_partitions:
            raise SettingsError("under repeats: ignore an edge must stay in one partition, so a graph reads one topic")
        self._settings, self._cluster, self._mappings = settings, cluster, settings.inputs
        self._log, self._claims, self._read_to = Log(cluster, Topics.of(settings).inputs), list[Claim](), 0
        self._has_log, self._writes_claims, self._lock = False, False, threading.Lock()
        self.places: list[Place] = []
        self.topic_ids: dict[str, str] = {}
        self._look_for_log()
        self.refresh()

    @property
    def first(self) -> str:
        return self.places[0].topic

    @property
    def id(self) -> str:
        """That of the first topic, which snapshots and results carry. The claims have those of the others."""
        return self.topic_ids[self.first]

    @property
    def is_claimed(self) -> bool:
        return bool(self._claims)

    @property
    def _is_shared(self) -> bool:
        """Whether several topics share the numbers. On the built-in broker they do so without claims."""
        return self._has_log or len(self._mappings) > 1

    def count(self, topic: str) -> int:
        return sum(place.topic == topic for place in self.places)

    def describe(self, number: int) -> str:
        topic, partition = self.places[number]
        return f"partition {partition} of {topic}"

    def mapping(self, topic: str) -> TopicSettings:
        if topic not in self._mappings:
            raise SettingsError(
                f"the graph {self._settings.graph} reads the topic {topic}, which these settings do not name. Give "
                "them its mapping, or stop the workers and run `sketchops reset` to rebuild without it."
            )
        return self._mappings[topic]

    @property
    def replaced(self) -> list[Claim]:
        """The claims of topics that have been deleted and made again."""
        return [claim for claim in self._claims if claim.topic_id != self.topic_ids.get(claim.topic, claim.topic_id)]

    def check_topics(self) -> None:
        for claim in self.replaced:
            raise InputReplacedError(claim.topic_id, self.topic_ids[claim.topic], claim.topic)

    def check_mappings(self) -> None:
        for claim in self._claims:
            if mapping_meaning(self.mapping(claim.topic).meaning()) != mapping_meaning(claim.mapping):
                raise IncompatibleSketchError(
                    f"the graph has read {claim.topic} with another mapping: {claim.mapping}. Give every worker that "
                    "one, or stop them and run `sketchops reset` to rebuild with the new one."
                )
        # The links of a table's rows are named in one way in the first topic, and in another in the rest.
        if self._claims and (first := self._claims[0].topic) != next(iter(self._mappings)):
            raise IncompatibleSketchError(
                f"the graph's first input is {first}, so that must stay first under topic. Add others after it, or "
                "stop the workers and run `sketchops reset` to rebuild in the new order."
            )

    def start_claiming(self) -> None:
        """From now on no partition has a number without a claim, so a number never changes."""
        self.check_topics()
        self.check_mappings()
        self._writes_claims = self._has_log
        self.refresh()

    def refresh(self) -> None:
        """Learn of added partitions and topics, and of the present ids."""
        with self._lock:
            if len(self._mappings) > 1 and not self._has_log:
                self._look_for_log()
            self._read_claims()
            names = dict.fromkeys([*(claim.topic for claim in self._claims), *self._mappings])
            present = [claim for name in names if (claim := self._as_it_is(name))]
            if self._writes_claims:
                numbered = set(_numbered(self._claims))
                for claim in present:
                    if Place(claim.topic, claim.partitions - 1) not in numbered and claim.topic in self._mappings:
                        # Each has a key of its own, since compaction must not change their order.
                        key = secrets.token_hex(16)
                        write_record(self._settings, self._log.topic, key, msgspec.json.encode(claim))
                self._read_claims()
            ids = {claim.topic: claim.topic_id for claim in present}
            unread = [claim for claim in self._claims if claim.topic not in ids]  # Claimed a moment ago.
            self.topic_ids = {claim.topic: claim.topic_id for claim in unread} | ids
            if self._writes_claims:
                self.places = _numbered(self._claims)
            else:
                self.places = _numbered(present if self.replaced else [*self._claims, *present])

    def number(self, topic: str, partition: int) -> int:
        if not self._is_shared:
            return partition
        if Place(topic, partition) not in self.places:
            self.refresh()
        if Place(topic, partition) not in self.places:
            raise RequestFailedError(f"partition {partition} of {topic} is not listed yet")
        return self.places.index(Place(topic, partition))

    def place(self, number: int) -> Place:
        return self.places[number] if self._is_shared else Place(self.first, number)

    def topic_of(self, number: int) -> str | None:
        """None for a partition that is not listed yet."""
        return places[number].topic if number < len(places := self.places) else None

    def of_topic(self, topic: str, values: Mapping[int, int]) -> dict[int, int]:
        """Those of the values that are for this topic's partitions, by their own numbers."""
        known = (number for number in values if number < len(self.places) or not self._has_log)
        return {place.partition: values[number] for number in known if (place := self.place(number)).topic == topic}

    def start_offsets(self, numbers: Iterable[int] | None = None) -> dict[int, int]:
        return self._offsets(numbers, self._cluster.start_offsets)

    def end_offsets(self, numbers: Iterable[int] | None = None, *, committed: bool = False) -> dict[int, int]:
        return self._offsets(numbers, partial(self._cluster.end_offsets, committed=committed))

    def _offsets(
        self, numbers: Iterable[int] | None, ask: Callable[[str, list[int]], dict[int, int]]
    ) -> dict[int, int]:
        places = {number: self.place(number) for number in (range(len(self.places)) if numbers is None else numbers)}
        found = {
            topic: ask(topic, [place.partition for place in places.values() if place.topic == topic])
            for topic in {place.topic for place in places.values()}
        }
        return {number: found[topic][partition] for number, (topic, partition) in sorted(places.items())}

    def _look_for_log(self) -> None:
        self._has_log = not self._cluster.builtin and self._log.exists

    def _read_claims(self) -> None:
        if self._has_log and (end := self._log.end()) > self._read_to:
            claims = [decode_claim(value, self._log.topic) for value in self._log.values(self._read_to, end)]
            self._claims, self._read_to = [*self._claims, *claims], end

    def _as_it_is(self, topic: str) -> Claim | None:
        """None for the graph's own topic while it is still to be made beside the others."""
        try:
            topic_id, partitions = self._cluster.identify(topic)
        except MissingTopicError:
            is_spare = topic == f"{self._settings.graph}.edges" != next(iter(self._mappings))
            if is_spare and all(claim.topic != topic for claim in self._claims):
                return None
            require_topic(self._settings, self._cluster, topic)
            raise
        mapping = self._mappings[topic].meaning() if topic in self._mappings else {}
        return Claim(topic=topic, topic_id=topic_id, partitions=partitions, mapping=mapping)


def _numbered(claims: Iterable[Claim]) -> list[Place]:
    return list(dict.fromkeys(Place(claim.topic, number) for claim in claims for number in range(claim.partitions)))
