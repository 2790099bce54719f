import math
import time
from dataclasses import replace
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from benchmarks import shapes
from consumers.changes.records import Merge, Part
from consumers.runtime.round_result import PartitionHealth
from sketchops.engine.answers import Answers
from sketchops.queries.result import Unavailable
from sketchops.settings.watches import Watch
from tests.support.browser import chromium, opened, search
from tests.support.firefox import firefox
from tests.support.moments import moment_of, ring, settings_with
from tests.support.web import behind_a_proxy, play, serving

# So that a slow machine does not make the moments stale. The weak links need no query.
SETTINGS = settings_with({"worker.interval": 3600, "queries": ("connectivity", "min_cut")})
RINGS = ring("a", 30) + ring("b", 3)
PHONE = {"viewport": {"width": 390, "height": 700}, "has_touch": True}
DASH = "\N{EN DASH}"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def places(page):
    pairs = (
        "dots => dots.map(dot => [JSON.parse(dot.dataset.ask).vertex, [dot.cx.baseVal.value, dot.cy.baseVal.value]])"
    )
    return dict(page.locator("#drawing .dot").evaluate_all(pairs))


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


def test_search_pages_through_members_and_compares_two_vertices(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, RINGS)
        with opened(browser, url) as page:
            found = search(page, "a7")
            expect(found).to_contain_text("a component of 30 vertices")
            first = found.locator(".members .id").all_inner_texts()
            found.get_by_role("button", name="Next").click()
            expect(found).to_contain_text("Members 25 to 30")
            assert sorted(first + found.locator(".members .id").all_inner_texts()) == sorted(
                u for u, _ in ring("a", 30)
            )
            expect(search(page, "a1", "a9")).to_contain_text("Min cut between them: 2 exact")
            expect(search(page, "a1", "b1")).to_contain_text("not connected")
            expect(search(page, "nobody")).to_contain_text("nobody has no live edge")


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


def test_the_token_is_the_browsers_password(browser):
    settings = settings_with({"http.token": "hunter2"}, SETTINGS)
    with serving(settings) as (site, url):
        play(site, settings, RINGS)
        with opened(browser, url, http_credentials={"username": "", "password": "hunter2"}) as page:
            expect(page.locator("#verdict")).to_contain_text("Split into 2")


def test_a_lost_broker_is_named(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, RINGS)
        with opened(browser, url) as page:
            expect(page.locator("#partitions .mark")).to_have_text("ok")
            site.changes.problem = "graph.changes cannot be read just now"
            expect(page.locator("#warnings")).to_contain_text(f"cannot read from Kafka at {SETTINGS.kafka.bootstrap}")
            expect(page.locator("#partitions .mark")).to_have_text("unknown")


def test_a_lookup_follows_the_graph_and_recovers_from_a_failure(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*RINGS, ("a0", "b0")])
        with opened(browser, url) as page:
            found = search(page, "a2", "b1")
            expect(found.locator(".steps .id")).to_have_text(["a2", "a1", "a0", "b0", "b1"])
            expect(page.locator("#drawing .path")).to_have_count(4)
            page.route("**/api/path?*", lambda route: route.fulfill(status=502, body="<h1>Bad Gateway</h1>"))
            play(site, SETTINGS, RINGS)
            expect(found).to_contain_text("The lookup failed: the server answered with status 502")
            expect(found.locator(".mark", has_text="old")).to_be_visible()
            page.unroute("**/api/path?*")
            expect(found).to_contain_text("not connected")
            expect(found).not_to_contain_text("failed")
            expect(page.locator("#drawing .path")).to_have_count(0)


def test_every_panel_names_a_link_that_one_delete_breaks(browser):
    doubled = [*ring("c", 9), ("a0", "c0"), ("a0", "c0")]
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*RINGS, *doubled, ("a5", "b0"), ("a9", "leaf")])
        with opened(browser, url) as page:
            for panel in ("#verdict", "#cut", "#largest"):
                expect(page.locator(f"{panel} .pair")).to_have_text(f"b0 {DASH} a5")
            expect(page.locator("#weak .pair").first).to_have_text(f"c0 {DASH} a0 2 copies")
            expect(page.locator("#drawing .doubled")).to_have_count(1)


def test_the_question_is_in_the_address_and_a_slip_gets_a_hint(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*RINGS, ("a0", "New York & #1")])
        with opened(browser, url) as page:
            found = search(page, "new york & #1 ")
            expect(found).to_contain_text("Did you mean New York & #1?")
            found.get_by_role("button", name="New York & #1", exact=True).click()
            expect(found).to_contain_text("a component of 31 vertices")
            expect(search(page, "a0", button="What if it is down?")).to_contain_text("1 vertex would be cut off")
            page.reload()
            expect(found).to_contain_text("New York & #1 has no link apart from those that are assumed down")
            expect(page.locator("#drawing .dot.down")).to_have_count(1)
            expect(page.locator("#drawing .cut-off")).to_have_count(1)
            page.go_back()
            expect(found).to_contain_text("a component of 31 vertices")
            expect(page.get_by_label("Vertex", exact=True)).to_have_value("New York & #1")
            expect(search(page, "A0", button="What if it is down?")).to_contain_text("Did you mean a0?")
            expect(found).not_to_contain_text("would be cut off")
            found.get_by_role("button", name="a0", exact=True).click()
            expect(found).to_contain_text("1 vertex would be cut off")


