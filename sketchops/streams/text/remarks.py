"""A `# remark` after the last cell of a row. Between blanks, the splitter drops these itself."""

from __future__ import annotations

import re

from sketchops.streams.messages import shown

# A remark holds no quote, so that a # inside a quoted cell is left alone.
_REMARKED = re.compile(rb'(?<![^\r\n])([^\r\n#]++)(?<=[ \t])#([^\r\n"]*+)(?![^\r\n])')


def without_remarks(block: bytearray, head: bytes, separator: str, width: int, notes: dict[str, str]) -> bytearray:
    """A # may also be part of an id, as in `Room #5`. The cells of the file's `head` tell the two apart.

    `notes` gets a phrase on the first remark, and one on the first such id.
    """
    if separator == " " or b"#" not in block or not (b" #" in block or b"\t#" in block):
        return block
    mark = separator.encode()
    known = {cell.strip(b' \t"') for line in head.splitlines() for cell in line.split(mark)}
    leading = {line.partition(mark)[0].strip() for line in head.splitlines()}

    def row_of(found: re.Match[bytes]) -> bytes:
        row, remark = found.groups()
        cells = row.rstrip(mark + b" \t").split(mark)
        last, whole = cells[-1].strip(), found[0].split(mark)[len(cells) - 1].strip()
        if len(cells) < width or row.count(b'"') % 2 or (whole != last and whole in leading):
            return found[0]
        is_closed = whole == last or re.fullmatch(rb'.*"|[-+]?\d[\d.,]*', last)
        signs = remark[:1].isspace() + (last in known) + (not re.fullmatch(rb"\s*\d\S*\s*", remark))
        is_remark = is_closed or signs >= 2
        verdict = "is read as a remark (see --comments none)" if is_remark else "is read as one id, with no remark"
        if verdict not in notes:
            notes[verdict] = f"{shown((b'#' + remark if is_remark else whole).decode(errors='replace'))} {verdict}"
        return row if is_remark else found[0]

    return bytearray(_REMARKED.sub(row_of, bytes(block)))
