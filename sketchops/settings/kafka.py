"""The `kafka` section: where the cluster is, and how to reach it."""

import re
from typing import Annotated

import msgspec

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection, Within, repr_of, seconds
from sketchops.settings.units import Duration

DEFAULT_PORT = 9092
DEFAULT_PARTITIONS = 4
MAX_PARTITIONS = 4096

_ADDRESS = re.compile(r"([A-Za-z_]+://)?(\[[0-9A-Fa-f:.%\w]+\]|[\w.-]+)(:(?P<port>[0-9]{1,5}))?", re.ASCII)
_SECRET_PROPERTY = re.compile(r"password|passphrase|secret|key\.pem|jaas|oauthbearer\.config|token$|ssl_key")

_OWN_OFFSETS = "sketchops assigns and records offsets itself, so that no event is lost or applied twice"
_EXACTLY_ONCE = "a send that is retried or unconfirmed could lose or double an event"
_OWN_NAME = "sketchops derives it from the graph's name"
_BOOTSTRAP = "set kafka.bootstrap or --bootstrap instead"
# For each property that the guarantees rest on: the values that agree with them, and why no other does.
_PROTECTED: dict[str, tuple[tuple[str, ...], str]] = {
    "bootstrap.servers": ((), _BOOTSTRAP),
    "metadata.broker.list": ((), _BOOTSTRAP),
    "group.id": ((), _OWN_NAME),
    "transactional.id": ((), _OWN_NAME),
    "enable.idempotence": (("true",), _EXACTLY_ONCE),
    "acks": (("all", "-1"), _EXACTLY_ONCE),
    "request.required.acks": (("all", "-1"), _EXACTLY_ONCE),
    "delivery.report.only.error": (("false",), _EXACTLY_ONCE),
    "partitioner": (("murmur2_random",), "every client must send an edge's events to the same partition"),
    "isolation.level": (("read_committed",), "aborted events would be counted"),
    "auto.offset.reset": (("error",), "events that the broker has dropped would be skipped in silence"),
    "enable.auto.commit": (("false",), _OWN_OFFSETS),
    "auto.commit.enable": (("false",), _OWN_OFFSETS),
    "enable.auto.offset.store": (("false",), _OWN_OFFSETS),
    "enable.partition.eof": (("true",), "it is how a reader knows that it has reached the end"),
    "allow.auto.create.topics": (("false",), "a topic made with the broker's defaults would expire its records"),
    "test.mock.num.brokers": (("0",), "the client would talk to a broker inside itself, not to the cluster"),
}


class KafkaSettings(SettingsSection, frozen=True):
    """`partitions`, `replication` and `topic_config` apply to new topics. `client` goes to librdkafka."""

    bootstrap: str | None = None
    partitions: Annotated[int, Within(1, MAX_PARTITIONS)] = DEFAULT_PARTITIONS
    replication: Annotated[int | None, Within(1, 100)] = None
    timeout: Annotated[Duration, seconds(0.1, 3600)] = 15.0
    msk_region: str | None = None
    client: dict[str, str] = msgspec.field(default_factory=dict)
    topic_config: dict[str, str] = msgspec.field(default_factory=dict)

    def check(self) -> None:
        if self.bootstrap is not None:
            _check_addresses(self.bootstrap)
        if self.msk_region is not None:
            if not re.fullmatch(r"[a-z]+(-[a-z]+)+-[0-9]+", self.msk_region):
                raise SettingsError(f"kafka.msk_region is a region, such as eu-west-1; got {self.msk_region!r:.60}")
            if logins := [name for name in self.client if name.startswith("sasl.")]:
                raise SettingsError(f"kafka.msk_region sets the login, so leave {logins[0]} out of kafka.client")
        for name, value in self.client.items():
            # librdkafka also takes a topic's properties with this prefix.
            allowed, reason = _PROTECTED.get(name.removeprefix("topic."), (None, ""))
            if allowed is not None and str(value).strip().lower() not in allowed:
                raise SettingsError(f"kafka.client cannot change {name}: {reason}")

    def __hash__(self) -> int:
        mappings = frozenset(self.client.items()), frozenset(self.topic_config.items())
        return hash((self.bootstrap, self.partitions, self.replication, self.timeout, self.msk_region, *mappings))

    def __repr__(self) -> str:
        client = {name: "***" if _SECRET_PROPERTY.search(name) else value for name, value in self.client.items()}
        return repr_of(self, client=client)

    @property
    def address(self) -> str:
        """Where clients connect: `bootstrap`, or else where `sketchops broker` listens by default."""
        return self.bootstrap or f"127.0.0.1:{DEFAULT_PORT}"

    def secrets(self) -> list[str]:
        return [str(value) for name, value in self.client.items() if _SECRET_PROPERTY.search(name)]


def _check_addresses(bootstrap: str) -> None:
    for address in bootstrap.split(","):
        found = _ADDRESS.fullmatch(address.strip())
        if found is None or not 1 <= int(found["port"] or DEFAULT_PORT) <= 65535:
            shown = "an address with a login; that goes in kafka.client" if "@" in bootstrap else repr(bootstrap[:200])
            raise SettingsError(f"kafka.bootstrap must be HOST:PORT, or several joined by commas; got {shown}")
