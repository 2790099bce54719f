import re

from consumers.runtime.metrics import AggregatorMetrics
from consumers.web.endpoint import Endpoint
from sketchops.settings.http import HttpSettings
from tests.consumers.changes.test_outages import Network
from tests.consumers.web.test_endpoint import Graph, listening_on_loopback  # noqa: F401
from tests.support.web import request


def test_a_scrape_without_the_token_that_was_made_gets_no_id(listening_on_loopback, caplog):  # noqa: F811
    network, metrics = Network(), AggregatorMetrics("g", None, ())
    network.step(down=[("c0", "site")])
    metrics.show_live(network.result)
    with Endpoint(HttpSettings(host="0.0.0.0"), metrics.registry, bool, bool, Graph()) as served:
        (token,) = re.findall(r"the token (\w{32}) ", caplog.text)
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Accept": "application/openmetrics-text"}):
            body = request(served.url, "/metrics", headers=headers).body
            assert b'sketchops_outage_vertices{cause="withheld",outage="1"} 1' in body and b"site" not in body
        assert b'cause="site"' in request(served.url, "/metrics", headers={"Authorization": f"Bearer {token}"}).body