def test_on_a_phone_focus_and_scrolling_stay_and_the_answer_comes_into_view(browser):
    long = [f"edge-router.frankfurt.example.net/{port}" for port in ("ge-0/0/1", "ge-0/0/2")]
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*ring("a", 80), *(("a0", name) for name in long)])
        with opened(browser, f"{url}/#vertex=a0", **PHONE) as page:
            found, partitions = page.locator("#found"), page.locator("#partitions .scroll")
            partitions.evaluate("table => table.scrollLeft = 60")
            found.get_by_role("button", name="Next").focus()
            for members in ("25 to 48", "49 to 72", "73 to 82"):
                page.keyboard.press("Enter")
                expect(found).to_contain_text(f"Members {members}")
            play(site, SETTINGS, [*ring("a", 30), *(("a0", name) for name in long)])
            expect(found).to_contain_text("Members 25 to 32The group has shrunk")
            expect(found.get_by_role("button", name="Next")).to_be_focused()
            expect(page.locator("#partitions")).to_contain_text("32")
            assert partitions.evaluate("table => table.scrollLeft") == 60
            for name in long:
                shown = page.locator("#weak .id", has_text=name)
                assert shown.evaluate("id => id.scrollWidth <= id.clientWidth && id.scrollHeight <= id.clientHeight")
            page.locator("#weak .id", has_text=long[1]).tap()
            expect(found.get_by_text("is in a component of").filter(has_text=long[1])).to_be_in_viewport(ratio=1)
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_older_changes_can_be_read_and_a_search_filters_them(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, RINGS)
        for number in range(1, 71):
            parts = [Part("c", 2, 2, [f"a{number % 10}"]), Part("d", 2, 2, ["z"])]
            where = {"time": number, "offsets": {}, "previous_offsets": {}, "caught_up": True}
            site.changes.add(Merge(number=number, component="c", size=4, part_count=2, parts=parts, **where))
        with opened(browser, url) as page:
            rows, older = page.locator("#changes tr"), page.get_by_role("button", name="Older")
            for count in (30, 60):
                expect(rows).to_have_count(count)
                older.click()
            expect(rows).to_have_count(70)
            expect(older).to_be_disabled()
            search(page, "a3")
            expect(rows).to_have_count(7)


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


def test_the_page_works_under_a_path_prefix_with_a_token(browser):
    settings = settings_with({"http.token": "hunter2"}, SETTINGS)
    login = {"username": "anyone", "password": "hunter2"}
    with serving(settings) as (site, url), behind_a_proxy(url, "/tools/net/") as outside:
        play(site, settings, [*RINGS, ("a0", "b0")])
        with opened(browser, outside, http_credentials=login) as page:
            expect(page.locator("#verdict")).to_contain_text("one failure from a split: b0 \N{EN DASH} a0")
            expect(search(page, "a2", "b1")).to_contain_text("A shortest path, of 4 links")
            expect(page.locator("#drawing .path")).to_have_count(4)
            page.get_by_role("button", name="What if b0 to a0 is down").click()
            expect(page.locator("#drawing .cut-off")).to_have_count(3)
            link = page.get_by_role("link", name="bridges")
            assert (
                link.evaluate("link => fetch(link.href).then(reply => reply.text())")
                == "source,target,cuts_off\nb0,a0,3\n"
            )


def test_firefox_draws_the_map_and_answers_behind_a_proxy_with_a_token(tmp_path):
    settings = settings_with({"http.token": "hunter2"}, SETTINGS)
    with serving(settings) as (site, url), behind_a_proxy(url, "/net/") as outside, firefox(tmp_path) as tab:
        play(site, settings, [*RINGS, ("a0", "b0")])
        tab.open(outside.replace("//", "//anyone:hunter2@"))
        tab.wait_for("document.querySelectorAll('#drawing .dot').length", 33)
        tab.evaluate("const { vertex, other } = search.elements; [vertex.value, other.value] = ['a2', 'b1']")
        tab.evaluate("document.querySelector('.primary').click()")
        tab.wait_for("document.querySelectorAll('#drawing .path').length", 4)
        assert tab.evaluate("[...drawing.querySelectorAll('.dot')].every((dot) => dot.cx.baseVal.value > 0)")
        play(site, settings, RINGS)
        tab.wait_for("found.firstChild.textContent", "a2 and b1 are not connected.")


def test_a_split_is_drawn_with_the_links_that_caused_it(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*RINGS, ("a0", "b0"), ("a9", "b1")], RINGS)
        with opened(browser, url) as page:
            expect(page.locator("#verdict")).to_contain_text("Latest split: ")
            expect(page.locator("#drawing .went")).to_have_count(2)
            play(site, SETTINGS, RINGS, [*RINGS, ("a5", "b2")])
            page.locator("#changes tr", has_text="merge").get_by_role("button", name="on the map").click()
            expect(page.locator("#drawing .came")).to_have_count(1)


def test_a_broken_watch_leads_to_its_cut(browser):
    watches = (Watch("small", max_size=99), Watch("<b>east</b>", ("a3", "b1"), 2))
    settings = settings_with({"watches": watches}, SETTINGS)
    with serving(settings) as (site, url), opened(browser, url) as page:
        play(site, settings, [*RINGS, ("a0", "b0"), ("a9", "b2")], [*RINGS, ("a0", "b0")])
        expect(page.locator("#watches .mark")).to_have_text(["broken", "holds"])
        page.locator("#changes tr", has_text="watch broke").get_by_role("button", name="on the map").click()
        expect(page.locator("#caption")).to_contain_text("watch broke")
        expect(page.locator("#drawing .cut")).to_have_count(1)
        page.locator("#watches").get_by_role("button", name="<b>east</b>").click()
        expect(page.locator("#found")).to_contain_text("Min cut between them: 1 exact")
        page.context.set_offline(True)
        expect(page.locator("#watches .mark")).to_have_text(["unknown", "unknown"])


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
