"""Columns of cells that are not yet known to be UTF-8, and what `--normalize` does to them."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from sketchops.core.ids import TextColumn

_PLAIN_SPACES = {0xA0: " ", 0x202F: " "}


def cell_texts(column: TextColumn, errors: str = "replace") -> list[str]:
    data = column.data.data
    spans = zip(column.starts.tolist(), column.ends.tolist(), strict=True)
    return [str(data[start:end], "utf-8", errors) for start, end in spans]


def cell_text(column: TextColumn, row: int) -> str:
    return cell_texts(column[row : row + 1])[0]


def column_of(pieces: Sequence[bytes]) -> TextColumn:
    lengths = np.fromiter(map(len, pieces), np.int64, len(pieces))
    ends = np.cumsum(lengths)
    return TextColumn(np.frombuffer(bytearray().join(pieces), np.uint8), ends - lengths, ends)


def normalized(text: str) -> str:
    """With accents composed, and no-break spaces made plain."""
    return unicodedata.normalize("NFC", text).translate(_PLAIN_SPACES)


def normalized_column(column: TextColumn) -> TextColumn:
    """Bytes that are not UTF-8 stay as they are, so that their row is still reported."""
    whole = str(column.data.data, "utf-8", "surrogateescape")
    if unicodedata.is_normalized("NFC", whole) and not any(chr(space) in whole for space in _PLAIN_SPACES):
        return column
    texts = map(normalized, cell_texts(column, "surrogateescape"))
    return column_of([text.encode("utf-8", "surrogateescape") for text in texts])
