"""Run many schedules of each kind, and print how often each thing happened: python -m tests.system.simulation 3000"""

import json
import logging
import sys
from collections import Counter

from tests.system.simulation.graph_world import LapsingLinks, SkewedReroutes
from tests.system.simulation.world import World

logging.disable(logging.ERROR)
counts = Counter()
for seed in range(int(sys.argv[1])):
    counts += World(seed, with_feed=seed % 4 == 0).run().counts + Counter(schedules=1)
    for kind in (LapsingLinks, SkewedReroutes) if seed % 9 == 0 else ():
        counts += kind(seed).run().counts + Counter({"schedules with real sketches": 1})
print(json.dumps(counts))
