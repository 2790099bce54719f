import pytest
from playwright.sync_api import expect

from tests.support.browser import opened
from tests.support.moments import ring, with_outages
from tests.support.page import PHONE, SETTINGS
from tests.support.web import play, serving

CORE, SITE = ring("c", 30), [("c0", "<b>site</b>")]
ROUTER = [("c8", "r"), ("c9", "r"), ("r", "s1"), ("r", "s2")]


@pytest.mark.parametrize("device", [{}, PHONE], ids=["desk", "phone"])
def test_open_outages_lead_the_page_and_keep_their_causes_on_the_map(browser, device):
    settings = with_outages({}, SETTINGS)
    with serving(settings) as (site, url), opened(browser, url, **device) as page:
        play(site, settings, CORE + SITE + ROUTER, CORE + ROUTER, CORE, [*CORE, ("c3", "new")])
        rows = page.locator("#outages tr")
        expect(rows).to_have_count(2)
        expect(rows.first).to_contain_text("r has lost every link. 3 vertices are cut off: r s1 s2")
        expect(rows.last).to_contain_text("<b>site</b> has lost every link")
        expect(page.locator("#verdict")).not_to_have_class("good")
        expect(page.locator("#drawing .went")).to_have_count(5)
        assert page.locator("#outages").bounding_box()["y"] < page.locator("#verdict").bounding_box()["y"]
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        rows.first.get_by_role("button", name="c8").click()
        expect(page.locator("#found")).to_contain_text("c8")
        expect(page.locator("#drawing .went")).to_have_count(5)
        play(site, settings, CORE + SITE + ROUTER)
        expect(page.locator("#outages")).to_be_hidden()
        expect(page.locator("#drawing .went")).to_have_count(0)
