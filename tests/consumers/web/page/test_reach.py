import math

from playwright.sync_api import expect

from tests.support.browser import opened, search
from tests.support.firefox import firefox
from tests.support.moments import ring, settings_with
from tests.support.page import PHONE, RINGS, SETTINGS, add_merges, places
from tests.support.web import behind_a_proxy, play, serving


def test_the_token_is_the_browsers_password(browser):
    settings = settings_with({"http.token": "hunter2"}, SETTINGS)
    with serving(settings) as (site, url):
        play(site, settings, RINGS)
        with opened(browser, url, http_credentials={"username": "", "password": "hunter2"}) as page:
            expect(page.locator("#verdict")).to_contain_text("Split into 2")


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
                shown = page.locator("#weak td .id", has_text=name)
                assert shown.evaluate("id => id.scrollWidth <= id.clientWidth && id.scrollHeight <= id.clientHeight")
            page.locator("#weak td .id", has_text=long[1]).tap()
            expect(found.get_by_text("is in a component of").filter(has_text=long[1])).to_be_in_viewport(ratio=1)
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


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


def test_the_keyboard_passes_lists_skips_to_sections_and_moves_the_map(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, [*ring("a", 30), *((f"a{i}", f"leaf{i}") for i in range(30))])
        add_merges(site, 30)
        with opened(browser, f"{url}/#vertex=a0") as page:
            expect(page.locator("#weak tr")).to_have_count(50)
            expect(page.locator("#found .members .id")).to_have_count(24)
            presses = 0
            while presses < 99 and not page.evaluate("document.activeElement.closest('#degrees') != null"):
                page.keyboard.press("Tab")
                presses += 1
            assert presses < 50
            page.get_by_role("navigation").get_by_role("button", name="Weak links").press("Enter")
            for key in ("Tab", "Tab", "Tab", "ArrowRight", "ArrowRight", "ArrowDown"):
                page.keyboard.press(key)
            expect(page.locator("#weak").get_by_role("button", name="What if").nth(1)).to_be_focused()
            x, y = places(page)["a0"]
            for key in ("ArrowLeft", "ArrowDown"):
                page.locator("#drawing").press(key)
            assert math.dist(places(page)["a0"], (x + 80, y - 80)) < 1


def test_a_finger_moves_the_map_and_need_not_hit_a_dot(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, ring("a", 12))
        with opened(browser, url, **PHONE) as page:
            expect(page.locator("#drawing .dot")).to_have_count(12)
            page.get_by_role("button", name="Zoom in").tap()
            page.locator("#drawing").scroll_into_view_if_needed()
            (x, y), box = places(page)["a0"], page.locator("#drawing").bounding_box()
            touch = page.context.new_cdp_session(page)
            for kind, step in (("touchStart", 0), ("touchMove", 30), ("touchMove", 60), ("touchEnd", None)):
                points = [] if step is None else [{"x": box["x"] + 100 + step, "y": box["y"] + 200 + step}]
                touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            assert math.dist(places(page)["a0"], (x + 60, y + 60)) < 1
            page.get_by_role("button", name="Fit").tap()
            name, (x, y) = min(places(page).items(), key=lambda place: place[1][1])
            page.locator("#drawing").tap(position={"x": x, "y": y + 22})
            expect(page.locator("#found")).to_contain_text(f"{name} is in a component")
