"""A graph's topics: their names, how they are created, and what they must never be set to."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

from sketchops.errors import SettingsError
from sketchops.kafka.clients import ClusterError, UnreachableError
from sketchops.kafka.cluster import Cluster, MissingTopicError, RefusedError
from sketchops.kafka.replication import SAFE_CONFIG, SAFE_REPLICAS, check_coordinators
from sketchops.settings.kafka import DEFAULT_PARTITIONS
from sketchops.settings.root import Settings
from sketchops.settings.units import format_duration, format_size

log = logging.getLogger(__name__)

_DAY_MS = 86_400_000
_NO_EXPIRY = {"retention.ms": "-1", "retention.bytes": "-1"}
_KEEP_ALL = {"cleanup.policy": "delete"} | _NO_EXPIRY
_TRIMMED = _KEEP_ALL | {"segment.bytes": str(64 * 2**20)}  # Trimming frees disk a whole segment at a time.
_COMPACT = {"cleanup.policy": "compact", "segment.bytes": str(16 * 2**20), "min.cleanable.dirty.ratio": "0.2"}
_CONFIGS = {
    # The brokers' stamps keep the order of events whatever the producers' clocks say, so no split has to wait.
    "edges": _KEEP_ALL | {"message.timestamp.type": "LogAppendTime"},
    "snapshots": _TRIMMED,
    "results": _COMPACT,
    "rejected": {"cleanup.policy": "delete", "retention.ms": str(30 * _DAY_MS)},
    "changes": {"cleanup.policy": "delete", "retention.ms": str(30 * _DAY_MS)},
    "groups": _TRIMMED,
    "loads": _COMPACT,
    "members": _COMPACT,
    "skips": _COMPACT,
}
_ALWAYS = tuple(role for role in _CONFIGS if role not in ("members", "skips"))
# What a topic can do without if the cluster refuses it, the most valuable first.
_OPTIONAL = (
    "retention.ms",
    "min.insync.replicas",
    "retention.bytes",
    "message.timestamp.type",
    "min.cleanable.dirty.ratio",
    "segment.bytes",
)


@dataclass(frozen=True)
class Topics:
    edges: str
    snapshots: str
    results: str
    rejected: str
    changes: str
    groups: str
    loads: str
    members: str  # It exists only with `aggregator.publish_members`.
    skips: str  # It exists only once a record has been skipped.

    @classmethod
    def of(cls, settings: Settings) -> Self:
        names = {role: f"{settings.graph}.{role}" for role in _CONFIGS}
        written = [name for role, name in names.items() if role in _ALWAYS or settings.aggregator.publish_members]
        if settings.topic.name not in (None, names["edges"]) and settings.topic.name in written:
            raise SettingsError(f"topic.name is {settings.topic.name}, which this graph writes to; name its input")
        return cls(**names | {"edges": settings.topic.name or names["edges"]})

    @property
    def derived(self) -> tuple[str, ...]:
        """The topics that the consumers can rebuild from the input."""
        return self.snapshots, self.results, self.rejected, self.changes, self.groups

    def all(self) -> tuple[str, ...]:
        """Those that every graph has."""
        return tuple(getattr(self, role) for role in _ALWAYS)


def ensure_topics(settings: Settings, cluster: Cluster | None = None, roles: Iterable[str] = _ALWAYS) -> int:
    """Create the missing topics, check the others, and return the number of input partitions.

    `roles` are fields of `Topics`; the input is always among them. The snapshot topic grows with the input.
    """
    cluster = cluster or Cluster(settings)
    topics, kafka = Topics.of(settings), settings.kafka
    if roles := tuple(roles):  # Whoever uses more than the input writes in transactions.
        check_coordinators(cluster, ["transactions", "groups"] if "snapshots" in roles else ["transactions"])
    partitions = cluster.partitions(topics.edges)
    if partitions is None:
        if topics.edges != f"{settings.graph}.edges":
            raise _no_named_input(settings)
        if settings.topic.mapped and settings.topic.name is None:
            log.warning("topic.name is not set, so the mapping reads %s, which is new and empty", topics.edges)
        _create(settings, cluster, "edges", kafka.partitions)
        partitions = require_topic(settings, cluster, topics.edges)
    if kafka.partitions not in (partitions, DEFAULT_PARTITIONS):
        log.warning(
            "%s has %d partitions, so the setting of %d is not used", topics.edges, partitions, kafka.partitions
        )
    _check_input(settings, topics.edges, cluster.config(topics.edges))
    for role in roles:
        if role == "edges":
            continue
        topic, wanted = getattr(topics, role), partitions if role == "snapshots" else 1
        present = cluster.partitions(topic)
        if present is None:
            _create(settings, cluster, role, wanted)
        elif present < wanted:
            cluster.grow(topic, wanted)
        if role == "snapshots":
            _check_snapshots(topic, cluster.config(topic), _overrides(settings, role))
        elif role == "groups":
            _stop_expiry(cluster, topic, _overrides(settings, role))
        elif role == "loads":
            _check_loads(topic, cluster.config(topic))
    return partitions


def topic_config(settings: Settings, role: str, replicas: int | None) -> dict[str, str]:
    """The configuration that a topic is created with. `role` is a field of `Topics`."""
    safe = SAFE_CONFIG if (replicas or 1) >= SAFE_REPLICAS else {}
    return {name: value for name, value in (_CONFIGS[role] | safe | _overrides(settings, role)).items() if value}


def _overrides(settings: Settings, role: str) -> dict[str, str]:
    """A name in `kafka.topic_config` is for every topic, unless it starts with a role. An empty value unsets ours."""
    given = settings.kafka.topic_config
    for_all = {name: value for name, value in given.items() if name.partition(".")[0] not in _CONFIGS}
    return for_all | {name.partition(".")[2]: value for name, value in given.items() if name.startswith(f"{role}.")}


def _create(settings: Settings, cluster: Cluster, role: str, partitions: int) -> None:
    """Managed services refuse some settings, each in its own words. So ask for less and less until one is taken."""
    topic, refusals = getattr(Topics.of(settings), role), []
    required = {*_overrides(settings, role), *(["retention.ms"] if role in ("snapshots", "groups") else [])}
    for replicas in _replica_choices(settings, cluster):
        wanted = topic_config(settings, role, replicas)
        for dropped in _subsets([name for name in _OPTIONAL if name in wanted and name not in required]):
            try:
                cluster.create(topic, partitions, {k: v for k, v in wanted.items() if k not in dropped}, replicas)
            except RefusedError as error:
                refusals.append(error)
                continue
            if dropped:
                left_out = ", ".join(f"{name}={wanted[name]}" for name in dropped)
                log.warning("%s was created without %s, which the cluster refuses", topic, left_out)
            return
    raise ClusterError(
        f"{str(refusals[-1]).rstrip('.')}. Change the setting in kafka.topic_config or kafka.replication, "
        "or create the topics yourself from the list that `sketchops topics` prints."
    )


def _replica_choices(settings: Settings, cluster: Cluster) -> list[int | None]:
    """None is the cluster's default. Three are tried even if only two brokers are up, since a third may be down."""
    if settings.kafka.replication is not None:
        return [settings.kafka.replication]
    return [SAFE_REPLICAS, 2, None] if len(cluster.brokers()) > 1 else [None]


