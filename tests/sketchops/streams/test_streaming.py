import gzip
import io
import os
import sys
import tracemalloc

import pytest

from sketchops.settings.input import InputSettings
from sketchops.streams import source
from sketchops.streams.reading import read_events
from sketchops.streams.text import decoding as text
from tests.support.inputs import count_events, event_rows


def test_standard_input_may_be_compressed(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"a,b\n"))))
    notes = []
    assert event_rows(read_events("-", notify=notes.append)) == [("a", "b", 1)]
    assert notes[0].startswith("standard input: gzip; comma-separated")


@pytest.mark.timeout(60)
@pytest.mark.parametrize("line", ["{} {}\n", '{{"u": "{}", "v": "{}"}}\n'])
def test_lines_of_an_open_pipe_are_passed_on_as_they_come(monkeypatch, line):
    monkeypatch.setattr(source, "_HEAD_PATIENCE", 0.01)
    reading, writing = os.pipe()
    with open(reading) as stdin, open(writing, "wb", buffering=0) as feed:
        monkeypatch.setattr(sys, "stdin", stdin)
        batches = read_events("-")
        for u, v in ("ab", "bc"):
            feed.write(line.format(u, v).encode())
            assert event_rows([next(batches)]) == [(u, v, 1)]
        feed.close()
        assert list(batches) == []


def test_progress_counts_the_bytes_on_disk(files):
    path = files.write(gzip.compress("".join(f"{i} {i + 1}\n" for i in range(50_000)).encode(), 1))
    reports = []
    count_events(path, progress=lambda done, total: reports.append((done, total)))
    assert reports == sorted(reports)
    assert reports[0][0] < reports[-1][0] == reports[-1][1] == path.stat().st_size


@pytest.mark.parametrize("window", [None, "10s"])
def test_memory_does_not_grow_with_the_file(files, monkeypatch, window):
    monkeypatch.setattr(text, "PIECE_BYTES", 1 << 19)
    settings = InputSettings(source=1, target=2, time=3, window=window)

    def peak(seconds):
        path = files.write("".join(f"alice,bob,{second},{'x' * 400}\n" * 100 for second in range(seconds)))
        tracemalloc.start()
        try:
            assert count_events(path, settings) >= 100 * seconds
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    count_events(files.write("a,b,1\n" * 20_000), settings)  # Loads the kernels.
    assert peak(400) < 1.1 * peak(100)
