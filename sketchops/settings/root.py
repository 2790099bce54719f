"""All the settings, as the YAML file lays them out."""

import re

from msgspec.structs import force_setattr, replace

from sketchops.errors import SettingsError
from sketchops.settings.algorithms import AlgorithmSettings
from sketchops.settings.answers import AnswerSettings
from sketchops.settings.base import SettingsSection
from sketchops.settings.consumers import AggregatorSettings, WorkerSettings
from sketchops.settings.http import HttpSettings
from sketchops.settings.input import InputSettings
from sketchops.settings.kafka import KafkaSettings
from sketchops.settings.log import LogSettings
from sketchops.settings.sketch import SketchSettings
from sketchops.settings.topic import TopicSettings
from sketchops.settings.watches import Watch, check_watches

# Kafka's rule for topic names, with room left for the suffixes.
_GRAPH_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}")
_PATTERN = re.compile(r".+[:/.]\*")

_DEFAULT_QUERIES = ("connectivity", "min_cut", "sparsifier", "bridges")
HYPERGRAPH_QUERIES = ("connectivity", "min_cut", "sparsifier", "matching", "hitting_set")


class Settings(SettingsSection, frozen=True):
    graph: str = "graph"
    queries: tuple[str, ...] = _DEFAULT_QUERIES
    kafka: KafkaSettings = KafkaSettings()
    sketch: SketchSettings = SketchSettings()
    input: InputSettings = InputSettings()
    topic: TopicSettings | tuple[TopicSettings, ...] = TopicSettings()
    worker: WorkerSettings = WorkerSettings()
    aggregator: AggregatorSettings = AggregatorSettings()
    http: HttpSettings = HttpSettings()
    answers: AnswerSettings = AnswerSettings()
    algorithms: AlgorithmSettings = AlgorithmSettings()
    log: LogSettings = LogSettings()
    watches: tuple[Watch, ...] = ()
    hypergraph: bool = False

    @property
    def mappings(self) -> tuple[TopicSettings, ...]:
        return tuple(topic for topic in self.topics if topic.mapped)

    @property
    def topics(self) -> tuple[TopicSettings, ...]:
        return (self.topic,) if isinstance(self.topic, TopicSettings) else tuple(self.topic)

    @property
    def inputs(self) -> dict[str, TopicSettings]:
        """The topics that the graph reads, by name. Its own comes last, unless an edge must stay in one partition."""
        own = f"{self.graph}.edges"
        named = {topic.name or own: topic for topic in self.topics}
        return named if own in named or self.needs_fixed_partitions else named | {own: TopicSettings(name=own)}

    @property
    def forgets_deletes(self) -> bool:
        """Under `replace`: each link stays in one partition, in order, so a delete has no other event to outrank."""
        topic, *others = self.topics
        has_times = self.sketch.ttl is not None or topic.time is not None
        return self.sketch.mode.keeps_links and bool(topic.trust_keys) and not has_times and not others

    @property
    def needs_fixed_partitions(self) -> bool:
        """Whether all the events of an edge must stay in one partition."""
        return self.sketch.mode.needs_order or self.forgets_deletes

    def check(self) -> None:
        check_watches(self.watches)
        if not isinstance(self.topic, TopicSettings):
            self._check_topics()
        if pattern := next(filter(_PATTERN.fullmatch, map(str, self.answers.exclude_vertices)), None):
            raise SettingsError(
                f"answers.exclude_vertices takes whole ids, so {pattern!r:.100} would leave out nothing; "
                "list the ids, or take that field out of the mapping"
            )
        if self.hypergraph or self.input.format_name == "hyperedges":
            if self.queries == _DEFAULT_QUERIES:
                force_setattr(self, "queries", tuple(query for query in self.queries if query in HYPERGRAPH_QUERIES))
            self._check_hypergraph()
            force_setattr(self, "hypergraph", True)
            force_setattr(self, "input", replace(self.input, format="hyperedges"))
        if not _GRAPH_NAME.fullmatch(self.graph):
            raise SettingsError(
                "graph names Kafka topics, so it must be 1 to 200 letters, digits, dots, dashes and underscores, "
                f"starting with a letter or digit; got {self.graph[:250]!r}"
            )

    def _check_topics(self) -> None:
        names = [topic.name for topic in self.topics]
        if not names or None in names or len(set(names)) < len(names):
            raise SettingsError(
                "a list under topic has an entry for each input topic, and each needs a name of its own"
            )

    def _check_hypergraph(self) -> None:
        graphs_only = {
            f"--format {self.input.format}": self.input.format_name not in (None, "hyperedges", "edges", "jsonl"),
            f"repeats: {self.sketch.repeats}": not self.sketch.mode.can_fold,
            "weights": self.sketch.weight_ratio or any(topic.weight for topic in self.topics),
            "topic.format: debezium": any(topic.format == "debezium" for topic in self.topics),
            "leaving out hubs": self.answers.hub_rules,
            "watches": self.watches,
            "aggregator.publish_members": self.aggregator.publish_members,
        }
        if name := next((name for name, is_set in graphs_only.items() if is_set), None):
            raise SettingsError(f"a hypergraph cannot go with {name}")
