"""What the tests of the page share."""

from contextlib import contextmanager

from consumers.changes.records import Merge, Part
from sketchops.core.batch import EventBatch
from tests.support.moments import moment_of, ring, settings_with
from tests.support.web import serving

# So that a slow machine does not make the moments stale. The weak links need no query.
SETTINGS = settings_with({"worker.interval": 3600, "queries": ("connectivity", "min_cut")})
RINGS = ring("a", 30) + ring("b", 3)
PHONE = {"viewport": {"width": 390, "height": 700}, "has_touch": True}
DASH = "\N{EN DASH}"
_ENDS = [
    ("gw", "a", "up-1"),
    ("gw", "a", "up-2"),
    ("a", "b", "ab"),
    ("b", "c", "bc"),
    ("c", "a", "ca"),
    ("c", "leaf", "tail"),
]
CIRCUITS = [(*link, 1_700_000_001_000 + 1000 * i) for i, link in enumerate(_ENDS)]


@contextmanager
def show_circuits():
    """The address of a site whose links have ids and times, and whose anchor is gw."""
    settings = settings_with({"sketch.repeats": "replace", "answers.anchors": ("gw",)}, SETTINGS)
    us, vs, ids, times = zip(*CIRCUITS, strict=True)
    moment = moment_of(settings, [])
    moment.sketches.apply(EventBatch(us, vs, None, None, times, ids).checked())
    with serving(settings) as (site, url):
        site.show(moment)
        yield url


def places(page):
    pairs = (
        "dots => dots.map(dot => [JSON.parse(dot.dataset.ask).vertex, [dot.cx.baseVal.value, dot.cy.baseVal.value]])"
    )
    return dict(page.locator("#drawing .dot").evaluate_all(pairs))


def add_merges(site, count):
    """Changes that have nothing to do with the graph's own. Each names one of a0 to a9."""
    first = len(site.changes.after(0)) + 1
    for number in range(first, first + count):
        parts = [Part("c", 2, 2, [f"a{number % 10}"]), Part("d", 2, 2, [f"z{number}"])]
        where = {"time": number, "offsets": {}, "previous_offsets": {}, "caught_up": True}
        site.changes.add(Merge(number=number, component="c", size=4, part_count=2, parts=parts, **where))


@contextmanager
def held(page, pattern):
    """The requests that match get no answer until the context ends."""
    waiting, is_over = [], False
    page.route(pattern, lambda route: route.continue_() if is_over else waiting.append(route))
    yield
    is_over = True
    for route in waiting:
        route.continue_()
