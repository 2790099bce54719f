"""Text in any encoding, passed on as UTF-8 in pieces or in whole lines."""

from __future__ import annotations

import codecs
import json
import re
import unicodedata
from collections.abc import Iterator

from sketchops.settings.input import Reading
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.source import ByteStream
from sketchops.streams.text.cells import normalized

PIECE_BYTES = 1 << 23
MAX_HEAD_BYTES = 1 << 25
MAX_LINE_BYTES = 1 << 27
MAX_WHOLE_BYTES = 1 << 28

LINE_END = re.compile(rb"\r\n|\r|\n")
_DECLARED = re.compile(rb"""<\?xml[^>]*?encoding\s*=\s*["']((?i:iso|windows|cp|koi|shift|euc|gb|big)[\w.-]+)""")
_LOOKALIKES = re.compile(r"\xa0(?!\d{3})")  # No-break spaces, other than between the thousands of a number.

# Undecodable bytes become one that is never UTF-8, so that the row that holds them is the one reported.
codecs.register_error("sketchops.mark", lambda error: ("\udcff", getattr(error, "end", 0)))


class Text:
    """Decodes a source. `head` is its start, for detection; `damaged` turns true once bytes did not decode."""

    def __init__(self, source: ByteStream, reading: Reading) -> None:
        self.damaged = False
        self._note = reading.note
        self._source = source
        self._normalize = reading.normalize
        self._held = ""
        start = source.read(len(source.head))
        marked = json.detect_encoding(start)  # By a byte order mark, or by the zero bytes of UTF-16 and UTF-32.
        declared = (found := _DECLARED.match(start)) and found[1].decode()
        self._given = marked.removesuffix("-sig") if marked != "utf-8" else reading.encoding or declared
        self._may_guess = not self._given
        self._use(self._given or "utf-8")
        self.head = self._decode(start.removeprefix(codecs.BOM_UTF8), final=source.head_is_all)
        self.head_is_all = source.head_is_all
        # Detection needs one whole line, which a slow pipe or a wide table may not have given yet.
        while not self.head_is_all and len(self.head) < PIECE_BYTES and not LINE_END.search(self.head.lstrip()):
            self.extend_head()
        self.first_line = 1
        for _ in range(reading.skip_rows):
            if not self._skip_line():
                break

    def extend_head(self) -> None:
        """Wait for more of the input, and add it to `head`."""
        data = self._source.read(max(len(self.head), 1 << 17))
        self.head_is_all = not data
        self.head += self._decode(data, final=not data)

    def look_further(self) -> bool:
        """For a head in which a format found no row: extend it, unless it is all that there is."""
        if not self.head_is_all and len(self.head) >= MAX_HEAD_BYTES:
            raise FormatError(f"there is no whole row in the first {MAX_HEAD_BYTES >> 20} MiB")
        if has_more := not self.head_is_all:
            self.extend_head()
        return has_more

    def head_lines(self) -> bytes:
        """The whole lines of `head`."""
        return self.head + b"\n" if self.head_is_all else self.head[: _last_line_end(self.head)]

    def pieces(self, size: int) -> Iterator[bytes]:
        """The whole text, once, cut between characters."""
        yield self.head
        while not self.head_is_all:
            data = self._source.read(size)
            yield self._decode(data, final=not data)
            if not data:
                return

    def blocks(self, size: int | None = None) -> Iterator[bytearray]:
        """The whole text, once, in blocks that each end with a line end."""
        block = bytearray()
        for piece in self.pieces(size or PIECE_BYTES):
            cut = _last_line_end(piece)
            if cut:
                block += memoryview(piece)[:cut]
                yield block
                block = bytearray()
            block += memoryview(piece)[cut:]
            if len(block) > MAX_LINE_BYTES:
                raise FormatError(f"a line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        if block:
            yield block + b"\n"

    def whole(self, limit: int | None = None) -> str:
        """The whole text, once, for the formats that are not streamed."""
        content, limit = bytearray(), min(limit or MAX_WHOLE_BYTES, MAX_WHOLE_BYTES)
        for piece in self.pieces(PIECE_BYTES):
            content += piece
            if len(content) > limit:
                raise FormatError(f"this format is read whole, up to {limit >> 20} MiB; save the graph as an edge list")
        try:
            return content.rstrip(b"\0\x1a").decode()
        except UnicodeDecodeError as error:
            line = self.first_line + len(LINE_END.findall(content, 0, error.start))
            raise FormatError("this is not valid text; set --encoding to the file's", line) from None

    def replace(self, content: bytes) -> None:
        """Go on with other text, into which this was converted."""
        self.head, self.head_is_all, self.first_line = content, True, 1

    def _skip_line(self) -> bool:
        while not self.head_is_all and len(self.head) < PIECE_BYTES and not _last_line_end(self.head):
            self.extend_head()
        end = LINE_END.search(self.head)
        self.head = self.head[end.end() :] if end else b""
        self.first_line += 1
        return end is not None

    def _use(self, encoding: str) -> None:
        try:
            self._decoder = codecs.getincrementaldecoder(encoding)("sketchops.mark")
        except LookupError:
            raise FormatError(f"the encoding {shown(encoding)} is unknown; set --encoding") from None
        self.encoding = codecs.lookup(encoding).name
        self._note(*[self.encoding.upper()] * (self.encoding != "utf-8" and bool(self._given)))

    def _decode(self, data: bytes, *, final: bool) -> bytes:
        pending = self._decoder.getstate()[0]
        if self.encoding in ("utf-8", "cp1252") and not pending and not self._normalize and data.isascii():
            return data
        if not self._given and self.encoding == "cp1252" and _holds_utf8(data):
            raise FormatError("it mixes Windows-1252 with UTF-8; save all of it as UTF-8, or set --encoding")
        try:
            text = self._decoder.decode(data, final)
        except UnicodeError as error:
            raise FormatError(f"this is not {self.encoding} text ({error}); set --encoding") from None
        if self._may_guess and not text.isascii():
            self._may_guess = False
            if not _holds_utf8(pending + data) and (word := _western_word(pending + data)):
                self._note(f"Windows-1252, as in {shown(word)} (see --encoding)")
                self._use("cp1252")
                return self._decode(pending + data, final=final)
        self.damaged |= "\udcff" in text
        if self._normalize:
            # Hold the last character back, since the next piece may start with its accent.
            text = normalized(self._held + text)
            text, self._held = (text, "") if final or text.endswith("\n") else (text[:-1], text[-1:])
        elif not unicodedata.is_normalized("NFC", text) or ("\xa0" in text and _LOOKALIKES.search(text)):
            self._note("separate accents or no-break spaces make ids that look alike differ (see --normalize)")
        return text.encode("utf-8", "surrogateescape")


def _western_word(data: bytes) -> str | None:
    """The first word with an accent, if such words read well as Windows-1252. No other code page is guessed."""
    from charset_normalizer import from_bytes

    words = [word for word in re.split(rb'[\s,;|"]+', data) if not word.isascii()][:1000]
    match = from_bytes(b" ".join(words), cp_isolation=["cp1252"]).best()
    return None if match is None else str(match).partition(" ")[0]


def _holds_utf8(data: bytes) -> bool:
    return not data.decode("utf-8", "ignore").isascii()


def _last_line_end(data: bytes) -> int:
    """Just past the last line end. A final CR does not count, since its LF may follow."""
    newline = data.rfind(b"\n")
    return max(newline, data.rfind(b"\r", newline + 1, len(data) - 1)) + 1
