"""Plays a shop's login service, for docs/tutorial-logins.md. It knows nothing of sketchops.

Each CSV row on standard input, `days ago,kind,shop,account,device,email,cards`, becomes an Avro message on the topic
`logins`. Cards are separated by spaces, and columns at the end may be left out. With no arguments, it prints the events
as JSON Lines instead, as a warehouse would export them.

Usage: python logins.py [HOST:PORT REGISTRY_URL]
"""

import csv
import json
import sys
from datetime import UTC, datetime, timedelta

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

TOPIC = "logins"
SCHEMA = {
    "type": "record",
    "name": "AccountEvent",
    "fields": [
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "kind", "type": {"type": "enum", "name": "Kind", "symbols": ["LOGIN", "LOGOUT", "CLOSED"]}},
        {"name": "shop", "type": "string"},
        {"name": "account", "type": ["null", "long"]},
        {"name": "device", "type": ["null", "string"]},
        {"name": "email", "type": ["null", "string"]},
        {"name": "cards", "type": {"type": "array", "items": "string"}},
    ],
}


def event(days_ago, kind, shop, account, device="", email="", cards=""):
    return {
        "at": datetime.now(UTC) - timedelta(days=float(days_ago)),
        "kind": kind,
        "shop": shop,
        "account": int(account) if account else None,
        "device": device or None,
        "email": email or None,
        "cards": cards.split(),
    }


def export():
    for row in csv.reader(sys.stdin):
        print(json.dumps(event(*row), default=datetime.isoformat))


def publish(bootstrap, registry):
    admin, producer = AdminClient({"bootstrap.servers": bootstrap}), Producer({"bootstrap.servers": bootstrap})
    if TOPIC not in admin.list_topics(timeout=60).topics:
        admin.create_topics([NewTopic(TOPIC, 3, config={"retention.ms": str(35 * 86_400_000)})])[TOPIC].result()
    serialize = AvroSerializer(SchemaRegistryClient({"url": registry}), json.dumps(SCHEMA))
    for row in csv.reader(sys.stdin):
        producer.produce(TOPIC, serialize(event(*row), SerializationContext(TOPIC, MessageField.VALUE)))
    if producer.flush(60):
        sys.exit("Kafka did not confirm every message")


if __name__ == "__main__":
    (publish if sys.argv[1:] else export)(*sys.argv[1:])
