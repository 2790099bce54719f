"""The bytes of a file or of standard input, decompressed, with progress."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import select
import stat
import sys
import tarfile
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import IO, TYPE_CHECKING, Any, BinaryIO, cast

from sketchops.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

PathLike = str | os.PathLike[str]
Progress = Callable[[int, int | None], None]

HEAD_BYTES = 1 << 17
_PACKED_SUFFIXES = (".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz")
# Seconds to wait for more bytes from a pipe. They are short, so that a live feed's lines are passed on as they come.
_HEAD_PATIENCE, _PATIENCE = 1.0, 0.1
_READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile, tarfile.TarError)


class ByteStream:
    """An open file or pipe. `head` holds its first bytes, to detect the format by; `read` gives them again."""

    def __init__(
        self, file: BinaryIO, path: str, progress: Progress | None, closing: ExitStack, name: str = ""
    ) -> None:
        self.closing = closing
        self.name = name or display_name(path)
        self.file = file
        try:
            self._raw = _Counted(file)
        except _READ_ERRORS as error:
            raise InputError(f"cannot read {self.name}: {getattr(error, 'strerror', None) or error}") from None
        self._progress = progress
        self.size = self._raw.size
        self.compression, self._stream = _decompressed(self._raw)
        self.wrappings = [self.compression] if self.compression else []
        plain = PurePath(path.lower())
        self.suffix = (plain.with_suffix("") if plain.suffix in _PACKED_SUFFIXES else plain).suffix
        self._ended = False
        self.head = self._unread = self._gather(HEAD_BYTES, _HEAD_PATIENCE)
        self.head_is_all = self._ended

    @property
    def plain_size(self) -> int | None:
        """The length of what `read` gives, where it is known."""
        return len(self.head) if self.head_is_all else None if self.compression else self.size

    def read(self, size: int) -> bytes:
        """Up to `size` bytes: fewer at the end or when a pipe falls silent, and none only at the end."""
        if self._unread:
            data, self._unread = self._unread[:size], self._unread[size:]
        else:
            data = self._gather(size, _PATIENCE)
        self.report(self._raw.done)
        return data

    def seekable(self) -> BinaryIO:
        """For formats with an index at the end. A pipe or a compressed file is first copied to a temporary one."""
        if self.size is not None and not self.compression:
            self.file.seek(0)
            return self.file
        if self.head_is_all:
            return io.BytesIO(self.head)
        copy = self.closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while data := self.read(1 << 22):
            copy.write(data)
        copy.seek(0)
        return copy

    def part(self, file: IO[bytes], name: str, description: str) -> ByteStream:
        """A file from inside this one. Messages still name this one."""
        inner = ByteStream(cast(BinaryIO, file), name, self._progress, self.closing, self.name)
        inner.wrappings[:0] = [*self.wrappings, description]
        return inner

    def report(self, done: int) -> None:
        if self._progress is not None:
            self._progress(done, self.size)

    def _gather(self, size: int, patience: float) -> bytes:
        pieces: list[bytes] = []
        deadline = 0.0
        while size and not self._ended:
            if pieces and not self.compression and not self._raw.ready(max(deadline - time.monotonic(), 0)):
                break
            try:
                piece = self._stream.read(size)
            except _READ_ERRORS as error:
                state = f"the {self.compression} data is damaged or cut short" if self.compression else "cannot read it"
                raise InputError(f"{self.name}: {state} ({error})") from None
            self._ended = not piece
            if piece:
                deadline = deadline or time.monotonic() + patience
                pieces.append(piece)
                size -= len(piece)
        return b"".join(pieces)


@contextmanager
def open_input(path: PathLike, progress: Progress | None = None) -> Iterator[ByteStream]:
    """Open a file, or standard input for `-`."""
    path = os.fspath(path)
    with ExitStack() as stack:
        if path == "-" and sys.stdin is None:
            raise InputError("standard input is closed")
        try:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot open {display_name(path)}: {getattr(error, 'strerror', error)}") from None
        yield ByteStream(file, path, progress, stack)


def is_rereadable(path: PathLike) -> bool:
    """False for standard input and pipes, which give their bytes only once."""
    return os.fspath(path) != "-" and (os.path.isfile(path) or os.path.isdir(path))


def display_name(path: PathLike) -> str:
    name = os.fspath(path)
    return "standard input" if name == "-" else name if name.isprintable() else repr(name)


class _Counted(io.RawIOBase):
    """Counts the bytes taken from a file, and never waits for more than a pipe has."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = cast(io.BufferedIOBase, file)
        self.done = 0
        self.size: int | None = None
        self._pipe: int | None = None
        try:
            status = os.fstat(file.fileno())
        except (OSError, ValueError, AttributeError):  # A member of an archive has no descriptor.
            pass
        else:
            if stat.S_ISREG(status.st_mode):
                self.size = status.st_size
            elif os.name == "posix":
                self._pipe = file.fileno()
        self._unread = b""
        while len(self._unread) < 4 and (data := self._take(1 << 16)):
            self._unread += data
        self.magic = self._unread[:4]

    def readable(self) -> bool:
        return True

    def ready(self, patience: float) -> bool:
        return self._pipe is None or bool(self._unread or select.select([self._pipe], [], [], patience)[0])

    def _take(self, size: int) -> bytes:
        # read1 leaves nothing in the file's own buffer, where select could not see it.
        return self._file.read(size) if self._pipe is None else self._file.read1(min(size, 1 << 20))

    def read(self, size: int = -1) -> bytes:
        if self._unread:
            data, self._unread = self._unread[:size], self._unread[size:]
        else:
            data = self._take(size)
        self.done += len(data)
        return data

    def readinto(self, buffer: WriteableBuffer) -> int:
        view = memoryview(buffer)
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)


def _decompressed(raw: _Counted) -> tuple[str | None, Any]:
    magic = raw.magic
    if magic.startswith(b"\x1f\x8b\x08"):
        return "gzip", gzip.GzipFile(fileobj=raw)
    if magic in (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"):  # pzstd starts with a skippable frame.
        return "zstd", zstd.ZstdFile(cast(BinaryIO, raw), options={zstd.DecompressionParameter.window_log_max: 31})
    if magic.startswith(b"BZh") and magic[3:].isdigit():
        return "bzip2", bz2.BZ2File(cast(BinaryIO, raw))
    if magic == b"\xfd7zX":
        return "xz", lzma.LZMAFile(cast(BinaryIO, raw))
    return None, raw
