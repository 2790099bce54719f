import csv

from msgspec import structs
from playwright.sync_api import expect

from consumers.changes.records import CauseLink
from sketchops.settings.watches import Watch
from tests.support.browser import opened, search
from tests.support.moments import ring, settings_with
from tests.support.page import DASH, RINGS, SETTINGS, held, show_circuits
from tests.support.web import play, serving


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


def test_a_slow_lookup_never_passes_for_the_present_answer(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*RINGS, ("a0", "b0")])
        with opened(browser, f"{url}/#vertex=b1") as page:
            found = page.locator("#found")
            expect(found).to_contain_text("a component of 33")
            with held(page, "**/api/what-if?*"), held(page, "**/api/map?*"):
                search(page, "a0", button="What if it is down?")
                expect(found).to_have_text("Working…")
                expect(page.locator("#caption .mark")).to_have_text("old")
            expect(found).to_contain_text("3 vertices would be cut off")
            with held(page, "**/api/component?*"):
                play(site, SETTINGS, [*RINGS, ("a0", "b0"), ("a5", "b2")])
                expect(found.locator(".mark", has_text="old")).to_be_visible()
            expect(found).to_contain_text("Nothing would be cut off")
            expect(found.locator(".mark", has_text="old")).to_have_count(0)


def test_a_press_asks_once_and_about_what_was_pressed(browser):
    edges = [*RINGS, ("a0", "b0"), ("a9", "leaf")]
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, edges)
        with opened(browser, f"{url}/#vertex=b1") as page:
            assumed, weak = page.locator("#assumed > p > .pair"), page.locator("#weak")
            expect(page.locator("#found")).to_contain_text("a component of 34")
            page.get_by_label("Vertex", exact=True).fill("a20")
            page.get_by_role("button", name="What if it is down?").dblclick(delay=50)
            page.keyboard.press("Enter")
            expect(page.locator("#found")).to_contain_text("would be cut off")
            expect(assumed).to_have_count(1)
            page.get_by_role("button", name="Clear").click()

            # Another bridge comes in above the one in focus, and then the order turns round.
            weak.get_by_role("button", name="What if b0 to a0 is down").focus()
            edges += [*ring("c", 5), ("a3", "c0")]
            play(site, SETTINGS, edges)
            expect(weak).to_contain_text("3 bridges")
            play(site, SETTINGS, [*edges, *ring("d", 9), ("leaf", "d0"), ("leaf", "d1")])
            expect(weak.locator(".pair").first).to_have_text(f"leaf {DASH} a9")
            page.keyboard.press("Enter")
            expect(assumed).to_contain_text([f"b0 {DASH} a0"])

            member = search(page, "b1").locator(".members").get_by_role("button", name="b2")
            member.focus()
            play(site, SETTINGS, [*edges, ("b0", "a"), ("b0", "b")])
            expect(page.locator("#found .members .id")).to_have_count(5)
            expect(member).to_be_focused()


def test_a_watch_on_groups_says_why_it_broke(browser):
    settings = settings_with({"watches": (Watch("small", max_size=30),)}, SETTINGS)
    with serving(settings) as (site, url), opened(browser, url) as page:
        play(site, settings, RINGS, [*RINGS, ("a0", "b0")])
        expect(page.locator("#watches .mark")).to_have_text("broken")
        page.locator("#watches").get_by_role("button", name="small").click()
        expect(page.locator("#why")).to_contain_text("small is broken. Its rule: no group has more than 30 members.")
        [broke] = [change for change in site.changes.after(0) if change.kind == "watch"]
        site.changes.add(structs.replace(broke, number=99, links=[CauseLink("a0", "b0", "inserted")]))
        expect(page.locator("#why")).to_contain_text(f"with 33 members: a0 {DASH} b0 inserted")
        expect(page.locator("#found")).to_contain_text("a component of 33")
        search(page, "a1")
        expect(page.locator("#why")).to_be_empty()


def test_members_can_be_downloaded_and_a_failed_download_says_why(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*RINGS, ("a0", "bell\a")])
        with opened(browser, f"{url}/#vertex=b1") as page:
            with page.expect_download() as download:
                page.get_by_role("link", name="Download the members").click()
            with open(download.value.path()) as file:
                assert sorted(row["vertex"] for row in csv.DictReader(file)) == ["b0", "b1", "b2"]
            assert download.value.suggested_filename == f"{SETTINGS.graph}-components.csv"
            page.get_by_role("link", name="GraphML").click()
            expect(page.locator("#download-state")).to_contain_text("a character that XML cannot hold")
            expect(page.locator("#found")).to_be_visible()


def test_links_are_named_and_one_of_two_can_be_taken_down(browser):
    with show_circuits() as url, opened(browser, url) as page:
        expect(page.locator("#weak")).to_contain_text("every anchor1 vertex, by the loss of a link: leaf4 vertices")
        expect(page.locator("#weak tr", has_text="leaf").first).to_contain_text("tail seen 14 Nov 2023")
        expect(page.locator("#drawing .anchor")).to_have_count(1)
        found = search(page, "gw", "b")
        found.get_by_role("button", name="What if the link up-1 is down").first.click()
        expect(found).to_contain_text("1 link would be left unprotected")
        expect(found).to_contain_text("Min cut between them: 1")
        expect(page.locator("#drawing .unprotected")).to_have_count(1)
        found.get_by_role("button", name="What if the link up-2 is down").first.click()
        expect(found).to_contain_text("4 vertices would lose every anchor")
        expect(page.locator("#drawing .cut-off")).to_have_count(4)
        page.get_by_role("button", name="Bring the link up-1 back up").click()
        expect(found).to_contain_text("Nothing would be cut off")
        page.goto(f"{url}/#without_link=up-9")
        expect(found).to_contain_text("No live link has the id up-9")
