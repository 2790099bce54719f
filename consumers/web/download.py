"""`/api/export`: what `sketchops export` writes, as a download."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain

from werkzeug.exceptions import BadRequest, Conflict, ServiceUnavailable
from werkzeug.wrappers import Request, Response

from consumers.changes.lasting_ids import read_lasting_ids
from consumers.web.parameters import ASSUMED, Parameters
from sketchops.engine.sketchset import SketchSet
from sketchops.errors import SettingsError, UnavailableError
from sketchops.exports.names import MEDIA_TYPES, check_names
from sketchops.exports.writers import export_of
from sketchops.queries.assumption import Assumption

MAX_DOWNLOADS = 2  # Each holds one of the server's threads until it is read.
_BYTES_AT_A_TIME = 1 << 16
_under_way = threading.BoundedSemaphore(MAX_DOWNLOADS)


def download(sketches: SketchSet, request: Request, graph: str, reads_kafka: bool) -> Response:
    if not _under_way.acquire(blocking=False):
        raise ServiceUnavailable(f"{MAX_DOWNLOADS} downloads are under way; ask again when one ends", retry_after=5)
    with ExitStack() as place:
        place.callback(_under_way.release)
        response = _response(sketches, request, graph, reads_kafka)
        response.call_on_close(place.pop_all().close)
    return response


def _response(sketches: SketchSet, request: Request, graph: str, reads_kafka: bool) -> Response:
    given = Parameters(request, "what", "format", "around", "component", *ASSUMED)
    what, file_format = given.text("what"), given.text("format") if given.any_texts("format") else "csv"
    component = given.text("component") if given.any_texts("component") else None
    down = Assumption.in_table(sketches.links, *given.assumed())
    try:
        check_names(what, file_format)
        view = down.checked_against(sketches.view())
        has_groups = reads_kafka and what == "components" and not down
        groups = read_lasting_ids(sketches.settings, view) if has_groups else None
        export = export_of(
            view, what, file_format, given.any_texts("around"), sketches.settings.answers, component, groups
        )
        table, first = export.table, next(export.pieces)
    except SettingsError as error:
        raise BadRequest(str(error)) from None
    except UnavailableError as error:
        raise Conflict(str(error)) from None
    headers = {
        "Content-Disposition": f'attachment; filename="{graph}-{what}.{file_format}"',
        "Sketchops-Exact": "true" if table.doubt is None and not table.quality.get("expected_error") else "false",
    }
    return Response(_paced(chain([first], export.pieces)), mimetype=MEDIA_TYPES[file_format], headers=headers)


def _paced(pieces: Iterator[str | bytes]) -> Iterator[bytes]:
    """Like a lookup, a download rests for as long as it worked."""
    started = time.thread_time()
    for piece in pieces:
        data = piece.encode() if isinstance(piece, str) else piece
        yield from (data[start : start + _BYTES_AT_A_TIME] for start in range(0, len(data), _BYTES_AT_A_TIME))
        time.sleep(time.thread_time() - started)
        started = time.thread_time()
