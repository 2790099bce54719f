"""`/api/export`: what `sketchops export` writes, as a download."""

import io

from werkzeug.exceptions import BadRequest, Conflict
from werkzeug.wrappers import Request, Response

from consumers.web.parameters import OUTAGE, Parameters
from sketchops.engine.sketchset import SketchSet
from sketchops.errors import SettingsError, UnavailableError
from sketchops.exports.names import MEDIA_TYPES, check_names
from sketchops.exports.writers import export_table
from sketchops.queries.what_if import Outage

# A download is held in memory.
MAX_ROWS = 1_000_000


def download(sketches: SketchSet, request: Request, graph: str) -> Response:
    given = Parameters(request, "what", "format", "around", *OUTAGE)
    what, file_format = given.text("what"), given.text("format") if given.any_texts("format") else "csv"
    outage, stream = Outage.of(*given.outage()), io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    around = given.any_texts("around")
    try:
        check_names(what, file_format)
        view = outage.checked_against(sketches.view())
        table = export_table(view, what, file_format, stream, around, sketches.settings.answers, MAX_ROWS)
    except SettingsError as error:
        raise BadRequest(str(error)) from None
    except UnavailableError as error:
        raise Conflict(str(error)) from None
    headers = {
        "Content-Disposition": f'attachment; filename="{graph}-{what}.{file_format}"',
        "Sketchops-Exact": "true" if table.doubt is None and not table.quality.get("expected_error") else "false",
    }
    return Response(stream.detach().getvalue(), mimetype=MEDIA_TYPES[file_format], headers=headers)
