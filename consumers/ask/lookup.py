"""`sketchops lookup`."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from itertools import chain
from typing import Any, TextIO

import click

from consumers.ask.outages import print_outages, stored_outages
from consumers.ask.source import GraphSource, graph_options
from consumers.web.questions import DEFAULT_PAGE, PARAMETERS, Question, add_groups
from sketchops.cli.input_options import INPUT_FLAGS
from sketchops.cli.options import KAFKA_FLAGS, SKETCH_FLAGS, with_settings
from sketchops.cli.output import announcing_compiles, print_results, print_table
from sketchops.errors import InputError, SettingsError
from sketchops.logs import printable
from sketchops.settings.root import Settings

log = logging.getLogger(__name__)

_MAX_REMARKS = 5
# The outline cuts lists short, and these are what was asked for. Each is printed in full, and a group as a table.
_LISTS: dict[str, list[tuple[str, ...]]] = {
    "component": [("members",)],
    "path": [("path",)],
    "what-if": [("cut_off_vertices",), ("unprotected",)],
    "at-risk": [("by_link_vertices",), ("by_vertex_vertices",)],
    "bridges": [("bridges", "cuts_off", "copies")],
    "cut-vertices": [("vertices", "cuts_off")],
    "degrees": [("vertices", "degrees", "excluded")],
}


@click.command()
@click.argument("kind", type=click.Choice(list(PARAMETERS)), metavar="QUESTION")
@click.argument("vertices", nargs=-1, metavar="VERTEX...")
@click.option("--url", metavar="URL", help="Ask this aggregator, which is quickest.")
@graph_options
@click.option("--offset", type=click.IntRange(0, 2**62), default=0, metavar="N", help="Members to pass over.")
@click.option("--members", type=click.IntRange(1, 2**62), default=DEFAULT_PAGE, metavar="N", help="How many to list.")
@click.option("--tag", metavar="T", help="For `groups`: only those in which some member has this tag.")
@click.option("--side-file", type=click.File(encoding="utf-8-sig"), help="More vertices for `cut`, one per line.")
@with_settings(KAFKA_FLAGS, SKETCH_FLAGS, INPUT_FLAGS)
def lookup(
    settings: Settings,
    as_json: bool,
    kind: str,
    vertices: tuple[str, ...],
    url: str | None,
    file: str | None,
    wait: bool,
    until: str | None,
    without: tuple[str, ...],
    without_edge: tuple[tuple[str, str], ...],
    without_link: tuple[str, ...],
    offset: int,
    members: int,
    tag: str | None,
    side_file: TextIO | None,
) -> None:
    """Answer one question about the live graph, from its latest snapshots.

    \b
    component VERTEX   its component's id, size and members
    groups             the largest groups, counted by kind and by tag
    connected U V      whether a path joins them
    path U V           a shortest path between them
    min-cut U V        the weakest cut between them
    cut VERTEX...      the capacity between these vertices and the rest
    outages            who is cut off now, since when, and why
    what-if            what the --without flags would cut off, or leave unprotected
    at-risk            the vertices that one more failure would cut off
    bridges            the links whose loss would split a component
    cut-vertices       the vertices whose loss would
    degrees            the vertices with the most links

    Put -- before ids that start with a dash.
    """
    if url is not None and file is not None:
        raise SettingsError("--url and --input name two different graphs; give one of them")
    if wait and (url is not None or file is not None):
        raise SettingsError("--wait is for a graph that is read from Kafka; leave out --url and --input")
    if url is not None and until is not None:
        raise SettingsError("an aggregator has only the present graph; with --until, give --graph in place of --url")
    if side_file is not None and kind != "cut":
        raise SettingsError("--side-file is for `lookup cut`")
    source = GraphSource(file, wait, until)
    question = Question(
        kind, (*vertices, *_lines(side_file)), offset, members, without, without_edge, without_link, tag
    )
    if url is not None:
        from consumers.web.client import ask

        answer = ask(url, question, settings.http.required_token())
    elif kind == "outages" and file is None and until is None:
        answer = stored_outages(settings, wait, members)
    else:
        with announcing_compiles():
            sketches, which = source.read(settings)
            answer = question.answer(sketches.whole_view(), sketches.answers, sketches.links, sketches.tags.held)
            answer |= which
            if answer.get("groups"):
                lasting_ids = None if question.assumes_down else source.lasting_ids(settings, sketches)
                add_groups(answer, lambda _, component: (lasting_ids or {}).get(component))
    if as_json:
        for remark in _remarks(answer):
            log.warning("%s", remark)
        print_results(answer, as_json)
    elif "outages" in answer:
        print_outages(answer)
    else:
        _print(question, answer)


def _lines(file: TextIO | None) -> list[str]:
    try:
        return [line for line in file.read().split("\n") if line] if file else []
    except UnicodeDecodeError:
        raise InputError("--side-file is not UTF-8 text; save it as UTF-8") from None


def _unknown(answer: dict[str, Any]) -> list[str]:
    """The ids that have no live edge at all."""
    named = [*([answer["vertex"]] if answer.get("found") is False else []), *answer.get("unknown", ())]
    return [name for name in dict.fromkeys(named) if name not in answer.get("left_out", ())]


def _remarks(answer: dict[str, Any]) -> Iterator[str]:
    near = answer.get("near_matches", {})

    for name in _unknown(answer)[:_MAX_REMARKS]:
        meant = " or ".join(map(repr, near.get(name, ())))
        yield f"{name!r} has no live edge." + (meant and f" Did you mean {meant}?")
    for name in answer.get("left_out", ())[:_MAX_REMARKS]:
        yield f"{name!r} has no link apart from those that are assumed down or lead to a hub."
    for name in answer.get("absent_anchors", ())[:_MAX_REMARKS]:
        yield f"The anchor {name!r} has no live edge."


def _group_row(group: dict[str, Any]) -> tuple[object, ...]:
    kinds, tags = (", ".join(f"{count:,} {name}" for name, count in group[key].items()) for key in ("kinds", "tags"))
    members = ", ".join(group["members"][:_MAX_REMARKS]) + ", ..." * (group["size"] > _MAX_REMARKS)
    return group["group"] or group["component"], group["size"], kinds, tags, members


def _print(question: Question, answer: dict[str, Any]) -> None:
    for remark in _remarks(answer):
        click.echo(printable(remark))
    # "A cut of 0, exact" is true of a mistyped id too, and would be read as an outage.
    if question.kind == "min-cut" and set(question.vertices) & set(_unknown(answer)):
        return
    groups = [group for group in _LISTS.get(question.kind, ()) if answer.get(group[0])]
    hidden = (*chain(*groups), "members_truncated", "time", "near_matches", "links", "groups")
    print_results({name: value for name, value in answer.items() if name not in hidden}, as_json=False)
    for first, *others in groups:
        if others or not isinstance(answer[first][0], str):
            print_table([first, *others], zip(*(answer[name] for name in (first, *others)), strict=True))
        else:
            click.echo(f"{first}\n" + "\n".join(f"  {printable(one)}" for one in answer[first]))
    if listed := answer.get("groups"):
        print_table(["group", "size", "kinds", "tags", "members"], map(_group_row, listed))
    if links := [link for link in answer.get("links", ()) if link["id"] or link["time"]]:
        from consumers.replay.times import format_instant

        rows = (
            ([link["u"], link["v"]], link["id"], link["time"] and format_instant(round(1000 * link["time"])))
            for link in links
        )
        print_table(["links", "id", "time"], rows)
