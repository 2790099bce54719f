"""Stops a command that would build another graph than it was asked for, and warns of a setting that lacks its query.

One settings file serves all the commands of a graph, so a key that this one does not read is left to the others.
"""

import logging
from collections.abc import Collection

from sketchops.errors import SettingsError
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.settings.schema import changed_values, value_of

log = logging.getLogger(__name__)

_READ_A_TOPIC = ("worker", "aggregate", "replay", "demo")
_ANSWER = ("analyze", "run", "aggregate", "replay", "lookup")
_OTHER_SOURCE = "the input settings say how a file is read, and the topic settings how a topic is"
_WINDOW = "a window applies only while a file is read; to let links lapse in the pipeline, set sketch.ttl"
_QUERIES_OF = {
    **dict.fromkeys(("algorithms.matching_k", "algorithms.matching_t"), ("matching", "vertex_cover")),
    **dict.fromkeys(("algorithms.vertex_k", "algorithms.connected_without"), ("vertex_connectivity",)),
    **dict.fromkeys(("algorithms.spanner_t", "algorithms.distances"), ("spanner",)),
    "algorithms.double_cover": ("bipartite",),
    "answers.clique_size": ("cliques",),
    "answers.spectral_epsilon": ("spectral_sparsifier",),
    "answers.connectivity_k": ("k_connectivity",),
    "answers.component_cuts": ("min_cut",),
    "answers.exact_mst": ("mst",),
    "aggregator.sparsifier_interval": ("sparsifier",),
}


def check_usage(command: str, settings: Settings, typed: Collection[str], reads_file: bool) -> Settings:
    """`typed` has the keys of the command line. Idle settings are reset, so that child processes do not warn again."""
    changed = changed_values(settings)
    foreign = [key for key in typed if key in changed and key.startswith("input.") and not reads_file]
    for key in foreign:
        if command in _READ_A_TOPIC:
            raise SettingsError(
                f"`{command}` cannot apply {key}: {_WINDOW if key == 'input.window' else _OTHER_SOURCE}"
            )
        if command in ("lookup", "export"):
            log.warning("`%s` does not use --%s without --input", command, key.partition(".")[2].replace("_", "-"))
    for key in (key for topic in settings.topics for key in topic.link_keys):
        if command in _READ_A_TOPIC and not settings.sketch.mode.keeps_links:
            raise SettingsError(f"topic.{key} needs sketch.repeats: replace")
    if command in _READ_A_TOPIC and "input.window" in changed:
        log.warning("`%s` does not use input.window: %s", command, _WINDOW)
    prefixes = tuple(prefix for topic in settings.mappings for prefix in topic.ends.values())
    for vertex in settings.answers.exclude_vertices if prefixes and command in _ANSWER else ():
        if not str(vertex).startswith(prefixes):
            known = ", ".join(dict.fromkeys(prefixes))
            log.warning("answers.exclude_vertices has %r, but the mapping's ids start with one of %s", vertex, known)
    if command not in _ANSWER or settings.hypergraph:  # A hypergraph's sketch depends on matching_k, whatever is asked.
        return settings
    idle = [key for key in changed if key in _QUERIES_OF and set(settings.queries).isdisjoint(_QUERIES_OF[key])]
    for key in idle:
        log.warning("%s has no effect without the query %s", key, " or ".join(_QUERIES_OF[key]))
    return with_values(settings, {key: value_of(Settings(), key) for key in idle})
