"""The groups of a graph that was read from its snapshots, as the groups topic has them."""

import numpy as np

from consumers.changes.checkpoints import Checkpoint
from consumers.changes.membership import Membership, hex_id, places_in
from consumers.changes.reading import read_checkpoints
from consumers.changes.tracker import heirs
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.topics import Topics
from sketchops.queries.groups import component_ids
from sketchops.settings.root import Settings
from sketchops.sketch.view import GraphView


def read_lasting_ids(settings: Settings, view: GraphView) -> dict[str, str]:
    cluster = Cluster(settings)
    is_there = cluster.partitions(Topics.of(settings).groups) is not None
    return lasting_ids(read_checkpoints(settings, cluster) if is_there else [], view)


def lasting_ids(checkpoints: list[Checkpoint], view: GraphView) -> dict[str, str]:
    """Each component's group, by the component's id.

    The two may be a moment apart. So, as in the feed, a component has a group if each is the other's largest part.
    """
    if not checkpoints or checkpoints[-1].mark.seed != view.settings.seed:
        return {}
    stored, ids = Membership.from_moves([checkpoint.moves for checkpoint in checkpoints]), component_ids(view)
    places = places_in(stored.vertices, view.names.hashes)
    pairs = stored.labels[places[places >= 0]].astype(np.int64) << 32 | view.components().labels[places >= 0]
    pairs, sizes = np.unique(pairs, return_counts=True)
    old, new = heirs(pairs >> 32, pairs & 0xFFFFFFFF, sizes, stored.components["id"], np.array(ids))
    return {ids[label]: hex_id(group) for label, group in zip(new, stored.components["group"][old], strict=True)}
