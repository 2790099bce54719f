"""Writing and reading small inputs in tests."""

import io
from collections import Counter

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sketchops.core.ids import id_strings
from sketchops.errors import InputError
from sketchops.settings.input import InputSettings
from sketchops.streams.reading import read_events


def event_rows(batches):
    """Each event as (u, v, delta), followed by its weight and its time where the batch has them."""
    rows = []
    for batch in batches:
        extras = [column.tolist() for column in (batch.weights, batch.times) if column is not None]
        rows += zip(id_strings(batch.us), id_strings(batch.vs), batch.deltas.tolist(), *extras, strict=True)
    return rows


def count_events(*arguments, **options):
    return sum(map(len, read_events(*arguments, **options)))


def net_counts(rows):
    counts = Counter()
    for u, v, delta, *_ in rows:
        counts[frozenset((u, v))] += delta
    return {edge: count for edge, count in counts.items() if count}


def written(write, graph):
    buffer = io.BytesIO()
    write(graph, buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(**columns):
    return written(pq.write_table, pa.table(columns))


class Files:
    """Writes inputs into a folder and reads them. `notes` is what the last read said."""

    def __init__(self, folder):
        self.folder = folder
        self.notes = []

    def write(self, content, name="input.txt"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, content, name="input.txt", repeats="count", **settings):
        self.notes = []
        path = self.write(content, name)
        return event_rows(read_events(path, InputSettings(**settings), notify=self.notes.append, repeats=repeats))

    def pairs(self, content, name="input.txt", **settings):
        return [row[:2] for row in self.read(content, name, **settings)]

    def said(self, content, **settings):
        """The refusal, or else the notes."""
        try:
            self.read(content, **settings)
        except InputError as error:
            return str(error)
        return " ".join(self.notes)

    def refusal(self, content, name="input.txt", **settings):
        with pytest.raises(InputError) as caught:
            self.read(content, name, **settings)
        assert name in str(caught.value)
        return str(caught.value)
