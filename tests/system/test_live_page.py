"""The page of a real aggregator, in a real browser."""

import json

from playwright.sync_api import expect

from producers import EdgeProducer
from sketchops.settings.watches import Watch
from tests.support.browser import chromium, opened, search
from tests.support.cli import sketchops_here
from tests.support.moments import ring
from tests.support.pipeline import Pipeline

LINKS = [("a0", "b0"), ("a4", "b2"), ("b1", "c0")]


def test_the_page_shows_causes_a_vertex_s_history_and_a_stopped_aggregator(settings, tmp_path):
    values = {"kafka.partitions": 1, "aggregator.outage_expiry": 0.0, "watches": (Watch("east", ("a2", "b3"), 2),)}
    with Pipeline(settings, tmp_path, values) as pipeline, EdgeProducer(settings=pipeline.settings) as producer:

        def send(edges, delta):
            producer.update(*zip(*edges, strict=True), delta)
            producer.flush()
            pipeline.results()

        pipeline.worker()
        aggregator = pipeline.aggregator().wait_ready()
        send(ring("a", 9) + ring("b", 5) + ring("c", 3) + LINKS, 1)
        with chromium() as browser, opened(browser, aggregator.url) as page:
            expect(page.locator("#watches .mark")).to_have_text("holds")
            expect(page.locator("#weak")).to_contain_text("1 bridge")
            found = search(page, "a2", "c1")
            expect(found).to_contain_text("are connected")
            send(LINKS[2:], -1)
            expect(found).to_contain_text("are not connected")
            send(LINKS[:1], -1)
            expect(page.locator("#watches .mark")).to_have_text("broken")
            broke = page.locator("#changes tr", has_text="watch broke")
            page.get_by_role("button", name="Show all").click()
            expect(broke).to_contain_text("deleted")
            broke.get_by_role("button", name="on the map").click()
            expect(page.locator("#caption")).to_contain_text("watch broke")
            expect(page.locator("#drawing .went")).to_have_count(1)

            printed = sketchops_here("changes", "--config", pipeline.config, "--vertex", "c1", "--json").stdout
            history = [json.loads(line) for line in printed.splitlines()]
            assert history[-1]["kind"] == "split"
            served = json.loads(aggregator.get("/api/changes?vertex=c1")[1])["changes"]
            assert served[-1].pop("own_part") == history[-1]["parts"][1]["component"]
            assert served == history
            expect(search(page, "c1")).to_contain_text("group ")
            expect(page.locator("#changes")).to_contain_text("Only those of c1")
            expect(page.locator("#changes tr")).to_have_count(len(history))
            expect(page.locator("#changes")).to_contain_text("c1 went to the part of 3")

            aggregator.kill()
            expect(page.locator("#warnings")).to_contain_text("The aggregator does not answer")
            expect(page.locator("#partitions .mark")).to_have_text("unknown")
