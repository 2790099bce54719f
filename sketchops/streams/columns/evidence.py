"""What a sample's values say about which columns are the ends of the edges. Vertices recur at both ends."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations, pairwise

from sketchops.streams.columns import names as vocabulary
from sketchops.streams.columns.names import MISSING_WORDS, EndPair

Texts = Sequence[str]

EPOCH = re.compile(r"1\d{9}(\d{3})?(\.\d+)?")
_KINDS = {
    "address": re.compile(r"\d+(\.\d+){3}$"),
    "date": re.compile(
        r"(?i)\d{1,4}[-/.]\d\d?[-/.]\d{2,4}($|[T ]\d)|(19|20)\d\d(\d{4}T\d{4}|[-/](\d\d?|q\d)$)|\d\d?/(19|20)\d\d$"
        r"|\d\d?:\d\d(:\d\d\S*)?( ?[ap]m)?$"
        r"|(\w{3}, )?(\d\d?[- ])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]\d"
    ),
    "number": re.compile(r"(?i)[+-]?(\d[\d.,]*|\.\d+)(e[+-]?\d+)?$"),
    "attributes": re.compile("{"),
}
_BRACKETED_LIST = re.compile(r"""(?s)(c|array|list)?[\[{(]\s*(['"].*|.*[,\s].*|\d*)[\]})]""")
_DIGITS = re.compile(r"\d+")
FEW_ROWS = 10


def kind_of(cells: Texts) -> str:
    """`empty`, `text` or one of `_KINDS`, going by most of the filled cells."""
    filled = _filled(cells)
    if not filled:
        return "text" if any(cells) else "empty"
    fitting = (kind for kind, shape in _KINDS.items() if sum(map(bool, map(shape.match, filled))) >= 0.75 * len(filled))
    return next(fitting, "text")


def are_integers(cells: Texts) -> bool:
    return bool(cells) and all(cell.isascii() and cell.isdigit() and len(cell) < 20 for cell in cells)


def are_distinct(cells: Texts) -> bool:
    return len(set(cells)) == len(cells)


def is_counter(cells: Texts) -> bool:
    return are_integers(cells) and all(int(b) == int(a) + 1 for a, b in pairwise(cells))


def share_vertices(first: Texts, second: Texts) -> bool:
    """Whether a fair part of the two columns' values occurs in both."""
    ours, theirs = set(first) - {""}, set(second) - {""}
    return len(ours & theirs) >= max(2, 0.3 * len(ours | theirs))


def look_like_ends(us: Texts, vs: Texts) -> bool:
    """Whether the columns hold the same names, though hardly ever in one row."""
    return len({*us, *vs}) > 2 and kind_of(us) != "date" and share_vertices(us, vs) and _loops(us, vs) <= len(us) / 20


def named_ends(names: Sequence[str], sample: Sequence[Texts]) -> tuple[list[EndPair], list[int]]:
    """The pairs of names that may be the ends, best first, and the columns of pairs that only describe an edge."""
    pairs = vocabulary.end_pairs(names)
    kept: list[EndPair] = []
    set_aside: list[int] = []
    for pair in pairs:
        others = [i for i, name in enumerate(names) if i not in pair[1:3] and vocabulary.may_name_ids(name)]
        has_rival = (
            any({*other[1:3]} <= {*others} and not _is_detail(other) for other in pairs)
            or sum(not vocabulary.LABEL_WORDS.isdisjoint(vocabulary.tokens(names[i])) for i in others) >= 2
            or rival_ends(others, sample) is not None
        )
        if pair.rank and len(others) >= 2 and (_is_period(pair, sample, has_rival) or (_is_detail(pair) and has_rival)):
            set_aside += pair[1:3]
        else:
            kept.append(pair)
    return kept, set_aside


def rival_ends(columns: Sequence[int], sample: Sequence[Texts]) -> tuple[int, int] | None:
    return next(((a, b) for a, b in combinations(columns[:20], 2) if look_like_ends(sample[a], sample[b])), None)


def list_among(cells: Texts, others: Texts) -> tuple[str, bool] | None:
    """A cell that may be a list of ids, where `others` are plain ids, and whether it likely is one.

    A name such as `Paris, TX` or `New York` is unlikely to be.
    """
    if any(map(_BRACKETED_LIST.fullmatch, others)):
        return None
    known, marks = {*cells, *others}, set(",;| ").difference(*others)
    shapes = {_DIGITS.sub("0", other) for other in others if _DIGITS.search(other)}
    odd = [cell for cell in dict.fromkeys(cells) if re.search(r"[\s,;|]|[\]})]$", cell)]
    lists, packed = [], sum(bool(re.search(r"[;|]|,\S", cell)) for cell in odd)
    for cell in odd:
        items = re.split(r"\s*[,;|]\s*" if re.search("[,;|]", cell) else r"\s+", cell)
        is_marked = not (marks - {" "}).isdisjoint(cell)
        is_packed = ", " not in cell and (len(items) > 2 or packed > 1)  # One `a,b` alone may well be a name.
        are_ids = not marks.isdisjoint(cell) and all(_DIGITS.sub("0", item) in shapes for item in items)
        if are_ids or _BRACKETED_LIST.fullmatch(cell) or (is_marked and not known.isdisjoint(items)):
            return cell, True
        if (len(known.intersection(items)) > 1 or (is_marked and is_packed)) and cell not in others:
            lists.append(cell)
    first = next(iter(lists or [cell for cell in odd if not marks.isdisjoint(cell)]), None)
    return None if first is None else (first, len(lists) >= len(cells) / 10)


def is_matrix(columns: Sequence[Texts]) -> bool:
    """Whether the cells are entries rather than ids: only 0 and 1, or many zeros, or fractions at both ends."""
    if len(columns[0]) < 2 or any(kind_of(column) != "number" for column in columns):
        return False
    zeros = [sum(not cell.strip("0.e+") for cell in column) for column in columns]
    if all(re.fullmatch(r"[01](\.0*(e\+0+)?)?", cell) for column in columns for cell in column):
        return any(zeros[2:]) or (len(columns) * len(columns[0]) > 4 and _loops(*columns[:2]) > 0)
    has_fractions = any(re.match(r"0[.,]\d*[1-9]", cell) for column in columns[:2] for cell in column)
    return (has_fractions and any(zeros)) or (any(zeros[2:]) and 3 * sum(zeros) >= len(columns) * len(columns[0]))


def may_be_matrix(columns: Sequence[Texts]) -> bool:
    """Whether a table of numbers is too small to show that it is none. Two columns need loops or many zeros too."""
    if not 1 < len(columns[0]) < FEW_ROWS or any(kind_of(column) != "number" for column in columns):
        return False
    zeros = [sum(not cell.strip("0.e+") for cell in column) for column in columns]
    return len(columns) > 2 or _loops(*columns) > 0 or (all(zeros) and sum(zeros) >= len(columns[0]))


def numbers_the_rows(first: Texts, second: Texts, *, unless_closed: bool) -> bool:
    """Whether the first column is likely the number of its row, and no path or tree that is listed in order."""
    if not (are_integers(first) and are_distinct(first)) or len(first) < 3:
        return False
    us, vs = list(map(int, first)), list(map(int, second)) if are_integers(second) else []
    is_closed = bool(vs) and not _loops(first, second) and min(us) - 1 <= min(vs) <= max(vs) <= max(us) + 1
    if vs[:-1] == [u + 1 for u in us[:-1]] or (is_closed and (unless_closed or len(us) < FEW_ROWS)):
        return False
    is_orderly = us in (sorted(us), sorted(us, reverse=True)) or max(us) - min(us) < len(us)
    return is_counter(first) or (is_orderly and len(us) >= FEW_ROWS)


def first_is_no_end(first: Texts, second: Texts, third: Texts) -> bool:
    """Whether rows whose second and third cells are integers are likely `time u v` or `row u v`, not `u v weight`."""
    if not are_integers(first):
        return sum("." in cell for cell in first) > len(first) / 3
    stands_apart = len(set(first) & set(second)) < 0.2 * min(len(set(first)), len(set(second)))
    # A weight equals the id beside it by chance. The two ends of an edge hardly ever do.
    counts, rows = Counter(third), len(first)
    by_chance = sum(counts[cell] for cell in second) / rows
    are_ends = share_vertices(second, third) and _loops(second, third) <= max(by_chance / 4, rows / 200)
    is_time = are_ends and ((stands_apart and rows >= 5) or (by_chance >= 8 and _loops(first, second) > 2))
    return is_time or numbers_the_rows(first, second, unless_closed=False)


def _filled(cells: Texts) -> list[str]:
    return [cell for cell in cells[:200] if cell and cell.lower() not in MISSING_WORDS]


def _loops(first: Texts, second: Texts) -> int:
    return sum(a == b != "" for a, b in zip(first, second, strict=False))


def _is_detail(pair: EndPair) -> bool:
    return not vocabulary.DETAIL_WORDS.isdisjoint(pair.stem)


def _is_period(pair: EndPair, sample: Sequence[Texts], has_rival: bool) -> bool:
    """Whether the pair says from when to when. Plain numbers count only if other columns can be the ends."""
    starts, ends = sample[pair.source], sample[pair.target]
    if vocabulary.PERIOD_WORDS.intersection(pair.stem) or kind_of(starts) == "date":
        return True
    spans = [(a, b) for a, b in zip(starts, ends, strict=False) if _filled([b])]
    if not spans or not all(re.fullmatch(r"\d+(\.\d+)?", cell) for span in spans for cell in span):
        return False
    are_times = all(EPOCH.fullmatch(a) or re.fullmatch(r"(19|20)\d\d(\d{4})?", a) for a, _ in spans)
    return (are_times or (pair.is_weak and has_rival)) and all(float(a) <= float(b) for a, b in spans)
