"""What a sketch holds: a link table under `repeats: replace`, and otherwise net counts."""

from sketchops.core.container import unpack
from sketchops.errors import IncompatibleSketchError
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch import counts, link_format
from sketchops.sketch.counts import EdgeCounts
from sketchops.sketch.links import LinkTable

State = EdgeCounts | LinkTable


def new_state(settings: SketchSettings) -> State:
    return LinkTable(settings) if settings.mode.keeps_links else EdgeCounts(settings)


def load_state(data: bytes | bytearray | memoryview) -> State:
    container = unpack(data, counts.KIND, counts.VERSION, link_format.KIND)
    if container.kind == counts.KIND:
        return EdgeCounts.from_container(container)
    # Each kind has its own versions. A second look names a version that is too new.
    is_known = container.version <= link_format.VERSION
    return LinkTable.from_container(container if is_known else unpack(data, link_format.KIND, link_format.VERSION))


def merge_states(target: State, source: State, sign: int = 1, *, source_is_later: bool = False) -> None:
    """Add or subtract the source. With `source_is_later`, its links win where the times are equal."""
    target.settings.check_compatible(source.settings)
    if isinstance(target, EdgeCounts) and isinstance(source, EdgeCounts):
        target.merge(source, sign)
    elif sign < 0:
        raise IncompatibleSketchError(
            "cannot subtract: under repeats: replace a sketch forgets all but the last events"
        )
    elif isinstance(target, LinkTable) and isinstance(source, LinkTable):
        target.merge(source, source_is_later)
        if source_is_later and target.clock is not None:
            target.advance(target.clock)
