"""A consume loop that takes each message's value and does nothing with it. It prints the seconds that it took.

Its last argument is "value" for that, "fields" to read each partition and timestamp too, as a worker must, or "parse"
to parse each value as JSON and print the processor time instead.
It runs in a process of its own: in a large one, the garbage collector would slow it, which would flatter the worker.
"""

import json
import sys
import time

from confluent_kafka import Consumer, Message, TopicPartition


def consume_all(bootstrap: str, topic: str, partitions: int, messages: int, work: str) -> float:
    consumer = Consumer({"bootstrap.servers": bootstrap, "group.id": "bare", "fetch.queue.backoff.ms": 10})
    clock = time.process_time if work == "parse" else time.perf_counter
    began, count = clock(), 0
    consumer.assign([TopicPartition(topic, partition, 0) for partition in range(partitions)])
    while count < messages:
        arrived = consumer.consume(min(1000, messages - count), 0.1)
        values = [message.value() for message in arrived]
        count += len(values)
        for field in (Message.partition, Message.timestamp) if work == "fields" else ():
            list(map(field, arrived))
        for value in values if work == "parse" else ():
            json.loads(value or b"null")
    seconds = clock() - began
    consumer.close()
    return seconds


if __name__ == "__main__":
    print(consume_all(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]), sys.argv[5]))
