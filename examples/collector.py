"""Plays a network's link-state collector, for docs/tutorial-backbone.md. It knows nothing of sketchops.

Every second, both routers of each circuit in LINKS.csv announce or withdraw it on the topic `telemetry.links`, once for
IPv4 and once for IPv6. A later row for a circuit replaces an earlier one. A router that dead.txt names says nothing.

Usage: python collector.py HOST:PORT LINKS.csv
"""

import csv
import itertools
import json
import sys
import time
from pathlib import Path

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

TOPIC = "telemetry.links"
IS_IS, BGP = 2, 7
FAMILIES = {"ipv4": {}, "ipv6": {"mt_id_tlv": {"mt_id": 2}}}


def reports(links_file):
    with open(links_file, newline="") as file:
        circuits = {(row["a"], row["z"]): row for row in csv.DictReader(file)}
    dead = Path("dead.txt").read_text().split() if Path("dead.txt").exists() else []
    for ends, row in circuits.items():
        for near, far in itertools.permutations(end.split(":") for end in ends):
            for family, fields in FAMILIES.items() if near[0] not in dead else ():
                yield fields | {
                    "action": "add" if row["state"] in ("up", family) else "del",
                    "protocol_id": IS_IS,
                    "igp_router_id": near[0],
                    "remote_igp_router_id": far[0],
                    "local_link_id": int(near[1]),
                    "remote_link_id": int(far[1]),
                    "gbps": float(row["gbps"]),
                }
    yield {"action": "add", "protocol_id": BGP, "bgp_router_id": "192.0.2.1", "bgp_remote_router_id": "198.51.100.1"}


def main(bootstrap, links_file):
    admin, producer = AdminClient({"bootstrap.servers": bootstrap}), Producer({"bootstrap.servers": bootstrap})
    if TOPIC not in admin.list_topics(timeout=60).topics:
        admin.create_topics([NewTopic(TOPIC, 3)])[TOPIC].result()
    for turn in itertools.count():
        for report in reports(links_file):
            producer.produce(TOPIC, json.dumps(report), key=report.get("igp_router_id"))
        producer.flush()
        if turn == 0:
            print(f"The collector is ready, and reports to {TOPIC}", flush=True)
        time.sleep(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
