import csv
import io
import json
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlsplit

import networkx as nx
import pytest
from pyarrow import parquet

from consumers.web import download, server
from sketchops.exports import tables, writers
from tests.support.moments import moment_of, ring, settings_with
from tests.support.pipeline import wait_until
from tests.support.web import request, serving

SETTINGS = settings_with({"queries": ("connectivity",)})
EDGES = ring("", 40) + ring("a", 5)
READERS = {
    "csv": lambda body: csv.DictReader(io.StringIO(body.decode())),
    "json": json.loads,
    "parquet": lambda body: parquet.read_table(io.BytesIO(body)).to_pylist(),
    "graphml": lambda body: [{"source": u, "target": v} for u, v in nx.parse_graphml(body).edges],
}


@pytest.mark.parametrize("file_format", READERS)
def test_a_file_that_is_sent_in_pieces_is_whole(monkeypatch, file_format):
    for module in (tables, writers):
        monkeypatch.setattr(module, "ROWS_AT_A_TIME", 4)
    with serving(SETTINGS) as (site, url):
        site.show(moment_of(SETTINGS, EDGES))
        for only, edges in (({}, EDGES), ({"component": "a3"}, ring("a", 5))):
            reply = request(url, "/api/export", what="edges", format=file_format, **only)
            rows = READERS[file_format](reply.body)
            assert sorted(sorted((row["source"], row["target"])) for row in rows) == sorted(map(sorted, edges))


def test_the_head_of_a_download_does_not_give_its_first_piece_s_length(monkeypatch):
    monkeypatch.setattr(download, "_BYTES_AT_A_TIME", 16)
    with serving(SETTINGS) as (site, url):
        site.show(moment_of(SETTINGS, EDGES))
        for _ in range(download.MAX_DOWNLOADS + 1):
            reply = request(url, "/api/export", "HEAD", what="edges")
            assert (reply.status, reply.headers["Content-Length"], reply.body) == (200, None, b"")


def test_a_download_that_fails_midway_does_not_pass_for_a_whole_file(monkeypatch):
    def failing(pieces):
        yield b"source,target\n"
        raise RuntimeError

    monkeypatch.setattr(download, "_in_bytes", failing)
    with serving(SETTINGS) as (site, url):
        site.show(moment_of(SETTINGS, EDGES))
        for _ in range(download.MAX_DOWNLOADS + 1):
            with pytest.raises((HTTPException, ConnectionError)):
                request(url, "/api/export", what="edges")


def test_downloads_that_nobody_reads_are_bounded_and_then_dropped(monkeypatch):
    monkeypatch.setattr(server, "PATIENCE_SECONDS", 3)
    with serving(SETTINGS) as (site, url):
        site.show(moment_of(SETTINGS, ring("a" * 4000, 2000)))
        stalled = [HTTPConnection(urlsplit(url).netloc) for _ in range(2)]
        replies = []
        for connection in stalled:
            connection.request("GET", "/api/export?what=edges")
            replies.append(connection.getresponse())
        assert [reply.headers["Transfer-Encoding"] for reply in replies] == ["chunked"] * 2
        assert "2 downloads are under way" in request(url, "/api/export", what="edges").json()["error"]
        wait_until(lambda: request(url, "/api/export", what="bridges").status == 200)
        for connection in stalled:
            connection.close()
