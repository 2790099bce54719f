"""The command and HTTP give one answer about anchors and named links."""

import pytest

from tests.support.cli import sketchops_here
from tests.support.page import CIRCUITS, show_circuits
from tests.support.web import request

FLAGS = ("--repeats", "replace", "--edge-id", "circuit", "--time", "time", "--set", "answers.anchors=[gw]")


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    path = tmp_path_factory.mktemp("links") / "links.csv"
    path.write_text("source,target,circuit,time\n" + "".join(",".join(map(str, row)) + "\n" for row in CIRCUITS))
    with show_circuits() as url:
        yield ("--input", path, *FLAGS), ("--url", url)


def test_lookups_agree(sources):
    for source in sources:
        risk = sketchops_here("lookup", "at-risk", "--json", *source).json()
        assert (risk["by_link_vertices"], risk["by_vertex_vertices"]) == (["leaf"], ["a", "b", "c", "leaf"])
        one = sketchops_here("lookup", "what-if", "--without-link", "up-1", "--json", *source).json()
        assert (one["cut_off"], one["links"]) == (0, [{"u": "gw", "v": "a", "id": "up-2", "time": 1_700_000_002}])
        both = sketchops_here("lookup", "what-if", "--without-link", "up-1", "--without-link", "up-2", *source).stdout
        assert both.endswith("cut_off_vertices\n  a\n  b\n  c\n  leaf\n")
        assert "tail  2023-11-14T22:13:26Z" in sketchops_here("lookup", "bridges", *source).stdout
        mistyped = sketchops_here("lookup", "path", "a", "b", "--without-link", "UP-1", *source)
        assert (mistyped.status, "Did you mean 'up-1'?" in mistyped.stderr) == (2, True)


def test_exports_and_refusals_know_a_links_id(sources):
    (from_file, (_, url)), bridges = sources, "source,target,cuts_off\ngw,a,1\nleaf,c,1\n"
    assert sketchops_here("export", "bridges", "-o", "-", "--without-link", "up-1", *from_file).stdout == bridges
    assert request(url, "/api/export", what="bridges", without_link="up-1").body.decode() == bridges
    refusal = request(url, "/api/what-if", without_link="up-9")
    assert (refusal.status, refusal.json()["unknown_links"]) == (400, ["up-9"])
