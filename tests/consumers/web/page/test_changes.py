from contextlib import nullcontext

from playwright.sync_api import expect

from consumers.changes.checkpoints import decode_checkpoints
from consumers.changes.feed import ChangeFeed, StoredFeed
from consumers.changes.records import decode_change
from consumers.web import past_changes
from tests.support.browser import opened, search
from tests.support.moments import feed_records, moment_of, ring
from tests.support.page import RINGS, SETTINGS, add_merges
from tests.support.web import play, serving


def test_older_changes_stay_while_they_are_read_and_a_search_filters_them(browser):
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, RINGS)
        add_merges(site, 70)
        with opened(browser, url) as page:
            rows, older = page.locator("#changes tr"), page.get_by_role("button", name="Older")
            scroller, read = page.locator("#changes .scroll"), page.locator("#changes tr", has_text="z42")
            read.scroll_into_view_if_needed()
            expect(page.locator("#changes")).to_contain_text("Paused")
            place = read.bounding_box()
            add_merges(site, 100)
            expect(page.locator("#changes")).to_contain_text("Paused, with 100 newer")
            assert read.bounding_box() == place
            for count in (30, 60):
                expect(rows).to_have_count(count)
                older.click()
            expect(rows).to_have_count(70)
            expect(older).to_be_disabled()
            top = scroller.evaluate("list => list.scrollTop")
            page.reload()
            expect(rows).to_have_count(70)
            assert scroller.evaluate("list => list.scrollTop") == top > 0
            search(page, "a3")
            expect(rows).to_have_count(17)
            assert scroller.evaluate("list => list.scrollTop") == 0
            page.go_back()
            expect(rows).to_have_count(70)
            page.get_by_role("button", name="Show the latest").click()
            expect(rows.first).to_contain_text("z170")
            expect(rows.first).to_be_in_viewport()


def test_a_vertexs_history_names_its_part_and_catches_up(browser, monkeypatch):
    feed, records = ChangeFeed(SETTINGS, StoredFeed()), []

    def stored_changes(settings, cluster, followed, follow, caught_up):
        changes, last = [decode_change(value) for topic, _, value in records if topic.endswith(".changes")], 0
        for point in decode_checkpoints([value for topic, _, value in records if topic.endswith(".groups")]):
            yield from followed.step(point, changes[last : point.mark.last_change])
            last = point.mark.last_change

    def commit(edges):
        moment = moment_of(SETTINGS, edges, len(records))
        for topic, key, value in feed_records(feed, moment):
            records.append((topic, key, value))
            if topic.endswith(".changes"):
                site.changes.add(decode_change(value))
        site.show(moment)

    monkeypatch.setattr(past_changes, "Cluster", nullcontext)
    monkeypatch.setattr(past_changes, "vertex_changes", stored_changes)
    apart = [*ring("a", 30), *ring("b", 12), ("b5", "leaf")]
    with serving(SETTINGS) as (site, url):
        site._reads_kafka = True
        commit([*apart, ("a0", "b0")])
        commit(apart)
        site.changes.problem = "graph.changes cannot be read just now"
        with opened(browser, f"{url}/#vertex=leaf") as page:
            history = page.locator("#changes")
            expect(history).to_contain_text("only the latest changes that name it are listed. stale")
            site.changes.problem = None
            expect(history).to_contain_text("leaf went to the part of 13")
            expect(history).not_to_contain_text("stale")
            commit([*apart, ("a0", "b0")])
            expect(history).to_contain_text("leaf came from the part of 13")
            published = len(site.changes.after(0))
            commit([*apart[:-1], ("a0", "b0"), ("b5", "another")])
            assert len(site.changes.after(0)) == published
            expect(history.locator("tr").first).to_contain_text("lost its last link")
