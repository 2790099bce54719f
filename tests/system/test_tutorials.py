import json
import re
from contextlib import suppress
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, opened
from tests.support.paths import ROOT
from tests.support.pipeline import wait_until
from tests.support.tools import require_tool
from tests.support.tutorial import missing_lines, tutorial
from tests.support.web import request

# The tutorials start brokers of their own. The fixture skips them where Apache Kafka cannot be had.
pytestmark = [pytest.mark.usefixtures("bootstrap"), pytest.mark.timeout(600)]


def dashboard_queries_without_data(prometheus: str) -> list[str]:
    dashboard = json.loads((ROOT / "config/grafana/dashboards/sketchops.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", ())]
    assert len(queries) > 20
    empty = []
    for query in queries:
        filled = query.replace("$graph", "backbone").replace("$__rate_interval", "20s")
        # This series lasts only while its outage is open, and the network has been repaired.
        filled = re.sub(r"sketchops_outage_vertices\{.*?\}", r"last_over_time(\g<0>[10m])", filled)
        answer = request(prometheus, "/api/v1/query", query=filled).json()
        if not any(series["value"][1] != "NaN" for series in answer["data"]["result"]):
            empty.append(query)
    metric, label = re.findall(r"\w+", dashboard["templating"]["list"][1]["query"])[1:]
    values = request(prometheus, f"/api/v1/label/{label}/values", **{"match[]": metric}).json()["data"]
    return empty if values == ["backbone"] else [*empty, metric]


def rule_metrics_without_data(prometheus: str) -> set[str]:
    wanted = set(
        re.findall(r"(?<![:\w])(?:sketchops|process)_\w+", (ROOT / "config/prometheus/alerts.yml").read_text())
    )
    scraped = set(request(prometheus, "/api/v1/label/__name__/values").json()["data"])
    return wanted - scraped - {"sketchops_memory_limit_bytes"}  # The tutorial sets no limit.


def drawn_vertices(picture) -> set[str]:
    return {title.text for title in ElementTree.parse(picture).iterfind(".//{*}circle/{*}title")}


def test_backbone_with_its_page_alerts_and_dashboard(tmp_path):
    require_tool("prometheus")
    require_tool("promtool")
    verdicts = {
        "sketchops aggregate": "Connected. ",
        "nyc:4,lon:6,0,down": "Connected. ",
        "nyc:3,lon:5,0,down": re.compile("one failure from a split: (was . par|par . was)"),
        "echo par": re.compile("Split into 2 components.*1 expected vertex has no link"),
    }
    with chromium() as browser, tutorial(tmp_path) as reader:
        prometheus, checked = reader.url(9099), 0
        for commands in reader.steps("tutorial-backbone.md"):
            for verdict in (verdict for typed, verdict in verdicts.items() if typed in commands):
                with opened(browser, reader.url(9464)) as page:
                    expect(page.locator("#verdict")).to_contain_text(verdict)
                    if "echo par" in commands:
                        expect(page.locator("#changes")).to_contain_text("→ 4")
                        expect(page.locator("#outages")).to_contain_text("par has lost every link. 4 vertices")
                checked += 1
            if "--kind recovery" in commands:
                with suppress(AssertionError):  # The next line names the queries.
                    wait_until(lambda: not dashboard_queries_without_data(prometheus))
                assert dashboard_queries_without_data(prometheus) == []
                assert rule_metrics_without_data(prometheus) == set()
                checked += 1
    assert checked == 5
    routers = {"nyc", "chi", "dal", "was", "lon", "ams", "fra", "par"}
    assert drawn_vertices(tmp_path / "backbone/backbone.svg") == routers


def test_logins(tmp_path):
    require_tool("curl")
    require_tool("prometheus")
    require_tool("promtool")
    with tutorial(tmp_path) as reader:
        assert any("changes --vertex acct:uk/1" in commands for commands in list(reader.steps("tutorial-logins.md")))
    assert drawn_vertices(tmp_path / "logins/ring.svg") == {"acct:uk/7", "acct:uk/4", "dev:uk/9", "dev:uk/10"}


def test_output_that_differs_from_the_page_is_noticed():
    assert missing_lines("size   3\n... split 6 -> ...", "size 30\n12:00  split  6 -> 3 + 3") == ["size   3"]
