"""`sketchops topics`."""

from dataclasses import asdict
from typing import Any

import click

from sketchops.cli.options import KAFKA_FLAGS, PARTITION_FLAGS, with_settings
from sketchops.cli.output import print_json, print_table
from sketchops.settings.root import Settings


@click.command()
@with_settings(KAFKA_FLAGS, PARTITION_FLAGS)
def topics(settings: Settings, as_json: bool) -> None:
    """List the topics that a graph needs, for a cluster on which you create them yourself. Kafka is not asked.

    The snapshot topic needs as many partitions as all the inputs together.
    """
    from sketchops.kafka.replication import SAFE_REPLICAS
    from sketchops.kafka.topics import Topics, own_partitions, topic_config

    replicas = settings.kafka.replication or SAFE_REPLICAS
    own, others = own_partitions(settings), sum(name != f"{settings.graph}.edges" for name in settings.inputs)
    partitions = {"edges": own, "snapshots": others * settings.kafka.partitions + own * (len(settings.inputs) > others)}
    listed: list[dict[str, Any]] = [
        {
            "name": name,
            "partitions": partitions.get(role, 1),
            "replication": replicas,
            "config": topic_config(settings, role, replicas),
        }
        for role, name in ((role, f"{settings.graph}.{role}") for role in asdict(Topics.of(settings)))
        if (role != "edges" or name in settings.inputs) and (role != "inputs" or len(settings.inputs) > 1)
    ]
    if as_json:
        print_json({"topics": listed})
        return
    for topic in listed:
        topic["config"] = " ".join(f"{name}={value}" for name, value in topic["config"].items())
    print_table(("topic", "partitions", "replication", "config"), (list(topic.values()) for topic in listed))
