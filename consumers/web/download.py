"""`/api/export`: what `sketchops export` writes, as a download."""

from collections.abc import AsyncIterator, Iterator

from consumers.changes.lasting_ids import read_lasting_ids
from consumers.web.parameters import ASSUMED, QueryString
from consumers.web.server import RefusalError, Reply, Request
from consumers.web.throttle import Throttle
from sketchops.engine.sketchset import SketchSet
from sketchops.errors import InputError, SettingsError, UnavailableError
from sketchops.exports.names import MEDIA_TYPES, check_names
from sketchops.exports.writers import export_of
from sketchops.queries.assumption import Assumption

MAX_DOWNLOADS = 2  # Each holds a view of the graph until it is read.
_BYTES_AT_A_TIME = 1 << 16


class Downloads:
    def __init__(self) -> None:
        self._under_way: set[object] = set()
        self._throttle = Throttle(MAX_DOWNLOADS, wait_seconds=None)

    def start(self, sketches: SketchSet, request: Request, reads_kafka: bool) -> Reply:
        """One call at a time."""
        if len(self._under_way) >= MAX_DOWNLOADS:
            raise RefusalError(503, f"{MAX_DOWNLOADS} downloads are under way; ask again when one ends")
        given = QueryString(request, "what", "format", "around", "component", *ASSUMED)
        what, file_format = given.text("what"), given.any_text("format") or "csv"
        down, settings = Assumption.in_table(sketches.links, *given.assumed()), sketches.settings
        try:
            check_names(what, file_format)
            view = down.checked_against(sketches.view())
            groups = read_lasting_ids(settings, view) if reads_kafka and what == "components" and not down else None
            around, component = given.any_texts("around"), given.any_text("component")
            export = export_of(view, what, file_format, around, settings.answers, component, groups)
            table, pieces = export.table, _in_bytes(export.pieces)
            first = next(pieces, b"")
        except SettingsError as error:
            raise InputError(str(error)) from None
        except UnavailableError as error:
            raise RefusalError(409, str(error)) from None
        headers = {
            "Content-Disposition": f'attachment; filename="{settings.graph}-{what}.{file_format}"',
            "Sketchops-Exact": "true" if table.doubt is None and not table.quality.get("expected_error") else "false",
        }
        self._under_way.add(pieces)
        media_type = MEDIA_TYPES[file_format] + "; charset=utf-8" * (file_format != "parquet")
        return Reply(first, media_type, 200, headers, self._paced(pieces), lambda: self._under_way.discard(pieces))

    async def _paced(self, pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
        while piece := await self._throttle.run(lambda: next(pieces, None)):
            yield piece


def _in_bytes(pieces: Iterator[str | bytes]) -> Iterator[bytes]:
    for piece in pieces:
        data = piece.encode() if isinstance(piece, str) else piece
        yield from (data[start : start + _BYTES_AT_A_TIME] for start in range(0, len(data), _BYTES_AT_A_TIME))
