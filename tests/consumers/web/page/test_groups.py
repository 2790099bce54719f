from dataclasses import replace

from playwright.sync_api import expect

from tests.support.browser import opened, search
from tests.support.moments import moment_of
from tests.support.page import SETTINGS
from tests.support.web import serving

LOGINS = [(f"user:{number}", f"device:{number // 4}") for number in range(6)] + [("<b>x:1", "device:1")]


def test_groups_are_listed_by_kind_and_filtered_by_a_tag(browser):
    moment = moment_of(SETTINGS, LOGINS)
    moment.sketches.graph.tag("user:5", "<i>flagged")
    with serving(SETTINGS) as (site, url):
        site.show(moment)
        with opened(browser, url) as page:
            rings, tag = page.locator("#rings"), page.get_by_role("textbox", name="Tag")
            expect(rings).to_contain_text("2 groups.")
            expect(rings.locator("tr").nth(1)).to_contain_text("4 user, 1 device")
            tag.fill("<i>flagged")
            tag.press("Enter")
            expect(rings).to_contain_text("1 group with the tag <i>flagged.")
            expect(rings.locator("tr").nth(1)).to_contain_text("2 user, 1 <b>x, 1 device 1 <i>flagged")
            expect(search(page, "user:4")).to_contain_text("It holds 2 user, 1 <b>x, 1 device 1 <i>flagged")
            tag.fill("vip")
            tag.press("Enter")
            expect(rings).to_have_text("0 groups with the tag vip.")
            moment.sketches.graph.tag("user:0", "vip")
            site.show(replace(moment, version=moment.version + 1))
            expect(rings).to_contain_text("1 group with the tag vip.")
