"""A consume loop that takes each message's value and does nothing with it. It prints the seconds that it took.

With a fifth argument it parses each value as JSON, and prints the processor time instead.
It runs in a process of its own: in a large one, the garbage collector would slow it, which would flatter the worker.
"""

import json
import sys
import time

from confluent_kafka import Consumer, TopicPartition


def consume_all(bootstrap: str, topic: str, partitions: int, messages: int, parses: bool) -> float:
    consumer = Consumer({"bootstrap.servers": bootstrap, "group.id": "bare", "fetch.queue.backoff.ms": 10})
    clock = time.process_time if parses else time.perf_counter
    began, count = clock(), 0
    consumer.assign([TopicPartition(topic, partition, 0) for partition in range(partitions)])
    while count < messages:
        values = [message.value() for message in consumer.consume(min(1000, messages - count), 0.1)]
        count += len(values)
        for value in values if parses else ():
            json.loads(value or b"null")
    seconds = clock() - began
    consumer.close()
    return seconds


if __name__ == "__main__":
    print(consume_all(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]), len(sys.argv) > 5))
