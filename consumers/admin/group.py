"""The workers' consumer group, seen from outside."""

from dataclasses import dataclass

from confluent_kafka import KafkaError

from sketchops.kafka.clients import ClusterError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Place
from sketchops.kafka.replication import check_coordinators
from sketchops.settings.root import Settings


@dataclass(frozen=True)
class Worker:
    name: str
    partitions: tuple[Place, ...]


def running_workers(settings: Settings, cluster: Cluster) -> list[Worker]:
    """The group's members. One that was killed stays among them until its session times out."""
    if cluster.builtin:
        raise ClusterError("the built-in broker cannot list groups or delete topics; this command needs Apache Kafka")
    check_coordinators(cluster, ["groups"])
    group = _group(settings)
    described = cluster.ask(
        f"describe the group {group}",
        lambda admin, wait: admin.describe_consumer_groups([group], request_timeout=wait)[group].result(),
        unless=KafkaError.GROUP_ID_NOT_FOUND,
    )
    workers = []
    for member in described.members if described else ():
        places = member.assignment.topic_partitions if member.assignment else []
        workers.append(Worker(member.client_id, tuple(Place(place.topic, place.partition) for place in places)))
    return sorted(workers, key=lambda worker: worker.name)


def delete_group(settings: Settings, cluster: Cluster) -> None:
    """Forget the offsets that lag tools see. The broker refuses while the group has members."""
    group = _group(settings)
    cluster.ask(
        f"delete the group {group}",
        lambda admin, wait: admin.delete_consumer_groups([group], request_timeout=wait)[group].result(),
        unless=KafkaError.GROUP_ID_NOT_FOUND,
    )


def _group(settings: Settings) -> str:
    return f"{settings.graph}.workers"
