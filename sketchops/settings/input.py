"""The `input` section: how a file is read."""

import math
from typing import Literal

import msgspec

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection
from sketchops.settings.topic import TopicSettings, check_prefixes
from sketchops.settings.units import parse_duration

FORMATS = (
    *("edges", "jsonl", "parquet", "mtx", "metis", "gml", "graphml", "gexf", "graphzeppelin"),
    *("adjlist", "matrix", "dimacs", "pajek", "dot", "sif", "tgf", "lgl", "hyperedges"),
)
_FORMAT_ALIASES = {
    **dict.fromkeys(("csv", "tsv", "txt", "text", "delimited", "edgelist", "snap", "konect"), "edges"),
    **dict.fromkeys(("json", "ndjson", "json-lines", "jsonlines"), "jsonl"),
    **dict.fromkeys(("mm", "matrix-market", "matrixmarket"), "mtx"),
}
DELIMITERS = {"comma": ",", "tab": "\t", "semicolon": ";", "pipe": "|", "space": " "}
TIME_FORMATS = ("s", "ms", "us", "ns", "excel", "dmy", "mdy")

ColumnKey = str | int
Times = Literal["as asked", "wanted", "needed"]


class InputSettings(SettingsSection, frozen=True):
    """What is left unset is detected. A column is a name or a 1-based number."""

    format: str | None = None
    limit: int | None = None
    source: ColumnKey | None = None
    target: ColumnKey | tuple[ColumnKey, ...] | None = None
    op: ColumnKey | None = None
    weight: ColumnKey | None = None
    time: ColumnKey | None = None
    ops: str | None = None
    window: str | float | None = None
    speed: float | None = None
    previous: str | None = None
    skip_bad: bool = False
    delimiter: str | None = None
    header: str | bool | None = None
    skip_rows: int = 0
    comments: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    time_format: str | None = None
    labels: bool = False
    normalize: bool = False
    edge_id: ColumnKey | None = None
    missing: str | None = None
    part: str | None = None
    prefix: dict[str, str] = msgspec.field(default_factory=dict)

    def check(self) -> None:
        self._check_choices()
        for name in ("limit", "skip_rows"):
            if (getattr(self, name) or 0) < 0:
                raise SettingsError(f"--{name.replace('_', '-')} must be 0 or more, got {getattr(self, name)}")
        check_prefixes(self.prefix.values())
        singles = [(role, self.column(role)) for role in ("source", "op", "weight", "time", "edge_id")]
        for role, column in (*singles, *(("target", target) for target in self.targets)):
            if column == "" or (isinstance(column, int) and column < 1):
                flag = role.replace("_", "-")
                raise SettingsError(f"--{flag} takes a column's name, or its number counted from 1; got {column!r}")
        if self.speed is not None and not (math.isfinite(self.speed) and self.speed > 0):
            raise SettingsError(f"--speed is a multiple of real time, above 0, such as 60; got {self.speed}")
        if self.previous is not None and (self.window is not None or self.speed is not None):
            raise SettingsError("--previous compares two full edge lists, so it cannot go with --window or --speed")
        if self.window_ms == 0:
            raise SettingsError("--window must be at least 1ms, such as 90s, 12h or 7d")

    def __hash__(self) -> int:
        return hash((self.format, self.source, *self.targets))

    def _check_choices(self) -> None:
        if self.format_name not in (None, *FORMATS):
            raise SettingsError(f"--format must be one of {', '.join(FORMATS)}; got {self.format!r}")
        if self.ops is not None and (len(self.op_words) != 2 or "" in self.op_words or self.ops.count(",") != 1):
            raise SettingsError(f"--ops takes two different values, INSERT,DELETE, such as up,down; got {self.ops!r}")
        if self.separator is not None and (self.separator not in "\t !$&*+,/:;=@^|~" or len(self.separator) != 1):
            raise SettingsError(f"--delimiter takes {', '.join(DELIMITERS)} or one mark; got {self.delimiter!r}")
        if self.header is not None and str(self.header).lower() not in ("yes", "no", "true", "false"):
            raise SettingsError(f"--header must be yes or no, got {self.header!r}")
        if self.comments not in (None, "none") and not (self.comments and set(self.comments) <= set("#%!;*/c")):
            raise SettingsError(f"--comments takes none, or marks out of # % ! ; * / c; got {self.comments!r}")
        if self.missing is not None and not 0 < len(self.missing_words) <= 100:
            raise SettingsError(f"--missing takes up to 100 words, such as NA,NULL; got {self.missing!r:.80}")
        if self.time_format not in (None, *TIME_FORMATS) and "%" not in str(self.time_format):
            raise SettingsError(
                f"--time-format takes {', '.join(TIME_FORMATS)} or a strptime pattern; got {self.time_format!r}"
            )
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise SettingsError(f"--encoding {self.encoding!r} is unknown; try utf-8, cp1252 or cp932") from None

    def column(self, role: str) -> ColumnKey | None:
        """The column asked for in a role; of several targets, the first."""
        if role == "target":
            return next(iter(self.targets), None)
        given: ColumnKey | None = None if role == "op" and self.all_inserts else getattr(self, role)
        return None if given is None else as_column(given)

    @property
    def targets(self) -> list[ColumnKey]:
        given = self.target if isinstance(self.target, tuple | list) else [self.target]
        return [as_column(column) for column in given if column is not None]

    @property
    def all_inserts(self) -> bool:
        return isinstance(self.op, str) and self.op.lower() == "none"

    @property
    def format_name(self) -> str | None:
        name = (self.format or "auto").lower()
        return None if name == "auto" else _FORMAT_ALIASES.get(name, name)

    @property
    def op_words(self) -> dict[str, int]:
        """The delta of each value that `ops` names."""
        words = [word.strip().lower() for word in self.ops.split(",")] if self.ops else []
        return dict(zip(words, (1, -1), strict=False))

    @property
    def missing_words(self) -> list[str]:
        return [word for word in map(str.strip, (self.missing or "").split(",")) if word]

    @property
    def separator(self) -> str | None:
        return None if self.delimiter is None else (DELIMITERS | {"\\t": "\t"}).get(self.delimiter, self.delimiter)

    @property
    def has_header(self) -> bool | None:
        return None if self.header is None else str(self.header).lower() in ("yes", "true")

    @property
    def window_ms(self) -> int | None:
        return None if self.window is None else round(parse_duration(self.window) * 1000)


class Reading(InputSettings, frozen=True):
    """The input settings for one file, with what the rest of a graph's settings ask of it, and notes on it."""

    reads_links: bool = False  # Rows are the states of links, so one may remove a vertex, and a delete needs no weight.
    times: Times = "as asked"
    mappings: tuple[TopicSettings, ...] = ()  # The one that fits the file's fields best is applied to it.
    notes: dict[str, bool] = msgspec.field(default_factory=dict)  # Each with whether the user has been told.

    def note(self, *phrases: str) -> None:
        """Add to the line that says how the file is understood. Nothing is said twice."""
        self.notes.update({phrase: False for phrase in phrases if phrase not in self.notes})

    @property
    def needs_times(self) -> bool:
        return self.times == "needed" or any(given is not None for given in (self.time, self.window, self.speed))


def as_column(given: ColumnKey) -> ColumnKey:
    """Digits are a column's number."""
    text = str(given).strip()
    return (
        given if isinstance(given, int) else int(text) if text.isascii() and text.isdigit() and len(text) < 10 else text
    )
