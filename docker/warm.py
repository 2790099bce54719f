"""Compiles the kernels of the consumers and of the usual commands into the image."""

import tempfile
from pathlib import Path

from consumers.web.questions import warm_lookups
from sketchops.core.ids import TextColumn
from sketchops.core.spans import joined_spans
from sketchops.engine.query_table import QUERY_NAMES
from sketchops.engine.warm import warm_kernels, warm_live_kernels
from sketchops.settings.input import InputSettings
from sketchops.settings.root import Settings
from sketchops.settings.sketch import SketchSettings
from sketchops.streams.reading import read_events
from sketchops.wire.events import warm_decoder
from sketchops.wire.keys import edge_partitions

warm_kernels(Settings(queries=QUERY_NAMES, sketch=SketchSettings(fold="always")))
warm_live_kernels()
warm_decoder()
warm_lookups()
ids = TextColumn.from_strings(["a"])
joined_spans(ids.data, ids.starts, ids.ends)
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "edges.csv")
    for row in ("1,2,insert,1,1700000000", "a,b,delete,2.5,2025-01-01"):
        path.write_text(f"source,target,op,weight,time\n{row}\n")
        for batch in read_events(str(path), InputSettings(weight="weight", time="time")):
            edge_partitions(batch, 4)
