"""The `topic` section: an existing input topic, and how its messages map onto events."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args
from urllib.parse import unquote

import msgspec

from sketchops.errors import SettingsError
from sketchops.settings.base import SettingsSection

Format = Literal["json", "debezium", "avro", "protobuf"]
Op = Literal["insert", "delete", "skip", "remove"]
Word = str | int | bool
Words = Word | tuple[Word, ...]
Paths = str | tuple[str, ...]

_INSERT_WORDS = ("insert", "add", "+")
_DELETE_WORDS = ("delete", "del", "remove", "-")
_REGISTRY_URL = re.compile(r"https?://([^/?#@\s]*@)?[\w.:\[\]-]+(/[^\s?#@]*)?")
_TEMPLATE = re.compile(r"\{.*\}")
_SECRET_PROPERTY = re.compile(r"password|secret|user\.info|token$|proxy")


class TopicSettings(SettingsSection, frozen=True, omit_defaults=True):
    """Fields are named by dotted paths, such as `link.ends.0`. Under `debezium` they are columns of the row."""

    name: str | None = None
    format: Format = "json"
    source: str = "u"
    target: Paths = "v"
    op: str | None = None
    weight: str | None = None
    insert: Words = _INSERT_WORDS
    delete: Words = _DELETE_WORDS
    skip: Words = ()
    trust_keys: bool | None = None
    remove: Words = ()
    time: str | None = None
    edge_id: Paths | None = None
    prefix: dict[str, str] = msgspec.field(default_factory=dict)
    registry: str | None = None
    registry_client: dict[str, str] = msgspec.field(default_factory=dict)
    ids: dict[str, Paths] = msgspec.field(default_factory=dict)
    scope: str | None = None
    lowercase: Paths = ()
    missing: Words = ()
    where: dict[str, Words] = msgspec.field(default_factory=dict)
    announcement: str | None = None
    both_ends: bool = False

    def check(self) -> None:
        self._check_ends()
        self._check_paths()
        self._check_registry()
        if "remove" in self.ops_by_word().values() and self.format == "debezium":
            raise SettingsError("topic.remove cannot go with format: debezium, where a row is a link; delete the rows")

    def _check_ends(self) -> None:
        if self.ids and ((self.source, self.target) != ("u", "v") or self.prefix):
            raise SettingsError("topic.ids takes the place of topic.source, target and prefix; give one or the other")
        if self.ids and (not all(self.ids) or not all(self.ids.values())):
            raise SettingsError("topic.ids needs a name and a path for each kind of id, as in user: userId")
        if self.ids and len(self.ends) < 2 and not any(map(has_wildcard, self.ends)):
            raise SettingsError("topic.ids links a message's ids to each other, so it needs at least two paths")
        for key, paths, known in (
            ("prefix", self.prefix, self.ends),
            ("lowercase", self.lowercase_paths, [*self.ends, *filter(None, [self.scope])]),
        ):
            if unknown := sorted(set(paths) - set(known)):
                raise SettingsError(f"topic.{key} names {unknown[0]!r:.100}, which is none of: {', '.join(known)}")
        check_prefixes(self.ends.values())

    def _check_paths(self) -> None:
        named = [path for paths in self.ids.values() for path in _listed(paths)] or [self.source, *self.targets]
        singles = [self.source, self.op, self.weight, self.time, self.scope, self.announcement, *self.edge_id_paths]
        if not self.targets or "" in (*singles, *named, *self.where):
            raise SettingsError("each path in the topic.* settings names a field; one is empty")
        paths = [path for path in (*named, self.op, self.weight) if path is not None]
        if len(set(paths)) < len(paths):
            raise SettingsError("topic.source, target, ids, op and weight must name different fields")
        if wild := next(filter(has_wildcard, filter(None, singles)), None):
            raise SettingsError(f"only topic.target, ids and where can name several fields with *; got {wild!r:.100}")
        if self.edge_id is not None and len(self.edge_id_paths) not in (1, 2):
            raise SettingsError("topic.edge_id is one path, or two: the port of the source and that of the target")
        if len(self.edge_id_paths) == 2 and self.format == "debezium":
            raise SettingsError("with format: debezium, topic.edge_id is the table's primary key; leave it out")
        if self.announces and (self.format == "debezium" or self.ids):
            raise SettingsError(
                "topic.announcement and both_ends need a source and a target, and cannot go with debezium"
            )
        if empty := [path for path, words in self.where.items() if not _listed(words)]:
            raise SettingsError(f"topic.where lists no value for {empty[0]!r:.100}, so no message would be read")

    def _check_registry(self) -> None:
        if self.registry is None:
            if self.format in ("avro", "protobuf") or self.registry_client:
                needs = "topic.registry_client" if self.registry_client else f"topic.format: {self.format}"
                raise SettingsError(f"{needs} needs topic.registry, the URL of the schema registry")
        elif not all(_REGISTRY_URL.fullmatch(url.strip()) for url in self.registry.split(",")):
            # The value is not shown, since it may hold a password.
            raise SettingsError(
                "topic.registry must be http://HOST:PORT or https://HOST:PORT, or several joined by commas; "
                "a login is best given in topic.registry_client, as basic.auth.user.info"
            )

    def __hash__(self) -> int:
        return hash((self.name, self.format, self.source, self.targets))

    def __repr__(self) -> str:
        return f"TopicSettings(name={self.name!r}, trust_keys={self.trust_keys}, {self.meaning()})"

    @property
    def targets(self) -> tuple[str, ...]:
        return _listed(self.target)

    @property
    def edge_id_paths(self) -> tuple[str, ...]:
        return () if self.edge_id is None else _listed(self.edge_id)

    @property
    def lowercase_paths(self) -> tuple[str, ...]:
        return _listed(self.lowercase)

    @property
    def missing_words(self) -> list[str]:
        return [word if isinstance(word, str) else spell_word(word) for word in _listed(self.missing)]

    @property
    def ends(self) -> dict[str, str]:
        """The paths of a message's vertices, in order, each with its prefix."""
        if self.ids:
            return {path: f"{kind}:" for kind, paths in self.ids.items() for path in _listed(paths)}
        return {path: self.prefix.get(path, "") for path in (self.source, *self.targets)}

    @property
    def other_paths(self) -> list[str]:
        """The fields that are named, and hold no vertex."""
        return [
            path
            for path in (
                self.scope,
                self.op,
                self.weight,
                self.time,
                self.announcement,
                *self.edge_id_paths,
                *self.where,
            )
            if path
        ]

    @property
    def link_keys(self) -> list[str]:
        """The keys that are set and need `repeats: replace`."""
        return [
            key
            for key in ("edge_id", "remove", "announcement", "both_ends")
            if getattr(self, key) not in (None, (), False)
        ]

    @property
    def usual_paths(self) -> list[str]:
        """The fields that are read without being named, where a message has them."""
        return ["op"] * (self.op is None) + ["w"] * (self.weight is None and self.has_own_ends)

    @property
    def required_ends(self) -> tuple[str, ...]:
        """Those that every message must have."""
        return () if self.ids else (self.source,) if self.several_targets else (self.source, *self.targets)

    @property
    def announces(self) -> bool:
        """Whether a message is what one end says of a link, and not the link itself."""
        return self.announcement is not None or self.both_ends

    @property
    def has_own_ends(self) -> bool:
        return (self.source, self.target) == ("u", "v") and not self.ids

    @property
    def several_targets(self) -> bool:
        """Whether a message may hold any number of edges, and not exactly one."""
        return bool(self.ids) or not isinstance(self.target, str) or has_wildcard(self.target)

    @property
    def mapped(self) -> bool:
        """Whether messages have another shape than sketchops' own events."""
        return self != TopicSettings(name=self.name, trust_keys=self.trust_keys)

    @property
    def keys_trusted(self) -> bool:
        """Whether a record's own key is taken to keep each edge in one partition. A mapped feed has keys of its own."""
        return self.mapped if self.trust_keys is None else self.trust_keys

    def meaning(self) -> dict[str, object]:
        """The settings that change what a message means, where they are not at their defaults.

        Snapshots store this, so it says that there is a registry, but has neither its address nor its credentials.
        """
        ours, defaults = (
            msgspec.structs.asdict(topic) | {op: sorted(set(topic._words(op))) for op in get_args(Op)}
            for topic in (self, TopicSettings())
        )
        ours |= {"name": None, "trust_keys": None, "registry": self.registry and "http://any", "registry_client": {}}
        meaning = {name: value for name, value in ours.items() if value != defaults[name]}
        # The order of the kinds counts, and a JSON object has none.
        return meaning | ({"ids": list(self.ids.items())} if self.ids else {})

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "TopicSettings":
        """From the keys of the section, as Python values."""
        try:
            return msgspec.convert(keys, cls)
        except msgspec.ValidationError as error:
            raise SettingsError(f"in the mapping: {error}") from None

    @classmethod
    def from_meaning(cls, meaning: dict[str, Any]) -> "TopicSettings":
        return cls.of(meaning | {"ids": dict(meaning.get("ids", ()))})

    def secrets(self) -> list[str]:
        """The registry's credentials, in each form in which an error could show them."""
        values = [value for name, value in self.registry_client.items() if _SECRET_PROPERTY.search(name)]
        values += re.findall(r"//([^/@]+)@", ",".join((self.registry or "", *values)))
        passwords = [value.partition(":")[2] for value in values if "://" not in value]
        return [form for value in (*values, *passwords) if value for form in (value, unquote(value))]

    def ops_by_word(self) -> dict[str, Op]:
        """What each op word does. The words are spelled as `spell_word` does."""
        words: dict[Op, list[str]] = {op: self._words(op) for op in get_args(Op)}
        if set(words["delete"]) == set(_DELETE_WORDS):  # The defaults give way, so that `remove: remove` is enough.
            words["delete"] = [word for word in words["delete"] if word not in words["remove"]]
        ops: dict[str, Op] = {}
        for op in words:
            for word in words[op]:
                if ops.setdefault(word, op) != op:
                    raise SettingsError(f"the word {word!r} is in both topic.{ops[word]} and topic.{op}")
        return ops

    def _words(self, op: Op) -> list[str]:
        return spell_words(getattr(self, op))


def with_mapped_default(sketch: Mapping[str, Any]) -> dict[str, Any]:
    """Other people's feeds repeat themselves, so with a mapping `repeats` is replace, unless these keys rule it out."""
    ruled_out = sketch.get("weight_ratio") is not None or sketch.get("fold") == "always"
    return dict(sketch) if ruled_out else {"repeats": "replace", **sketch}


def check_prefixes(prefixes: Iterable[str]) -> None:
    if template := next(filter(_TEMPLATE.search, prefixes), None):
        raise SettingsError(
            f"the prefix {template!r:.100} is plain text, so no field's value is put in it; "
            "to keep tenants apart, name that field in topic.scope"
        )


def _listed(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, tuple | list) else (given,)


def spell_words(words: Words) -> list[str]:
    return [spell_word(word) for word in _listed(words)]


def has_wildcard(path: str) -> bool:
    return "*" in path.split(".")


def spell_word(word: Word) -> str:
    """One spelling for `"UP"` and `"up"`, for `1` and `"1"`, and for `true` and `"true"`."""
    return str(word).strip().lower()
