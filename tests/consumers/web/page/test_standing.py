import time
from dataclasses import replace
from itertools import pairwise

from playwright.sync_api import expect

from benchmarks import shapes
from consumers.runtime.round_result import PartitionHealth
from sketchops.engine.answers import Answers
from sketchops.queries.result import Unavailable
from tests.support.browser import opened
from tests.support.moments import moment_of, ring, settings_with
from tests.support.page import DASH, RINGS, SETTINGS
from tests.support.web import play, serving


def test_the_page_follows_a_bridge_into_a_split(browser):
    with serving(SETTINGS) as (site, url), opened(browser, url) as page:
        expect(page.locator("#status")).to_contain_text("starting")
        play(site, SETTINGS, [])
        expect(page.locator("#verdict")).to_have_text("The graph has no edges.")
        play(site, SETTINGS, [*RINGS, ("a0", "b0"), ("a5", "0"), ("a9", "z")])
        expect(page.locator("#verdict")).to_have_text("Connected, but one failure from a split: b0 \N{EN DASH} a0")
        expect(page.locator("#cut")).to_contain_text("separates 3 vertices from 32")
        expect(page.locator("#drawing .cut")).to_have_count(1)
        expect(page.locator("#drawing .bridge")).to_have_count(3)
        expect(page.locator("#drawing .critical")).to_have_count(4)
        expect(page.locator("#weak")).to_contain_text("4 single points of failure")
        expect(page.locator("#weak")).to_contain_text("3 bridges")
        play(site, SETTINGS, [*RINGS, ("a0", "b0")], RINGS)
        expect(page.locator("#verdict")).to_contain_text("Split into 2 components")
        expect(page.locator("#changes tr")).to_contain_text(["cut fell", "33 → 30"])
        expect(page.locator("#cut .pair")).to_have_count(2)
        expect(page.locator("#drawing .part-1")).to_have_count(3)
        expect(page.locator("#drawing .cut")).to_have_count(0)
        expect(page.locator("#components .line")).not_to_have_count(0)
        expect(page.locator("#partitions")).to_contain_text("worker-1")
        expect(page.locator("#warnings")).to_be_hidden()


def test_ids_are_only_ever_text(browser):
    ids = ["<img src=x onerror=alert(1)>", '"><b>bold</b>', "\u202eevil\n", "W" * 4000, "__proto__"]
    settings = settings_with({"answers.expected_vertices": ("<i>gone</i>",)}, SETTINGS)
    chain = list(pairwise(ids))
    with serving(settings) as (site, url):
        play(site, settings, [*chain, (ids[0], "<i>gone</i>")], chain)
        with opened(browser, url) as page:
            expect(page.locator("#changes")).to_contain_text("<i>gone</i>")
            expect(page.locator("#weak")).to_contain_text("1 expected vertex has no link")
            page.locator("#weak .id", has_text="evil").first.click()
            members = page.locator("#found .members .id")
            expect(members).to_have_count(5)
            assert sorted(members.all_text_contents()) == sorted([*ids[:2], "\\u202eevil\\u000a", *ids[3:]])
            assert page.locator("main img, main i, .id *, .label *").count() == 0
            for width in (1280, 380):
                page.set_viewport_size({"width": width, "height": 900})
                page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def test_estimated_incomplete_and_stale_answers_are_marked(browser):
    settings = settings_with({"sketch.fold": "always", "sketch.k": 4}, SETTINGS)
    moment = moment_of(settings, zip(*shapes.clique(120), strict=True))
    assert not moment.answers.results["min_cut"].exact
    with serving(settings) as (site, url):
        site.show(moment)
        with opened(browser, url, color_scheme="dark") as page:
            expect(page.locator("#min-cut .mark")).to_have_text("estimated")
            expect(page.locator("#min-cut .line.unsure")).to_have_count(1)
            site.show(replace(moment, complete=False, partitions=[*moment.partitions, PartitionHealth(1)]))
            expect(page.locator("#verdict .mark")).to_have_text("incomplete")
            expect(page.locator("#partitions .mark")).to_have_text(["ok", "missing"])
            site.show(
                replace(moment, time=time.time() - 86_400, answers=Answers("", {"min_cut": Unavailable("it is stuck")}))
            )
            expect(page.locator("#status .mark")).to_have_text("stale")
            expect(page.locator("#cut")).to_have_text("it is stuck unavailable")
            site.show(moment)
            expect(page.locator("#status .mark")).to_have_text("live")
            page.context.set_offline(True)
            expect(page.locator("#warnings")).to_contain_text("The aggregator does not answer")
            expect(page.locator("#verdict .mark")).to_have_text("stale")
            expect(page.locator("#partitions .mark")).to_have_text("unknown")


def test_a_lost_broker_is_named(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, RINGS)
        with opened(browser, url) as page:
            expect(page.locator("#partitions .mark")).to_have_text("ok")
            site.changes.problem = "graph.changes cannot be read just now"
            expect(page.locator("#warnings")).to_contain_text(f"cannot read from Kafka at {SETTINGS.kafka.bootstrap}")
            expect(page.locator("#partitions .mark")).to_have_text("unknown")


def test_every_panel_names_a_link_that_one_delete_breaks(browser):
    doubled = [*ring("c", 9), ("a0", "c0"), ("a0", "c0")]
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*RINGS, *doubled, ("a5", "b0"), ("a9", "leaf")])
        with opened(browser, url) as page:
            for panel in ("#verdict", "#cut", "#largest"):
                expect(page.locator(f"{panel} .pair")).to_have_text(f"b0 {DASH} a5")
            expect(page.locator("#weak .pair").first).to_have_text(f"c0 {DASH} a0 2 copies")
            expect(page.locator("#drawing .doubled")).to_have_count(1)


def test_a_stalled_partition_is_named_and_answers_show_their_age(browser):
    moment = moment_of(SETTINGS, RINGS, as_of=time.time() - 7200)
    stalled = [*moment.partitions, replace(moment.partitions[0], partition=1, stalled=True)]
    with serving(SETTINGS) as (site, url), opened(browser, url) as page:
        site.show(replace(moment, partitions=stalled))
        expect(page.locator("#warnings")).to_contain_text("Kafka partition 1 is stalled")
        expect(page.locator("#partitions .mark")).to_have_text(["ok", "stalled"])
        for heading in ("#components h2", "#min-cut h2", "#map h2"):
            expect(page.locator(heading)).to_have_attribute("data-age", "2 h old")
        site.show(replace(moment, partitions=stalled, consistent=False))
        expect(page.locator("#verdict .mark")).to_have_text("inconsistent")
        page.context.set_offline(True)
        expect(page.locator("#warnings")).to_contain_text("does not answer")
        page.evaluate("const now = performance.now.bind(performance); performance.now = () => now() + 3600e3; 0")
        expect(page.locator("#components h2")).to_have_attribute("data-age", "3 h old")
