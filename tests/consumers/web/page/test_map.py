import math

from playwright.sync_api import expect

from tests.support.browser import opened, search
from tests.support.moments import moment_of, ring
from tests.support.page import DASH, PHONE, RINGS, SETTINGS, add_merges, places
from tests.support.web import play, serving


def test_the_map_holds_still_and_a_large_graph_is_shown_in_part(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*RINGS, ("a0", "b0")])
        with opened(browser, url) as page:
            expect(page.locator("#drawing .dot")).to_have_count(33)
            before = places(page)
            assert len({tuple(place) for place in before.values()}) == 33
            play(site, SETTINGS, [*RINGS[1:], ("a3", "new"), ("a18", "new")])
            expect(page.locator("#drawing .dot")).to_have_count(34)
            assert before.items() <= places(page).items()
            play(site, SETTINGS, ring("big", 500) + RINGS)
            expect(page.locator("#drawing .group")).to_have_count(3)
            page.locator("#drawing .label", has_text="500").click()
            expect(page.locator("#caption")).to_contain_text("160 of 533 vertices, around big")
            expect(page.locator("#drawing .partial")).to_have_count(2)


def test_a_split_is_drawn_with_the_links_that_caused_it(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*RINGS, ("a0", "b0"), ("a9", "b1")], RINGS)
        with opened(browser, url) as page:
            expect(page.locator("#verdict")).to_contain_text("Latest split: ")
            expect(page.locator("#drawing .went")).to_have_count(2)
            play(site, SETTINGS, RINGS, [*RINGS, ("a5", "b2")])
            page.locator("#changes tr", has_text="merge").get_by_role("button", name="on the map").click()
            expect(page.locator("#drawing .came")).to_have_count(1)


def test_the_map_closes_in_on_a_question_and_then_holds_still(browser):
    edges = [*ring("a", 200), ("a0", "leaf")]
    with serving(SETTINGS) as (site, url), opened(browser, url, **PHONE) as page:
        play(site, SETTINGS, edges)
        expect(page.locator("#drawing .dot")).to_have_count(201)
        whole = places(page)
        search(page, "a1", "leaf")
        expect(page.locator("#drawing .path")).to_have_count(2)
        near = places(page)
        assert math.dist(near["a1"], near["a0"]) > 2 * math.dist(whole["a1"], whole["a0"])
        play(site, SETTINGS, [*edges, ("a1", "leaf")])
        expect(page.locator("#drawing .path")).to_have_count(1)
        assert places(page) == near


def test_a_large_graph_with_no_bridge_is_drawn_around_its_weakest_cut(browser):
    with serving(SETTINGS) as (site, url), opened(browser, url) as page:
        wheels = [*ring("a", 250), *ring("b", 250), *((side, f"{side}{i}") for side in "ab" for i in range(250))]
        site.show(moment_of(SETTINGS, [*wheels, ("a100", "b100"), ("a200", "b200")]))
        expect(page.locator("#drawing .cut")).to_have_count(2)
        expect(page.locator("#weak")).to_contain_text("No single link's loss would split a component")


def test_a_split_keeps_its_cause_for_as_long_as_it_stands(browser):
    rings = [*RINGS, *ring("c", 4), *ring("d", 5)]
    b, c, d = ("a0", "b0"), ("a9", "c0"), ("a20", "d0")
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*rings, b, c], [*rings, c], rings, [*rings, d])
        add_merges(site, 40)
        with opened(browser, url) as page:
            went = page.locator("#drawing .went")
            expect(went).to_have_count(2)
            expect(page.locator("#verdict")).to_contain_text(f"Latest split: a9 {DASH} c0 deleted")
            expect(search(page, "a1", "d1")).to_contain_text("Min cut between them: 1")
            expect(went).to_have_count(2)
            widths = "lines => lines.map(line => parseFloat(getComputedStyle(line).strokeWidth))"
            cut, path = page.locator("#drawing .cut"), page.locator("#drawing .cut + .path")
            expect(path).to_have_attribute("d", cut.get_attribute("d"))
            assert cut.evaluate_all(widths)[0] > 2 * path.evaluate_all(widths)[0]
            play(site, SETTINGS, [*rings, d], [*rings, d, ("a12", "c2")])
            expect(went).to_have_count(1)
            expect(page.locator("#verdict")).to_contain_text(f"Latest split: a0 {DASH} b0 deleted")
