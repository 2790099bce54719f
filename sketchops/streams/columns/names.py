"""The words that people use for columns and for inserts and deletes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


OP_WORDS = {
    **dict.fromkeys(("+", "insert", "add", "ins", "inserted", "added"), 1),
    **dict.fromkeys(("-", "delete", "del", "remove", "deleted", "removed"), -1),
}
SIGNS = {"1": 1, "+1": 1, "-1": -1, "1.0": 1, "-1.0": -1}
MISSING_WORDS = _words("nan na n/a null none nil true false inf")

OP_NAMES = _words("op ops operation delta")
POSSIBLE_OP_NAMES = _words("action event change type kind update eventtype changetype")
_STATE_NAMES = POSSIBLE_OP_NAMES | _words("state status operstate operstatus linkstate linkstatus")
_DELETED_NAMES = _words("delete deleted isdeleted removed isremoved")
WEIGHT_NAMES = _words("w weight weights value capacity cost bandwidth count amount score rating distance length")
TIME_WORDS = _words("t ts time timestamp date datetime epoch unixts unixtime when created day")
NOT_ID_NAMES = WEIGHT_NAMES | OP_NAMES | _words("comment comments description label note notes remark remarks")

# Best first: where a table has two pairs, the earlier one names the edge.
_END_WORDS = (
    (_words("source src sources"), _words("target dst dest destination tgt trg sink targets")),
    (_words("from"), _words("to")),
    (_words("u"), _words("v")),
    (
        _words("origin orig sender caller follower citing source von quelle origen origem"),
        _words("destination dest receiver recipient callee followee cited cible nach ziel destino"),
    ),
    (_words("start head parent local left first i"), _words("end tail child remote right second j")),
)
_THINGS = _words(
    "node vertex id user person protein gene author account host router switch device site station airport city "
    "endpoint end name entity item page peer member actor character country ip as asn v n"
)
LABEL_WORDS = (_THINGS - {"as", "v", "n", "end"}) | _words(
    "source target src dst origin destination friend neighbor neighbour follower product customer employee manager "
    "hostname system sysname chassis"
)
HEADER_WORDS = (LABEL_WORDS | OP_NAMES | POSSIBLE_OP_NAMES | WEIGHT_NAMES | TIME_WORDS) - {"w", "t"}
# Words that make a pair such as local_interface and remote_interface, or valid_from and valid_to, describe an edge.
DETAIL_WORDS = _words(
    "interface interfaces intf int if iface ifname ifindex ifdescr ports portid slot pin vlan type kind role "
    "status state label x y z"
)
PERIOD_WORDS = _words("valid validity effective active period month week hour since seen gültig gueltig")
_SIDES = (("1", "2"), ("0", "1"), ("a", "b"), ("a", "z"), ("x", "y"), ("u", "v"))
_NOT_AN_END = TIME_WORDS | _words("at port bytes packets lat lon latitude longitude year")
_STATE_PAIRS = ({"i", "d"}, {"a", "d"}, {"create", "delete"}, {"+", "-"})
_FEW_STATES = 6
_OPPOSITES = {"down": "up", "removed": "added", "remove": "add", "drop": "add", "deleted": "created", "leave": "join"}


class EndPair(NamedTuple):
    """Two columns that may be an edge's ends. A lower rank is more certain; `stem` is what the names share."""

    rank: int
    source: int
    target: int
    stem: tuple[str, ...]

    @property
    def is_weak(self) -> bool:
        """Whether the names are like start and end, or node1 and node2, which other pairs of columns have too."""
        return self.rank >= 2 * (len(_END_WORDS) - 1)


def tokens(name: str) -> tuple[str, ...]:
    """`FromNodeId`, `from_node_id` and `From node ID` all give from, node, id."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zD])", " ", unicodedata.normalize("NFKC", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.lower()))


def plain(name: str) -> str:
    return "".join(tokens(name))


def find_name(wanted: str, names: Sequence[str]) -> list[int]:
    """The columns of this name: exact if there are any, else in any letter case and spacing."""
    exact = [i for i, name in enumerate(names) if name == wanted]
    return exact or [i for i, name in enumerate(names) if plain(name) == plain(wanted) != ""]


def states(values: set[str], name: str) -> list[str]:
    """The values of a column that may say whether its row makes an edge or ends one, such as follow and unfollow."""
    if len(values) > _FEW_STATES:
        return []
    if (
        values in _STATE_PAIRS
        or (values <= SIGNS.keys() and any(SIGNS[value] < 0 for value in values))
        or (name in _DELETED_NAMES and values & {"true", "t", "yes", "y", "1"})
        or (name in _STATE_NAMES and values == {"down"})
    ):
        return sorted(values)
    spelled = {tokens(value): value for value in sorted(values)}
    for words, value in spelled.items():
        undone = tuple(_OPPOSITES.get(word) or re.sub(r"^(un|dis)(?=[a-z]{4})", "", word) for word in words)
        if undone != words and undone in spelled:
            return [spelled[undone], value]
    return []


def is_time_name(name: str) -> bool:
    words = tokens(name)
    return plain(name) in TIME_WORDS or bool(TIME_WORDS.intersection(words) - {"t"}) or words[1:][-1:] == ("at",)


def may_name_ids(name: str) -> bool:
    return bool(name) and plain(name) not in NOT_ID_NAMES and not is_time_name(name)


def name_one_thing(first: str, second: str) -> bool:
    """Whether two columns are the ends of one kind of vertex, as source and target, or col1 and col2 are."""
    ours, theirs = ({word for word in tokens(name) if word.isalpha()} - {"id"} for name in (first, second))
    return bool(end_pairs([first, second])) or ours == theirs


def end_pairs(names: Sequence[str]) -> list[EndPair]:
    """The pairs of names that read as the two ends of an edge, best first."""
    starts: dict[tuple[int, tuple[str, ...]], list[int]] = {}
    ends: dict[tuple[int, tuple[str, ...]], list[int]] = {}
    for column, name in enumerate(names):
        for is_end, rank, stem in _readings(name[:100]):
            (ends if is_end else starts).setdefault((rank, stem), []).append(column)
    return sorted(
        EndPair(rank, source, target, stem)
        for (rank, stem), sources in starts.items()
        for source in sources[:2]
        for target in ends.get((rank, stem), [])[:2]
        if source != target
    )


def _readings(name: str) -> list[tuple[bool, int, tuple[str, ...]]]:
    words = _unglued(tokens(name))
    readings: list[tuple[bool, int, tuple[str, ...]]] = []
    for position, word in enumerate(words):
        stem = words[:position] + words[position + 1 :]
        if _NOT_AN_END.intersection(stem):
            continue
        for rank, pair in enumerate(_END_WORDS):
            readings += [(is_end, 2 * rank + bool(stem), stem) for is_end in (False, True) if word in pair[is_end]]
        if stem and _THINGS.issuperset(stem):
            for rank, sides in enumerate(_SIDES, 2 * len(_END_WORDS)):
                readings += [(is_end, rank, stem) for is_end in (False, True) if word == sides[is_end]]
    return readings


def _unglued(words: tuple[str, ...]) -> tuple[str, ...]:
    """Split names that lost their case, such as FROMNODEID and NODEA."""
    if len(words) == 1:
        found = re.fullmatch(
            r"(from|to|source|target|src|dst|dest|start|end)(node|vertex|user|ip|addr)?(id)?", words[0]
        )
        found = found or re.fullmatch(r"(node|vertex|user)([abuv])", words[0])
        if found:
            return tuple(filter(None, found.groups()))
    return words
