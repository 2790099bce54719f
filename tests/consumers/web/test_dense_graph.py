"""A dense graph is answered exactly by the rounds, the lookups and the downloads."""

import re

import igraph
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks import shapes
from tests.support.browser import chromium, opened
from tests.support.moments import moment_of, settings_with
from tests.support.web import request, serving

EDGES = np.column_stack(shapes.dumbbell(340, 50)).tolist()


@pytest.mark.parametrize("few_edges", [2**22, 0], ids=["short list", "packed list"])
def test_rounds_lookups_and_downloads_are_exact(few_edges, monkeypatch):
    monkeypatch.setattr("sketchops.sketch.counts.FEW_EDGES", few_edges)
    settings, oracle = settings_with({"sketch.k": 8}), igraph.Graph(EDGES)
    moment = moment_of(settings, EDGES)
    counts, cut = (moment.answers.results[name] for name in ("connectivity", "min_cut"))
    assert (counts.edges, counts.edges_exact, cut.value, cut.exact) == (len(EDGES), True, oracle.mincut_value(), True)
    with serving(settings) as (site, url):
        site.show(moment)
        between, path = (request(url, route, u=5, v=v).json() for route, v in (("/api/min-cut", 6), ("/api/path", 600)))
        assert (between["value"], between["exact"]) == (oracle.maxflow_value(5, 6), True)
        assert (path["hops"], path["shortest"]) == (oracle.distances(5, 600)[0][0], True)
        highest = request(url, "/api/degrees").json()
        assert (highest["degrees"][0], highest["exact"]) == (oracle.maxdegree(), True)
        download = request(url, "/api/export", what="edges", format="csv").body.splitlines()
        assert sorted(sorted(map(int, row.split(b","))) for row in download[1:]) == sorted(map(sorted, EDGES))


def test_every_download_link_of_the_page_works():
    settings = settings_with({"worker.interval": 3600})
    with serving(settings) as (site, url), chromium() as browser:
        site.show(moment_of(settings, EDGES))
        with opened(browser, url) as page:
            expect(page.locator("#picture")).to_have_attribute("href", re.compile("around="))
            links = [link.evaluate("link => link.href") for link in page.locator("#downloads a").all()]
            assert [page.request.get(link).status for link in links] == [200] * 6
