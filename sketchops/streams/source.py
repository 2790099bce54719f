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
from contextlib import ExitStack, contextmanager, suppress
from pathlib import PurePath
from typing import IO, Any

from sketchops.errors import InputError
from sketchops.streams.messages import FormatError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

PathLike = str | os.PathLike[str]
Progress = Callable[[int, int | None], None]

HEAD_BYTES = 1 << 17
_PACKED_SUFFIXES = (".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz")
# Seconds to wait for more bytes from a pipe. They are short, so that a live feed's lines are passed on as they come.
_HEAD_PATIENCE, _PATIENCE = 1.0, 0.1
_READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile, tarfile.TarError)


class ByteStream:
    """An open file or pipe. `head` holds its first bytes, to detect the format by; `read` gives them again."""

    def __init__(self, file: Any, path: str, progress: Progress | None, closing: ExitStack) -> None:
        self.closing, self._progress = closing, progress
        self._file = file if hasattr(file, "peek") else io.BufferedReader(file)
        self.size: int | None = None
        self._is_pipe = False
        with suppress(OSError, ValueError, AttributeError):  # A member of an archive has no descriptor.
            status = os.fstat(file.fileno())
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
            self._is_pipe = self.size is None and os.name == "posix"
        self.compression: str | None = None
        with self._read_errors():
            self.compression, self._stream = _decompressed(self._file)
        plain = PurePath(path.lower())
        self.suffix = (plain.with_suffix("") if plain.suffix in _PACKED_SUFFIXES else plain).suffix
        self._ended, self._given = False, 0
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
        self._given += len(data)
        if self._progress is not None:
            self._progress(self._given if self.size is None else self._file.tell(), self.size)
        return data

    def seekable(self) -> IO[bytes]:
        """For formats with an index at the end. A pipe or a compressed file is first copied to a temporary one."""
        if self.size is not None and not self.compression:
            self._file.seek(0)
            return self._file
        copy = self.closing.enter_context(tempfile.SpooledTemporaryFile(HEAD_BYTES))  # noqa: SIM115
        while data := self.read(1 << 22):
            copy.write(data)
        copy.seek(0)
        return copy

    def part(self, file: IO[bytes], name: str) -> ByteStream:
        """A file from inside this one."""
        return ByteStream(file, name, self._progress, self.closing)

    def _gather(self, size: int, patience: float) -> bytes:
        pieces: list[bytes] = []
        deadline, is_live = 0.0, self._is_pipe and not self.compression
        while size and not self._ended:
            if pieces and is_live and not select.select([self._file], [], [], max(deadline - time.monotonic(), 0))[0]:
                break
            with self._read_errors():
                # read1 leaves nothing in the file's own buffer, where select could not see it.
                piece = self._file.read1(min(size, 1 << 20)) if is_live else self._stream.read(size)
            self._ended = not piece
            if piece:
                deadline = deadline or time.monotonic() + patience
                pieces.append(piece)
                size -= len(piece)
        return b"".join(pieces)

    @contextmanager
    def _read_errors(self) -> Iterator[None]:
        try:
            yield
        except _READ_ERRORS as error:
            state = f"the {self.compression} data is damaged or cut short" if self.compression else "cannot read it"
            raise FormatError(f"{state} ({error})") from None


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


def _decompressed(file: Any) -> tuple[str | None, Any]:
    magic = file.peek(4)[:4]
    if magic.startswith(b"\x1f\x8b\x08"):
        return "gzip", gzip.GzipFile(fileobj=file, mode="rb")
    if magic in (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"):  # pzstd starts with a skippable frame.
        return "zstd", zstd.ZstdFile(file, options={zstd.DecompressionParameter.window_log_max: 31})
    if magic.startswith(b"BZh") and magic[3:].isdigit():
        return "bzip2", bz2.BZ2File(file)
    if magic == b"\xfd7zX":
        return "xz", lzma.LZMAFile(file)
    return None, file
