"""JSON messages as columns. One pass checks each message whole, and notes where the values of the paths lie.

A library would build a Python object for each value, which takes several times as long as the rest of a worker's work.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
import codecs
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from sketchops.core.arrays import Bytes, Int8s, Int64s
from sketchops.core.hashing import trailing_zeros, word_at
from sketchops.core.ids import TextColumn, is_utf8
from sketchops.core.kernel import lean_kernel
from sketchops.streams.mapping.paths import MAX_DEPTH, NOWHERE, Notes, PathTree, list_position
from sketchops.streams.mapping.rows import BOOLEAN, FRACTION, INTEGER, LIST, NULL, OBJECT, TEXT, BadRecordError, RowSet

_GOOD, _MALFORMED, _TOO_DEEP = 0, -1, -2
_QUOTE, _BACKSLASH, _COLON, _COMMA, _BRACE, _BRACKET, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _E, _U = b'"\\:,{[+-.09eu'
_TO_CLOSER = 2  # From an opening brace or bracket to its closing one.
_NULL, _TRUE, _FALSE = (np.uint64(int.from_bytes(word, "little")) for word in (b"null", b"true", b"false"))
_EACH_BYTE, _TOP_BITS = np.uint64(0x0101010101010101), np.uint64(0x8080808080808080)
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.array([int(chr(byte), 16) if byte in b"0123456789abcdefABCDEF" else -(2**20) for byte in range(256)])
_PADDING = bytes(8)  # So that a word can be read at any byte of a message.
_HINTS_BY_START = {
    b"\0": "; a first byte of 0 suggests Avro or Protobuf, which need topic.registry",
    codecs.BOM_UTF8: "; the message starts with a byte order mark, which its producer must leave out",
}


class _Tree(NamedTuple):
    nodes: Int64s  # For each: its first step, the one after its last, and its child for `*`.
    steps: Int64s  # For each: where its name starts, that name's length, the position that it names, and its child.
    names: Bytes


class JsonReader:
    """With an `envelope`, a message may have its fields inside a field of that name."""

    def __init__(self, paths: Sequence[str], envelope: str | None = None) -> None:
        self._paths = PathTree(paths)
        children = [{step: child for step, child in one.items() if step != "*"} for one in self._paths.children]
        if envelope is not None:
            children[0][envelope] = 0
        steps = [step for one in children for step in one.items()]
        names = TextColumn.from_strings([name for name, _ in steps])
        counts = np.array([len(one) for one in children])
        wildcards = [one.get("*", NOWHERE) for one in self._paths.children]
        named = np.array([(list_position(name), child) for name, child in steps], np.int64).reshape(-1, 2)
        self._tree = _Tree(
            np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts), wildcards]),
            np.column_stack([names.starts, names.ends - names.starts, named]),
            names.data,
        )

    def rows(self, messages: Sequence[bytes], sizes: Int64s | None = None) -> RowSet:
        sizes = np.fromiter(map(len, messages), np.int64, len(messages)) if sizes is None else sizes
        # A zero byte is legal nowhere, so one after each message stops every loop of the kernel.
        text = bytearray(1).join([*messages, _PADDING])
        verdicts = np.zeros(len(messages), np.int8)
        if not is_utf8(text):
            verdicts[[not is_utf8(message) for message in messages]] = _MALFORMED
        data, notes = np.frombuffer(text, np.uint8), self._paths.new_notes(len(messages), len(text))
        used = _read_all(data, sizes, self._tree, notes, np.empty((MAX_DEPTH, 3), np.int64), verdicts)
        rows = RowSet(
            sizes.size, self._paths.columns(notes, data, sizes.size, used), lambda row: _sample(messages[row])
        )
        if verdicts.any():
            rows.reject(verdicts == _TOO_DEEP, "too_large", f"the message nests more than {MAX_DEPTH} levels deep")
            rows.reject(verdicts == _MALFORMED, "bad_json", lambda row: _what_is_wrong(messages[row]))
        return rows

    @staticmethod
    def whole(message: bytes) -> Any:
        try:
            return msgspec.json.decode(message)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            hint = next((hint for start, hint in _HINTS_BY_START.items() if message.startswith(start)), "")
            raise BadRecordError("bad_json", f"{error!s:.200}{hint}") from None


def _sample(message: bytes) -> Any:
    try:
        return JsonReader.whole(message)
    except BadRecordError:
        return None


def _what_is_wrong(message: bytes) -> str:
    try:
        JsonReader.whole(message)
    except BadRecordError as error:
        return str(error)
    return "the message is not valid JSON"


@lean_kernel
def _read_all(data: Bytes, sizes: Int64s, tree: _Tree, notes: Notes, stack: Int64s, verdicts: Int8s) -> int:
    """Returns how many cells are used. For each open list or object, `stack` has its node, closer and length."""
    end, used = -1, len(tree.nodes) * sizes.size
    for row in range(sizes.size):
        at, end, node, depth = end + 1, end + 1 + sizes[row], 0, 0
        while verdicts[row] == _GOOD:
            kind, start, stop, at = _value(data, _skip_space(data, at))
            if at < 0 or (kind >= LIST and depth == MAX_DEPTH):
                verdicts[row] = _MALFORMED if at < 0 else _TOO_DEEP
                break
            if node != NOWHERE:
                cell = node * sizes.size + row
                if notes.repeated[node]:
                    notes.places[used], cell, used = cell, used, used + 1
                notes.kinds[cell], notes.starts[cell], notes.ends[cell] = kind, start, stop
            if kind >= LIST:
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = node, _byte(data, at - 1) + _TO_CLOSER, 0
                depth += 1
            at = _skip_space(data, at)
            while depth and _byte(data, at) == stack[depth - 1, 1]:
                at, depth = _skip_space(data, at + 1), depth - 1
            if depth:
                node, at = _enter_item(data, at, tree, stack[depth - 1, 0], stack[depth - 1, 1], stack[depth - 1, 2])
                stack[depth - 1, 2] += 1
            if at < 0 or not depth:
                verdicts[row] = _GOOD if at == end else _MALFORMED
                break
    return used


@lean_kernel
def _enter_item(data: Bytes, at: int, tree: _Tree, parent: int, closer: int, position: int) -> tuple[int, int]:
    """Pass the comma and the name in front of an item. Returns its node, and where its value starts."""
    if position:
        if _byte(data, at) != _COMMA:
            return NOWHERE, _MALFORMED
        at = _skip_space(data, at + 1)
    name, name_end, is_named = at + 1, at + 1, closer == _BRACE + _TO_CLOSER
    if is_named:
        name_end, at = _string(data, name) if _byte(data, at) == _QUOTE else (name, _MALFORMED)
        at = at if at < 0 else _skip_space(data, at)
        if at < 0 or _byte(data, at) != _COLON:
            return NOWHERE, _MALFORMED
        at += 1
    if parent == NOWHERE:
        return NOWHERE, at
    for step in range(tree.nodes[parent, 0], tree.nodes[parent, 1]):
        if is_named and tree.steps[step, 1] == name_end - name:
            same, first = 0, tree.steps[step, 0]
            while name + same < name_end and _byte(data, name + same) == _byte(tree.names, first + same):
                same += 1
            if name + same == name_end:
                return tree.steps[step, 3], at
        elif not is_named and tree.steps[step, 2] == position:
            return tree.steps[step, 3], at
    return tree.nodes[parent, 2], at


@lean_kernel
def _value(data: Bytes, at: int) -> tuple[int, int, int, int]:
    """The kind of the value, the span of its text, and where it ends. A list or an object is only opened."""
    byte = _byte(data, at)
    if byte == _QUOTE:
        stop, after = _string(data, at + 1)
        return TEXT, at + 1, stop, after
    if byte in (_BRACE, _BRACKET):
        return OBJECT if byte == _BRACE else LIST, at, at, at + 1
    if byte > _NINE:
        four, five = word_at(data, at) & np.uint64(2**32 - 1), word_at(data, at) & np.uint64(2**40 - 1)
        after = at + 4 if four in (_NULL, _TRUE) else at + 5 if five == _FALSE else _MALFORMED
        return (NULL, at, at, after) if four == _NULL else (BOOLEAN, at, after, after)
    first = at + (byte == _MINUS)
    whole = after = first + 1 if _byte(data, first) == _ZERO else _skip_digits(data, first)
    if after >= 0 and _byte(data, after) == _POINT:
        after = _skip_digits(data, after + 1)
    if after >= 0 and _byte(data, after) | 32 == _E:
        after = _skip_digits(data, after + 1 + (_byte(data, after + 1) in (_PLUS, _MINUS)))
    if after != whole:
        return FRACTION, at, after, after
    return INTEGER, first if _byte(data, first) == _ZERO else at, after, after  # So -0 is 0.


@lean_kernel
def _string(data: Bytes, start: int) -> tuple[int, int]:
    """Where the text that starts here stops, and where its closing quote ends. Escapes are resolved in place."""
    at = _skip_plain_text(data, start)
    written = at
    while _byte(data, at) != _QUOTE:
        byte = _byte(data, at)
        if byte < 32:
            return written, _MALFORMED
        if byte == _BACKSLASH:
            code, at = _escape(data, at + 1)
            if code < 0:
                return written, _MALFORMED
            written = _write_utf8(data, written, code)
        else:
            data[written] = byte
            written, at = written + 1, at + 1
    return written, at + 1


@lean_kernel
def _write_utf8(data: Bytes, at: int, code: int) -> int:
    more = int(code >= 0x80) + int(code >= 0x800) + int(code >= 0x10000)  # Bytes after the first, of six bits each.
    data[at] = code >> 6 * more | (0xFF80 >> more & 0xFF) * (more > 0)
    for later in range(1, more + 1):
        data[at + later] = 0x80 | code >> 6 * (more - later) & 0x3F
    return at + more + 1


@lean_kernel
def _skip_plain_text(data: Bytes, start: int) -> int:
    """Up to the next quote, backslash or control character, eight bytes at a time."""
    for at in range(start, data.size, 8):
        word = word_at(data, at)
        quotes, escapes = word ^ _EACH_BYTE * np.uint64(_QUOTE), word ^ _EACH_BYTE * np.uint64(_BACKSLASH)
        stops = _below(quotes, 1) | _below(escapes, 1) | _below(word, 32)
        if stops:
            return at + (trailing_zeros(stops) >> 3)
    return start


@lean_kernel
def _escape(data: Bytes, at: int) -> tuple[int, int]:
    """The code point of the escape after a backslash, which is negative for a bad one, and where the escape ends."""
    if _byte(data, at) != _U:
        code = _byte(_ESCAPES, _byte(data, at))
        return code if code else -1, at + 1
    code = _hex(data, at + 1)
    if not 0xD800 <= code < 0xE000:
        return code, at + 5
    low = _hex(data, at + 7) if _byte(data, at + 5) == _BACKSLASH and _byte(data, at + 6) == _U else -1
    is_pair = code < 0xDC00 and 0xDC00 <= low < 0xE000
    return 0x10000 + (code - 0xD800 << 10) + low - 0xDC00 if is_pair else -1, at + 11


@lean_kernel
def _hex(data: Bytes, at: int) -> int:
    code = 0
    for digit in range(4):
        code = 16 * code + _HEX[data[at + digit]]
    return code


@lean_kernel
def _skip_digits(data: Bytes, start: int) -> int:
    at = start
    while _ZERO <= _byte(data, at) <= _NINE:
        at += 1
    return at if at > start else _MALFORMED


@lean_kernel
def _skip_space(data: Bytes, at: int) -> int:
    while _byte(data, at) <= 32 and _byte(data, at) in (32, 10, 13, 9):
        at += 1
    return at


@lean_kernel
def _byte(data: Bytes, at: int) -> int:
    return int(np.int64(data[np.uint64(at)]))


@lean_kernel
def _below(word: np.uint64, limit: int) -> np.uint64:
    """The lowest bit that is set, if any, is in the first byte that is below the limit."""
    return (word - _EACH_BYTE * np.uint64(limit)) & ~word & _TOP_BITS
