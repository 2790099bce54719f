"""The clients that all the threads of a worker share, because they hold no state of any partition."""

from __future__ import annotations

import logging
import threading
from collections.abc import Sequence
from contextlib import suppress

from confluent_kafka import OFFSET_END, KafkaError, KafkaException, TopicPartition

from sketchops.kafka.clients import describe_error, new_consumer, new_producer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs, Place
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.wire.snapshots import Watermarks, encode_watermarks

log = logging.getLogger(__name__)

_QUICK_SECONDS = 1.0


class SharedClients:
    def __init__(self, settings: Settings, cluster: Cluster, inputs: Inputs) -> None:
        self.cluster, self.inputs = cluster, inputs
        self._topics, self._timeout = Topics.of(settings), settings.kafka.timeout
        self._asking, self._sending = threading.Lock(), threading.Lock()
        self._consumer = new_consumer(settings, {"isolation.level": "read_uncommitted"})
        # Watermarks are harmless twice or out of order, and idempotence would cost half a second at the start.
        required = {"enable.idempotence": False, "linger.ms": 0, "message.timeout.ms": round(1000 * self._timeout)}
        self._producer = new_producer(settings, required, {"batch.num.messages": 1})

    def input_ends(self, partitions: Sequence[int]) -> dict[int, int]:
        """A consumer asks at a fifth of the admin client's cost. The admin client knows what to do about failures."""
        numbers = {self.inputs.place(number): number for number in partitions}
        places = [TopicPartition(*place, OFFSET_END) for place in numbers]
        with self._asking, suppress(KafkaException):
            self._consumer.poll(0)  # Or its log lines would pile up.
            found = self._consumer.offsets_for_times(places, _QUICK_SECONDS)
            if all(place.error is None and place.offset >= 0 for place in found):
                return {numbers[Place(place.topic, place.partition)]: place.offset for place in found}
        return self.inputs.end_offsets(partitions)

    def learn_of_new_partitions(self) -> None:
        with suppress(KafkaException):
            self._producer.list_topics(self._topics.snapshots, self._timeout)

    def send_watermarks(self, partition: int, watermarks: Watermarks) -> None:
        topic, errors = self._topics.snapshots, list[KafkaError | KafkaException | None]()
        with self._sending:
            try:
                for value in encode_watermarks(watermarks):
                    self._producer.produce(
                        topic, value, None, partition, on_delivery=lambda error, _: errors.append(error)
                    )
            except KafkaException as error:
                errors.append(error)
            self._producer.flush(2 * self._timeout)
        failure = next((error for error in errors if error is not None), None)
        if failure is not None:
            log.warning("cannot write watermarks to %s: %s", topic, describe_error(failure))
