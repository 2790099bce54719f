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
# An erased id leaves these topics only by compaction, which by default has no deadline.
_COMPACT_IN_TIME = _COMPACT | {"max.compaction.lag.ms": str(7 * _DAY_MS)}
_CONFIGS = {
    # The brokers' stamps keep the order of events whatever the producers' clocks say, so no split has to wait.
    "edges": _KEEP_ALL | {"message.timestamp.type": "LogAppendTime"},
    "snapshots": _TRIMMED,
    "results": _COMPACT_IN_TIME,
    "rejected": {"cleanup.policy": "delete", "retention.ms": str(30 * _DAY_MS)},
    "changes": {"cleanup.policy": "delete", "retention.ms": str(30 * _DAY_MS)},
    "groups": _TRIMMED,
    "loads": _COMPACT,
    "members": _COMPACT_IN_TIME,
    "skips": _COMPACT,
    "inputs": _COMPACT,
    "erasures": _COMPACT,
}
_ALWAYS = tuple(role for role in _CONFIGS if role not in ("members", "skips", "inputs", "erasures"))
# What a topic can do without if the cluster refuses it, the most valuable first.
_OPTIONAL = (
    "retention.ms",
    "min.insync.replicas",
    "retention.bytes",
    "message.timestamp.type",
    "max.compaction.lag.ms",
    "min.cleanable.dirty.ratio",
    "segment.bytes",
)


@dataclass(frozen=True)
class Topics:
    edges: str  # The input that producers write to.
    snapshots: str
    results: str
    rejected: str
    changes: str
    groups: str
    loads: str
    members: str  # It exists only with `aggregator.publish_members`.
    skips: str  # It exists only once a record has been skipped.
    inputs: str  # It exists only for a graph with several inputs.
    erasures: str  # It exists only once an id has been erased.

    @classmethod
    def of(cls, settings: Settings) -> Self:
        names = {role: f"{settings.graph}.{role}" for role in _CONFIGS}
        written = [name for role, name in names.items() if role != "members" or settings.aggregator.publish_members]
        inputs = settings.inputs
        if taken := [name for name in inputs if name in written and name != names["edges"]]:
            raise SettingsError(f"topic.name is {taken[0]}, which this graph writes to; name its input")
        first = next(iter(inputs))
        return cls(**names | {"edges": names["edges"] if inputs[first].mapped and names["edges"] in inputs else first})

    @property
    def derived(self) -> tuple[str, ...]:
        """The topics that the consumers can rebuild from the input."""
        return self.inputs, self.snapshots, self.results, self.rejected, self.changes, self.groups

    def all(self) -> tuple[str, ...]:
        """Those that every graph has."""
        return tuple(getattr(self, role) for role in _ALWAYS)


def ensure_topics(settings: Settings, cluster: Cluster | None = None, roles: Iterable[str] = _ALWAYS) -> int:
    """Create the missing topics, check the others, and return the number of input partitions.

    `roles` are fields of `Topics`; `edges` is always among them. With `snapshots` come all the inputs, and that topic
    grows with them.
    """
    cluster = cluster or Cluster(settings)
    topics = Topics.of(settings)
    if roles := tuple(roles):  # Whoever uses more than the input writes in transactions.
        check_coordinators(cluster, ["transactions", "groups"] if "snapshots" in roles else ["transactions"])
    inputs = list(settings.inputs) if "snapshots" in roles else [topics.edges]
    partitions = sum(_ensure_input(settings, cluster, name) for name in inputs)
    roles = (*roles, "inputs") if len(inputs) > 1 else roles
    for role in roles:
        if role == "edges":
            continue
        topic, wanted = getattr(topics, role), partitions if role == "snapshots" else 1
        present = cluster.partitions(topic)
        if present is None:
            _create(settings, cluster, role, topic, wanted)
        elif present < wanted:
            cluster.grow(topic, wanted)
        if role == "snapshots":
            _check_snapshots(topic, cluster.config(topic), _overrides(settings, role))
        elif role == "groups":
            _stop_expiry(cluster, topic, _overrides(settings, role))
        elif role == "loads":
            _check_loads(topic, cluster.config(topic))
    return partitions


def _ensure_input(settings: Settings, cluster: Cluster, name: str) -> int:
    partitions, is_own = cluster.partitions(name), name == f"{settings.graph}.edges"
    if partitions is None:
        if is_own and settings.inputs[name].mapped and settings.inputs[name].name is None:
            log.warning("topic.name is not set, so the mapping reads %s, which is new and empty", name)
        if is_own:
            _create(settings, cluster, "edges", name, own_partitions(settings))
        partitions = require_topic(settings, cluster, name)
    if name == Topics.of(settings).edges and settings.kafka.partitions not in (partitions, DEFAULT_PARTITIONS):
        log.warning(
            "%s has %d partitions, so the setting of %d is not used", name, partitions, settings.kafka.partitions
        )
    _check_input(settings, name, cluster.config(name))
    return partitions


def own_partitions(settings: Settings) -> int:
    """Beside other inputs, the graph's own is mostly idle. More partitions could be the whole share of a worker."""
    is_spare = next(iter(settings.inputs)) != f"{settings.graph}.edges"
    return 1 if is_spare and settings.kafka.partitions == DEFAULT_PARTITIONS else settings.kafka.partitions


def topic_config(settings: Settings, role: str, replicas: int | None) -> dict[str, str]:
    """The configuration that a topic is created with. `role` is a field of `Topics`."""
    safe = SAFE_CONFIG if (replicas or 1) >= SAFE_REPLICAS else {}
    return {name: value for name, value in (_CONFIGS[role] | safe | _overrides(settings, role)).items() if value}


def _overrides(settings: Settings, role: str) -> dict[str, str]:
    """A name in `kafka.topic_config` is for every topic, unless it starts with a role. An empty value unsets ours."""
    given = settings.kafka.topic_config
    for_all = {name: value for name, value in given.items() if name.partition(".")[0] not in _CONFIGS}
    return for_all | {name.partition(".")[2]: value for name, value in given.items() if name.startswith(f"{role}.")}


def _create(settings: Settings, cluster: Cluster, role: str, topic: str, partitions: int) -> None:
    """Managed services refuse some settings, each in its own words. So ask for less and less until one is taken."""
    refusals = []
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
    if topic in settings.inputs and topic != f"{settings.graph}.edges":
        raise MissingTopicError(f"topic.name is {topic}, but Kafka at {settings.kafka.address} has no such topic")
    if cluster.partitions(next(iter(settings.inputs))) is not None:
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
    ttl, mapping = settings.sketch.ttl_ms, settings.inputs[topic]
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
