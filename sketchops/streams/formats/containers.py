"""Files that hold other files or sheets: zip and tar archives, and workbooks. `--part` picks one of several."""

from __future__ import annotations

import io
import re
import tarfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath
from typing import IO, Any

from sketchops.settings.input import Reading
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.source import ByteStream

MAX_WORKBOOK_BYTES = 1 << 30  # Once unpacked.
SHEET_SUFFIX = ".workbook-sheet"

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ABOUT_THE_DATA = re.compile(
    r"(?i)(^|/)(\.[^/.]|__MACOSX/|(readme|licen[cs]e|citation|copying|notice|changelog|meta\.|ent\.)[^/]*$)"
    r"|\.(md|html?|pdf|docx?|bib|png|jpe?g|svg|py|r|sh)$"
)
_OF_VERTICES = re.compile(r"(?i)(?<![a-z])(nodes?|nodelist|vertex|vertices|labels?|read.?me|notes|about)(?![a-z])")
_OF_EDGES = re.compile(r"(?i)(?<![a-z])(edges?|edgelist|links?|arcs|ties)(?![a-z])")


def is_container(source: ByteStream) -> bool:
    return source.head.startswith((b"PK\x03\x04", _OLD_WORKBOOK)) or source.head[257:262] == b"ustar"


def unpack(source: ByteStream, reading: Reading) -> ByteStream:
    """The one graph in an archive, or the one sheet of edges as CSV."""
    file = source.seekable()
    try:
        if source.head.startswith(_OLD_WORKBOOK):
            return _sheet(source, file, reading)
        if not source.head.startswith(b"PK\x03\x04"):
            tar = source.closing.enter_context(tarfile.open(fileobj=file, mode="r:"))  # noqa: SIM115
            return _member(source, "tar", [m.name for m in tar if m.isfile()], tar.extractfile, reading)
        archive = source.closing.enter_context(zipfile.ZipFile(file))
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
        if not any(name.startswith("xl/workbook.") for name in names) and not {"mimetype", "content.xml"} <= set(names):
            return _member(source, "zip", names, archive.open, reading)
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise FormatError(f"the workbook unpacks to over {MAX_WORKBOOK_BYTES >> 30} GiB; save the sheet as CSV")
        return _sheet(source, file, reading)
    except (zipfile.BadZipFile, tarfile.TarError, RuntimeError, OSError, UnicodeError) as error:
        raise FormatError(
            f"cannot open the archive or workbook ({error}); unpack it, or save the sheet as CSV"
        ) from None


def _member(
    source: ByteStream, kind: str, names: list[str], extract: Callable[[str], IO[bytes] | None], reading: Reading
) -> ByteStream:
    data = [name for name in names if not _ABOUT_THE_DATA.search(name)]
    name = _choose(names if reading.part else data, f"the {kind} archive", reading)
    file = extract(name)
    assert file is not None
    reading.note(f"{shown(name)} of the {kind} archive")
    return source.part(source.closing.enter_context(file), name)


def _sheet(source: ByteStream, file: IO[bytes], reading: Reading) -> ByteStream:
    import python_calamine as calamine

    file.seek(0)
    try:
        book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = {
            sheet.name: book.get_sheet_by_name(sheet.name, load_merged_cells=False)
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and (sheet.visible == calamine.SheetVisibleEnum.Visible or reading.part)
        }
        name = _choose([name for name, sheet in sheets.items() if sheet.height], "the workbook", reading)
        rows: Sequence[Sequence[Any]] = sheets[name].to_python(skip_empty_area=False, preserve_errors=True)
    except calamine.CalamineError as error:
        raise FormatError(f"cannot read the workbook ({error}); save the sheet as CSV") from None
    rows = [[] if row and re.match(r"([#%]+|//)(\s|$)", str(row[0])) else row for row in rows]  # Comments.
    content = "".join(",".join(map(_csv_cell, row)) + ",\n" for row in rows).encode("utf-8-sig")
    reading.note(f"sheet {shown(name)} of the workbook")
    return source.part(io.BytesIO(content), "cells" + SHEET_SUFFIX)


def _csv_cell(value: Any) -> str:
    """A workbook keeps every number as a float, also an id such as 7. A long one has lost digits, and looks it."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value)) if abs(value) < 2**53 else f"{value:.16e}"
    text = str(getattr(value, "value", value))  # An error cell has its text, such as #N/A.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text


def _choose(names: Sequence[str], holder: str, reading: Reading) -> str:
    if reading.part is not None:
        wanted = reading.part.lower()
        found = [name for name in names if wanted in (name.lower(), PurePosixPath(name).name.lower())]
    else:
        others = [name for name in names if not _OF_VERTICES.search(PurePosixPath(name).name)]
        plain = [name for name in names if _OF_EDGES.fullmatch(PurePosixPath(name).stem)]
        has_rivals = holder != "the workbook" and sum(bool(_OF_EDGES.search(name)) for name in others) > 1
        found = list(names) if len(names) == 1 else others if has_rivals else plain or others
    if len(found) != 1:
        listing = ", ".join(map(shown, names[:12])) + ", ..." * (len(names) > 12)
        raise FormatError(f"{holder} holds {listing}; name the graph with --part" if names else f"{holder} has no data")
    return found[0]