def _subsets(names: list[str]) -> Iterator[list[str]]:
    """Every subset, starting with the empty one. A name comes only after all the subsets of those behind it."""
    return (list(itertools.compress(names, picks)) for picks in itertools.product((False, True), repeat=len(names)))


def require_topic(settings: Settings, cluster: Cluster, topic: str) -> int:
    """The number of partitions of a topic that a reader needs, and must not create."""
    partitions = cluster.partitions(topic)
    if partitions is not None:
        return partitions
    if topic == settings.topic.name != f"{settings.graph}.edges":
        raise _no_named_input(settings)
    if topic != Topics.of(settings).edges and cluster.partitions(Topics.of(settings).edges) is not None:
        raise MissingTopicError(
            f"Kafka at {settings.kafka.address} has the graph's input, but has no topic {topic} yet. "
            "Start `sketchops worker` and `sketchops aggregate`."
        )
    graphs = sorted(name.removesuffix(".snapshots") for name in cluster.topics() if name.endswith(".snapshots"))
    others = [graph for graph in graphs if graph != settings.graph][:10]
    raise MissingTopicError(
        f"Kafka at {settings.kafka.address} has no topic {topic}. Check --graph"
        + (f" (it has {', '.join(others)})" if others else "")
        + ", or run `sketchops produce`, `worker` and `aggregate` first."
    )


def _no_named_input(settings: Settings) -> MissingTopicError:
    name, address = settings.topic.name, settings.kafka.address
    return MissingTopicError(f"topic.name is {name}, but Kafka at {address} has no such topic")


def is_compacted(config: dict[str, str]) -> bool:
    return "compact" in config.get("cleanup.policy", "")


