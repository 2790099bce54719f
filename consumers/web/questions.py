"""The lookups, in the one form that the command line, HTTP and the page share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sketchops.errors import InputError, UnavailableError
from sketchops.settings.answers import AnswerSettings

if TYPE_CHECKING:
    from sketchops.queries.result import Result
    from sketchops.sketch.links import LinkTable
    from sketchops.sketch.tags import Tagging
    from sketchops.sketch.view import GraphView

# For each lookup, the names of its vertex parameters. `cut` repeats its one parameter.
PARAMETERS = {
    "component": ("vertex",),
    "connected": ("u", "v"),
    "path": ("u", "v"),
    "min-cut": ("u", "v"),
    "cut": ("side",),
    "outages": (),
    "what-if": (),
    "bridges": (),
    "cut-vertices": (),
    "at-risk": (),
    "degrees": (),
    "groups": (),
}
# Those whose answer is a list, of which `limit` items are given.
LISTS = ("component", "outages", "what-if", "bridges", "cut-vertices", "at-risk", "degrees", "groups")
_ABOUT_LINKS = ("path", "min-cut", "cut", "what-if", "bridges")
DEFAULT_PAGE = 100


@dataclass(frozen=True)
class Question:
    kind: str
    vertices: tuple[str, ...]
    offset: int = 0
    limit: int = DEFAULT_PAGE
    without: tuple[str, ...] = ()
    without_edges: tuple[tuple[str, str], ...] = ()
    without_links: tuple[str, ...] = ()
    tag: str | None = None

    def __post_init__(self) -> None:
        from sketchops.core.ids import id_text, tag_text

        for vertex in (*self.vertices, *self.without, *(end for pair in self.without_edges for end in pair)):
            id_text(vertex)
        if self.tag is not None and tag_text(self.tag) and self.kind != "groups":
            raise InputError("--tag is for `lookup groups`")
        wanted = len(PARAMETERS[self.kind])
        if self.kind == "cut" and not self.vertices:
            raise InputError("cut takes the vertices on one side of the cut, and got none")
        if self.kind == "what-if" and (self.vertices or not self.assumes_down):
            raise InputError(
                "what-if takes the vertices and links that are down: --without V, --without-edge U V and "
                "--without-link ID, or over HTTP without=V, without_edge=U&without_edge=V and without_link=ID"
            )
        if self.kind == "outages" and self.assumes_down:
            raise InputError("outages lists what is down now; to assume that something is down, ask what-if")
        if self.kind != "cut" and len(self.vertices) != wanted:
            count = ("no vertex", "one vertex", "two vertices")[wanted]
            raise InputError(f"{self.kind} takes {count}, got {len(self.vertices)}")

    @property
    def assumes_down(self) -> bool:
        return bool(self.without or self.without_edges or self.without_links)

    def answer(
        self,
        view: GraphView,
        answers: AnswerSettings | None = None,
        table: LinkTable | None = None,
        tags: Tagging | None = None,
    ) -> dict[str, Any]:
        """`view` is of the whole graph, and `table` has its links. The hubs that `answers` names are left out here."""
        from msgspec.structs import replace

        from sketchops.queries.assumption import Assumption
        from sketchops.queries.degrees import without_hubs
        from sketchops.queries.named_links import AboutLinks
        from sketchops.queries.what_if import what_if

        if self.kind == "outages":
            return {"unavailable": "outages come from the history of a live graph; `sketchops aggregate` keeps them"}
        answers = replace(answers or AnswerSettings(), list_limit=self.limit)
        live = table.live_links() if table and (self.without_links or self.kind in _ABOUT_LINKS) else None
        down = Assumption.of(self.without, self.without_edges, self.without_links, live)
        try:
            down.check(view)
            seen = view if self.kind == "degrees" else without_hubs(view, answers)
            if self.kind == "what-if":
                result: Result = what_if(seen, down, answers)
            else:
                seen = down.applied_to(seen) if down else seen
                result = self._result(seen, answers, tags)
            fields = (result._with_links(down.links_left()) if isinstance(result, AboutLinks) else result).to_json()
        except UnavailableError as error:
            return {"unavailable": str(error)}
        hints = self._hints(view, seen, fields.get("unknown", []))
        return hints | fields | hints  # They come first, where a reader will not miss them.

    def _result(self, view: GraphView, answers: AnswerSettings, tags: Tagging | None) -> Result:
        from sketchops.queries import at_risk, bridges, cut_vertices, degrees, groups, lookups, path

        match self.kind:
            case "component":
                return lookups.component_of(groups.ViewGrouping(view, tags), self.vertices[0], self.offset, self.limit)
            case "groups":
                return groups.groups(groups.ViewGrouping(view, tags), self.tag, self.limit)
            case "connected":
                return lookups.connected(view, self.vertices[0], self.vertices[1])
            case "path":
                return path.path(view, self.vertices[0], self.vertices[1])
            case "min-cut":
                return lookups.min_cut_between(view, self.vertices[0], self.vertices[1])
            case "bridges":
                return bridges.bridges(view, answers)
            case "cut-vertices":
                return cut_vertices.cut_vertices(view, answers)
            case "at-risk":
                return at_risk.at_risk(view, answers)
            case "degrees":
                return degrees.degrees(view, answers)
            case _:
                return lookups.cut_capacity(view, list(self.vertices))

    def _hints(self, whole: GraphView, seen: GraphView, unknown: list[str]) -> dict[str, Any]:
        """What the asker should know about ids that name nothing in the graph that was answered about."""
        from sketchops.queries.near_matches import near_matches_of

        def absent(view: GraphView, ids: list[str]) -> list[str]:
            return list(dict.fromkeys(ids[i] for i in (view.names.find(ids) < 0).nonzero()[0]))

        never = absent(whole, list(self.vertices))
        left_out = set(absent(seen, list(self.vertices))).difference(never)
        hints: dict[str, Any] = {
            "unknown": unknown,
            "near_matches": near_matches_of(whole.names, never),
            "left_out": sorted(left_out)[:DEFAULT_PAGE],
        }
        return {name: value for name, value in hints.items() if value}


def add_groups(answer: dict[str, Any], group_of: Callable[[str, str], str | None]) -> None:
    """Give each component in an answer its lasting id, which `group_of` finds by a member or by the component's id."""
    if "found" in answer:
        answer["group"] = group_of(answer["vertex"], answer["component"]) if answer["found"] else None
    for group in answer.get("groups", ()):
        group["group"] = group_of(group["members"][0], group["component"])


def warm_lookups() -> None:
    """Compile the lookups' kernels now. A request that did so would hold the interpreter's lock for seconds."""
    from sketchops.graph import GraphSketch

    sketch = GraphSketch()
    sketch.update(["a", "b", "c"], ["b", "c", "a"])
    for kind, parameters in PARAMETERS.items():
        if kind != "outages":  # The feed has those, and no view does.
            Question(kind, ("a", "b")[: len(parameters)], without=("c",)).answer(sketch.view())
