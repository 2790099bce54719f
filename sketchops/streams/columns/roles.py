"""Decides which column plays which role, from flags, names and a sample, and stops where that is not safe."""

from __future__ import annotations

import difflib
import shlex
from collections.abc import Sequence

from sketchops.settings.input import Reading, as_column
from sketchops.settings.topic import TopicSettings
from sketchops.streams.columns import evidence
from sketchops.streams.columns import names as vocabulary
from sketchops.streams.columns.evidence import Texts, kind_of
from sketchops.streams.columns.names import OP_WORDS, SIGNS
from sketchops.streams.mapping.tables import column_of_path, fitting_mapping, lacking_fields
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.table import FileTable

ROLES = ("source", "target", "op", "weight", "time", "edge_id")
LISTS_ADVICE = "set --format adjlist if each row is a vertex and its neighbours"

_NAME_THE_ENDS = "name the two ends with --source and --target"
_MATRIX_ADVICE = "set --format matrix if the rows are those of a matrix"
_LONG_SAMPLE = 100


def choose_columns(names: Sequence[str] | None, sample: Sequence[Texts], reading: Reading) -> FileTable:
    """A table with no rows yet. `sample` has the first cells of each column, and `names` is None without a header."""
    if names is not None and reading.mappings:
        fields = _as_fields(names, reading)
        if topic := fitting_mapping(reading, lambda path: bool(column_of_path(path, fields))):
            return _as_mapped(topic, fields, reading)
    return _Chooser(names, sample, reading).choose()


def _as_fields(names: Sequence[str], reading: Reading) -> list[str]:
    """The names, spelt as the mappings spell them. A warehouse may export `userId` as `USER_ID`."""
    paths = [path for topic in reading.mappings for path in (*topic.ends, *topic.other_paths, *topic.usual_paths)]
    wanted = dict.fromkeys(name for path in paths for name in (path.partition(".")[0], path) if "*" not in name)
    spelt = {
        column: name for name in wanted for column in vocabulary.find_name(name, names) if names[column] not in wanted
    }
    return [spelt.get(column, name) for column, name in enumerate(names)]


def _as_mapped(topic: TopicSettings, names: Sequence[str], reading: Reading) -> FileTable:
    columns = {path: column_of_path(path, names) for path in (*topic.ends, *topic.other_paths, *topic.usual_paths)}
    if lacking := [path for path in topic.other_paths if columns[path] is None]:
        raise FormatError(lacking_fields(lacking))
    if twice := [name for name in columns.values() if name and names.count(name) > 1]:
        raise FormatError(f"more than one column is named {shown(twice[0])}")
    absent = [f"it has no column for {shown(path)}" for path in topic.ends if columns[path] is None]
    reading.note("read with the mapping", *absent)
    ends = [name for path in topic.ends if (name := columns[path])]
    positions = {name: names.index(name) for name in columns.values() if name}
    return FileTable(columns=positions, ends=ends, mapping=topic, time_name=topic.time or "")


def flag_of(role: str) -> str:
    return "--" + role.partition(" ")[0].replace("_", "-")