def delete_retention(config: dict[str, str]) -> float:
    """For how many seconds a reader is sure to find that a key was deleted."""
    return int(config.get("delete.retention.ms", _DAY_MS)) / 1000 if is_compacted(config) else math.inf


def check_compaction(settings: Settings, topic: str, config: dict[str, str]) -> None:
    """Compaction keeps each key's last record. That is the whole graph only if a key stands for one link's state."""
    if not is_compacted(config):
        return
    problem = f"the input topic {topic} is compacted, so the broker drops events that a later one shares a key with"
    if not settings.sketch.mode.keeps_links:
        raise ClusterError(
            f"{problem}, and the counts would come out wrong. Set its cleanup.policy to delete, or use "
            "repeats: replace if each record is the state of one link."
        )
    ttl, mapping = settings.sketch.ttl_ms, settings.topic
    keyed_by_link = mapping.format == "debezium" or mapping.trust_keys
    if not keyed_by_link and (ttl is None or int(config.get("min.compaction.lag.ms", 0)) < ttl):
        raise ClusterError(
            f"{problem}, which may be another link's. If no two links share a key, set topic.trust_keys: true. "
            "Otherwise set its cleanup.policy to delete, or its min.compaction.lag.ms to the ttl or more."
        )


def spare_retention(settings: Settings, config: dict[str, str]) -> int | None:
    """How many milliseconds the input keeps a record after its link has lapsed. None unless it expires only those."""
    ttl, age = settings.sketch.ttl_ms, int(config.get("retention.ms", -1))
    return None if ttl is None or age < ttl or int(config.get("retention.bytes", -1)) >= 0 else age - ttl


def _check_input(settings: Settings, topic: str, config: dict[str, str]) -> None:
    check_compaction(settings, topic, config)
    limit = _expiry(config) if "delete" in config.get("cleanup.policy", "delete") else ""
    if limit and spare_retention(settings, config) is None:
        cure = "" if settings.sketch.ttl is None else ", and their links may not have lapsed; keep them for the ttl"
        log.warning("%s keeps only %s: replay and rebuilding cannot reach events older than that%s", topic, limit, cure)


def _check_snapshots(topic: str, config: dict[str, str], overrides: dict[str, str]) -> None:
    if is_compacted(config):
        raise ClusterError(
            f"the snapshot topic {topic} is compacted, so chunks could vanish from a snapshot. "
            "Set its cleanup.policy to delete."
        )
    if limit := _expiry({name: value for name, value in config.items() if value != overrides.get(name)}):
        raise ClusterError(
            f"the snapshot topic {topic} has a retention of {limit}, so a snapshot could expire while it is needed. "
            "Set its retention.ms and retention.bytes to -1; the workers trim it themselves. If the cluster does not "
            "allow that, accept its limit by naming it in kafka.topic_config, as in snapshots.retention.ms: 604800000."
        )
    if limit := _expiry(config):
        log.warning("%s keeps only %s: workers that are stopped for longer lose their state", topic, limit)


def _stop_expiry(cluster: Cluster, topic: str, overrides: dict[str, str]) -> None:
    """The groups' lasting ids exist only in the latest checkpoint, however old that is."""
    config = cluster.config(topic)
    unwanted = {name: config[name] for name in _NO_EXPIRY if config.get(name, "-1") not in ("-1", overrides.get(name))}
    if limit := _expiry(unwanted):
        try:
            cluster.configure(topic, dict.fromkeys(unwanted, "-1"))
        except UnreachableError:
            raise
        except ClusterError as error:
            raise ClusterError(
                f"{topic} has a retention of {limit}, after which every group would lose its id, and sketchops "
                f"{str(error).rstrip('.')}. Set its retention.ms and retention.bytes to -1; the aggregator trims it. "
                "If the cluster does not allow that, name its limit in kafka.topic_config, as groups.retention.ms."
            ) from None
        log.info("%s no longer expires after %s; the aggregator trims it", topic, limit)


def _check_loads(topic: str, config: dict[str, str]) -> None:
    if "delete" in config.get("cleanup.policy", "") and (limit := _expiry(config)):
        raise ClusterError(
            f"{topic} has a retention of {limit}, after which a file would be loaded a second time. "
            "Set its cleanup.policy to compact."
        )


def _expiry(config: dict[str, str]) -> str:
    age, size = int(config.get("retention.ms", -1)), int(config.get("retention.bytes", -1))
    return " or ".join([format_duration(age / 1000)] * (age >= 0) + [format_size(size)] * (size >= 0))