class _Chooser:
    def __init__(self, names: Sequence[str] | None, sample: Sequence[Texts], reading: Reading) -> None:
        self.names, self.sample, self.reading = names, sample, reading
        self.values = [{cell.lower() for cell in column if cell} for column in sample]
        self.roles: dict[str, int] = {}
        self.remarks: list[str] = []
        self.not_ends: list[int] = []
        self.ends_given = reading.source is not None and reading.target is not None

    def choose(self) -> FileTable:
        for role in ROLES:
            if (given := self.reading.column(role)) is not None:
                self._assign(role, self._locate(flag_of(role), given))
        for number, given in enumerate(self.reading.targets[1:], 2):
            self._assign(f"target {number}", self._locate("--target", given))
        if self.names is not None and not self.ends_given:
            self._ends_by_name(self.names)
        if "op" not in self.roles and not self.reading.all_inserts:
            self._find_op()
        if (self.reading.needs_times or self.reading.times == "wanted") and "time" not in self.roles:
            self._find_time()
        self._ends_by_position()
        self._check_ids(self.roles["source"], self.roles["target"])
        ends = ["source", *(role for role in self.roles if role.startswith("target"))]
        prefixes = self._prefixes(ends)
        for end in ends[1:]:
            if prefixes.get("source", "") == prefixes.get(end, "") == "":
                self._check_id_spaces(self.roles["source"], self.roles[end])
        if "op" in self.roles:
            self._check_op_values(self.roles["op"])
        elif not self.reading.all_inserts:
            self._look_for_hidden_ops()
        roles = [role for role in dict.fromkeys((*ends, *ROLES)) if role in self.roles]
        self.reading.note(*(f"{role} = {self._label(self.roles[role])}" for role in roles))
        unused = [i for i in self._free() if i != self.roles.get("sign") or self.names]
        if 0 < len(unused) <= 3:
            self.reading.note("not used: " + ", ".join(map(self._label, unused)))
        self.reading.note(*self.remarks)
        time_name = self.names[self.roles["time"]] if self.names and "time" in self.roles else ""
        return FileTable(columns=self.roles, ends=ends, prefixes=prefixes, time_name=time_name)

    def _prefixes(self, ends: list[str]) -> dict[str, str]:
        prefixes, role_of = {}, {self.roles[end]: end for end in ends}
        for given, text in self.reading.prefix.items():
            if (column := self._locate("--prefix", as_column(given))) not in role_of:
                raise FormatError(f"--prefix names {self._label(column)}, which is not the source or a target")
            prefixes[role_of[column]] = text
        return prefixes

    def _doubt(self, doubt: str, cure: str) -> None:
        """Stop, unless the user has named both ends, and so has looked at the file."""
        if not self.ends_given:
            raise FormatError(f"{doubt}; {cure}")
        self.remarks.append(doubt)

    def _label(self, column: int) -> str:
        return shown(self.names[column]) if self.names and self.names[column] else f"column {column + 1}"

    def _plain_name(self, column: int) -> str:
        return vocabulary.plain(self.names[column]) if self.names else ""

    def _free(self) -> list[int]:
        """Columns with no role yet, leaving out those that are empty or have no name in a header."""
        taken = {column for role, column in self.roles.items() if role != "sign"}
        return [i for i, filled in enumerate(self.names or self.values) if filled and i not in taken]

    def _has_spare_column(self) -> bool:
        return len(self._free()) + ("source" in self.roles) + ("target" in self.roles) > 2

    def _listing(self) -> str:
        if self.names:
            return "the columns are " + ", ".join(map(shown, self.names[:20]))
        return "the first row is " + ", ".join(shown(column[0]) for column in self.sample[:20] if column)

    def _assign(self, role: str, column: int) -> None:
        for other, taken in self.roles.items():
            if taken == column:
                raise FormatError(f"{flag_of(other)} and {flag_of(role)} both name {self._label(column)}")
        self.roles[role] = column

    def _locate(self, flag: str, given: str | int) -> int:
        if isinstance(given, int):
            if given > len(self.sample):
                raise FormatError(f"{flag} {given} is past the last of {len(self.sample)} columns; {self._listing()}")
            return given - 1
        found = vocabulary.find_name(given, self.names or [])
        if self.names is None and (flag, given) == ("--weight", "weight"):
            found = [i for i, cells in enumerate(self.sample) if kind_of(cells) == "attributes"][:1]
        if len(found) > 1:
            raise FormatError(f"more than one column is named {shown(given)}; give {flag} its number")
        if found:
            return found[0]
        if self.names is None:
            raise FormatError(f"no header names {shown(given)}; give {flag} a column number ({self._listing()})")
        close = difflib.get_close_matches(given, self.names, 1)
        hint = f"did you mean {shown(close[0])}?" if close else self._listing()
        raise FormatError(f"{flag} names {shown(given)}, but no column has that name; {hint}")

    def _ends_by_name(self, names: Sequence[str]) -> None:
        free, pairs = self._free(), vocabulary.end_pairs(names)
        if not self.roles.keys() & {"source", "target"}:
            pairs, self.not_ends = evidence.named_ends(names, self.sample)
        sources, targets = ([self.roles[end]] if end in self.roles else free for end in ("source", "target"))
        pairs = [pair for pair in pairs if pair.source in sources and pair.target in targets]
        if len(pairs) > 1 and pairs[0].rank == pairs[1].rank:
            raise FormatError(f"more than one pair of columns may be the edge; {_NAME_THE_ENDS} ({self._listing()})")
        if not pairs:
            labels = " and ".join(map(self._label, self.not_ends[:2]))
            self.remarks += [f"{labels} describe the edges, and are not read as ends (see --source)"] * bool(labels)
            return
        _, source, target, stem = pairs[0]
        self.roles |= {"source": source, "target": target}
        # Names such as old_from or left are weak evidence, where other columns hold the same ids at both ends.
        is_weak = pairs[0].is_weak or not vocabulary.LABEL_WORDS.issuperset(stem)
        if is_weak and (rival := evidence.rival_ends(self._id_columns(), self.sample)):
            doubt = f"{' and '.join(map(self._label, rival))} may be the ends instead"
            if not evidence.look_like_ends(self.sample[source], self.sample[target]):
                named = f"{self._label(source)} and {self._label(target)}"
                raise FormatError(f"{named} are named like ends, but {doubt}; {_NAME_THE_ENDS}")
            self.remarks.append(f"{doubt} (see --source)")
        elif vocabulary.DETAIL_WORDS.intersection(stem) and len(self._id_columns()) > 1:
            self.remarks.append(f"if {self._label(source)} only describes the edge, {_NAME_THE_ENDS}")

    def _id_columns(self) -> list[int]:
        free = [i for i in self._free() if i not in self.not_ends]
        return [i for i in free if not self.names or vocabulary.may_name_ids(self.names[i])]

    def _ends_by_position(self) -> None:
        missing, free = [role for role in ("source", "target") if role not in self.roles], self._id_columns()
        if len(free) < len(missing):
            raise FormatError(
                f"an edge needs two columns of ids, but {self._listing()}; "
                "set --delimiter if the separator was missed, or --source and --target"
            )
        if len(missing) == 2 and len(free) <= 4 and (cure := self._other_reading(free)):
            raise FormatError(f"cannot tell which columns are the edge; {cure} ({self._listing()})")
        if len(free) > len(missing) > 0 and not (len(missing) == 2 and self._first_two_are_ends(free)):
            cure = _NAME_THE_ENDS
            if len(free) > 2 and {kind_of(self.sample[i]) for i in free[1:]} == {"number"}:
                cure += f", or {_MATRIX_ADVICE}" * (len(free) > 4 or evidence.is_matrix([self.sample[i] for i in free]))
            if self.names is None and len(free) > 4 and evidence.are_distinct(self.sample[0]):
                cure += f", or {LISTS_ADVICE}"
            if self.names is None and len(self.sample[0]) == 2 and len(free) > 6:
                cure = "if one row holds the sources and the other the targets, save each edge as a row"
            raise FormatError(f"cannot tell which columns are the edge; {cure} ({self._listing()})")
        self.roles |= zip(missing, free, strict=False)

    def _first_two_are_ends(self, free: list[int]) -> bool:
        """They are in `u v weight time`, and not in `time u v` or `u label v`."""
        first, second = (kind_of(self.sample[i]) for i in free[:2])
        others = [i for i in free[2:] if not vocabulary.states(self.values[i], "") and self.values[i] != {"-"}]
        if any(kind_of(self.sample[i]) in ("text", "address") for i in others) or "date" in (first, second):
            return False
        if first == second != "number":
            return True
        third_is_no_id = not evidence.are_integers(self.sample[free[2]]) or self._holds_times(free[2])
        are_alike = first == second and self._holds_times(free[0]) == self._holds_times(free[1])
        return self.names is None and len(free) <= 4 and (third_is_no_id or are_alike)

    def _other_reading(self, free: list[int]) -> str | None:
        """The cure, if a few columns are likely a matrix, `op u v`, `row u v` or `u port v port`.

        Where they only may be, a remark says so.
        """
        columns = us, vs, *more = [self.sample[i] for i in free]
        if evidence.is_matrix(columns):
            return f"{_MATRIX_ADVICE}, or {_NAME_THE_ENDS}"
        has_third = self.names is None and bool(more) and evidence.are_integers(more[0])
        if has_third and not self._holds_times(free[2]) and (cure := self._shifted_reading(free)):
            return cure
        if not has_third and len(us) > 1 and evidence.are_integers(us) and evidence.are_distinct(us):
            has_spare, cure = self._has_spare_column(), f"if {self._label(free[0])} is a row number, {_NAME_THE_ENDS}"
            if has_spare and self.names and evidence.numbers_the_rows(us, vs, unless_closed=True):
                return cure
            self.remarks += [cure] * (has_spare or kind_of(vs) != "number")
        self.remarks += [_MATRIX_ADVICE] * (self.names is None and evidence.may_be_matrix(columns))
        return None

    def _shifted_reading(self, free: list[int]) -> str | None:
        """For a table without a header whose third column holds integers, which may be ids."""
        (us, vs, ws), (first, second, third) = (self.sample[i] for i in free[:3]), (i + 1 for i in free[:3])
        if self.values[free[0]] <= {"0", "1", "-1", "+1"} and not self.reading.all_inserts:
            edges = set(map(frozenset, zip(vs, ws, strict=True)))
            is_tiny = self.values[free[0]] == {"0", "1"} and len(edges) == len(us) < evidence.FEW_ROWS
            if not (is_tiny or self.values[free[2]] == {"1"}):
                return f"set --op {first} --ops INSERT,DELETE if it holds ops such as 1,0, or {_NAME_THE_ENDS}"
        cure = f"if column {first} is a time or a row number, set --source {second} --target {third}"
        is_apart = not evidence.share_vertices(us, vs)
        is_likely = evidence.are_integers(vs) and evidence.first_is_no_end(us, vs, ws)
        is_doubtful = len(us) < evidence.FEW_ROWS or evidence.are_distinct(us)
        is_doubtful |= len(set(ws)) > 2 and (is_apart or evidence.look_like_ends(vs, ws))
        if not is_likely and is_apart and len(free) > 3 and evidence.look_like_ends(us, ws):
            cure, is_likely = f"if column {second} is a port, set --source {first} --target {third}", not {*us} & {*vs}
            self.remarks.append(cure)
        elif is_doubtful and kind_of(us) == "number":
            self.remarks.append(cure)
        return f"{cure}, and if not, --source {first} --target {second}" if is_likely else None

    def _check_ids(self, source: int, target: int) -> None:
        """A cell may be a list. And in `(1, 2)` or `1 2;` a mark sticks to one end, so a vertex would get two names."""
        sources, targets = ([cell for cell in self.sample[end] if cell] for end in (source, target))
        cure = f"or if each cell is one id, {_NAME_THE_ENDS}"
        for column, cells, others in ((target, targets, sources), (source, sources, targets)):
            cell, is_likely = evidence.list_among(cells, others) or ("", False)
            if is_likely:
                doubt = f"{self._label(column)} seems to hold lists of vertices, such as {shown(cell)}"
                self._doubt(doubt, f"save each edge as a row of its own, or {LISTS_ADVICE}, {cure}")
            elif cell:
                self.remarks.append(f"{shown(cell)} is read as one id, not as a list (see --format adjlist)")
        if len(sources) < 2 or len(targets) < 2:
            return
        unclosed = "".join(opening for opening, closing in ("()", "[]", "{}") if closing not in sources[0])
        signs = "+-" if {cell[0] for cell in sources} == {"+", "-"} else ""
        # A list's last row may have no mark.
        for marked, others, at, marks in (
            (sources, targets, 0, unclosed + signs),
            (sources, targets, -1, ":;,"),
            (targets[:-1] if len(targets) > 2 else targets, sources, -1, ";,"),
        ):
            if all(cell[at] in marks for cell in marked) and not any(cell[at] in marks for cell in others):
                doubt = f"{shown(marked[0][at])} sticks to the ids of one end, as in {shown(marked[0])}"
                self._doubt(doubt, f"take it out of the file, {cure}")

    def _check_id_spaces(self, source: int, target: int) -> None:
        """Columns such as userId and itemId may each number their own things from 1."""
        if not self.names or vocabulary.name_one_thing(self.names[source], self.names[target]):
            return
        us, vs = ({cell for cell in self.sample[end] if cell.isdigit()} for end in (source, target))
        if us & vs or (us and vs and len(self.sample[source]) >= _LONG_SAMPLE):
            example = shlex.quote(f"{self.names[source] or source + 1}={self._plain_name(source) or 'u'}:")
            self.remarks.append(
                f"a number that is in both {self._label(source)} and {self._label(target)} is one vertex; "
                f"if they number different things, set --prefix {example}"
            )

    def _find_op(self) -> None:
        free = self._free() if self._has_spare_column() else []
        found = [i for i in free if self._plain_name(i) in vocabulary.OP_NAMES] or list(filter(self._holds_ops, free))
        if len(found) > 1:
            labels = " and ".join(map(self._label, found))
            raise FormatError(f"{labels} may each say insert or delete; name one with --op")
        if found:
            self.roles["op"] = found[0]
        elif self.reading.ops is not None:
            raise FormatError(f"no column holds the values of --ops; name it with --op ({self._listing()})")

    def _holds_ops(self, column: int) -> bool:
        values, words = self.values[column], self.reading.op_words or OP_WORDS
        cells = [cell.lower() for cell in self.sample[column]]
        if self._plain_name(column) in vocabulary.POSSIBLE_OP_NAMES and values.intersection(words) - {"-"}:
            return True
        if 2 * sum(cell in words for cell in cells) < len(cells) or not cells:
            return False
        if self.reading.ops is not None:
            return values <= words.keys()
        if values.intersection(words) <= {"+", "-"}:
            # Anywhere but first, a dash may mean no value, and plus and minus may be friend and foe.
            return column == 0
        return values.intersection(words) != {"del"}  # Delhi.

    def _check_op_values(self, column: int) -> None:
        if self.reading.ops is None and {"0"} <= self.values[column] <= {"0", "1"}:
            raise FormatError(f"{self._label(column)} holds 0 or 1; say which inserts with --ops 1,0 or --ops 0,1")

    def _look_for_hidden_ops(self) -> None:
        for column in self._free():
            values = self.values[column]
            if states := vocabulary.states(values, self._plain_name(column)):
                ops = "1,-1" if values <= SIGNS.keys() else "INSERT,DELETE"
                self._doubt(
                    f"{self._label(column)} holds {' and '.join(map(shown, states))}, and is not read as inserts and "
                    "deletes without --op",
                    f"set --op {column + 1} --ops {ops} if it means those, or --op none if not",
                )
            elif values and (values <= SIGNS.keys() or values in ({"up"}, {"+"})) and not self.ends_given:
                self.roles.setdefault("sign", column)

    def _find_time(self) -> None:
        found = [i for i in self._free() if self.names and vocabulary.is_time_name(self.names[i])]
        if not found and self._has_spare_column():
            found = list(filter(self._holds_times, self._free()))
        if len(found) == 1:
            self.roles["time"] = found[0]
        elif found or self.reading.needs_times:
            flag = "--window" if self.reading.window is not None else "--speed" if self.reading.speed else "--ttl"
            raise FormatError(f"{flag} needs the events' times; name their column with --time ({self._listing()})")

    def _holds_times(self, column: int) -> bool:
        cells = self.sample[column]
        return kind_of(cells) == "date" or (bool(cells) and all(map(evidence.EPOCH.fullmatch, cells)))
