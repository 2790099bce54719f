// The list of changes: the latest, older ones on request, and only those of the vertex that is being looked up.

import { Following, ask } from "./api.js";
import { asking, bold, byId, counted, edge, edges, html, legible, mark, note, number, show, table, vertex, vertices, when } from "./dom.js";

const PAGE = 30, COMMIT_MS = 3000, SCROLL_REST_MS = 150;
const KINDS = {
  split: ["split", "bad"], merge: ["merge", "good"], min_cut_fell: ["cut fell", "warn"], min_cut_rose: ["cut rose", "good"],
  outage: ["outage", "bad"], recovery: ["recovery", "good"], joined: ["joined", "good"], left: ["left", "warn"],
};

export class ChangeList {
  #following; #chosen; #latest = []; #shown = []; #restoring = false; #graph = {};
  // Where the reader is. With `before`, the list is paused at the changes below that number. It outlives a reload.
  #place = { vertex: null };

  constructor(update) {
    [this.#following, this.#chosen] = [new Following(older, update), new Following(numbered, update)];
    const move = (place) => {
      this.#place = place;
      history.replaceState(place, "");
      update();
    };
    const paused = () => ({ before: Math.max(0, ...this.#shown.map((change) => change.number)) + 1, ...this.#place });
    byId("changes").addEventListener("click", ({ target }) => {
      if (target.ariaDisabled === "true") return;
      if (target.matches(".older")) move({ ...paused(), count: this.#place.count + PAGE, top: byId("changes").querySelector(".scroll").scrollTop });
      if (!target.matches(".latest")) return;
      this.#restoring = true;
      move(start(this.#place.vertex));
    });
    let resting;
    byId("changes").addEventListener("scroll", ({ target }) => {
      clearTimeout(resting);
      resting = setTimeout(() => {
        if (this.#restoring || !target.isConnected || !target.matches(".scroll")) return;
        move(target.scrollTop || this.#place.count > PAGE ? { ...paused(), top: target.scrollTop } : start(this.#place.vertex));
      }, SCROLL_REST_MS);
    }, true);
  }

  follow(question, state) {
    if (question.vertex !== this.#place.vertex) {
      this.#place = history.state?.vertex === question.vertex ? history.state : start(question.vertex);
      [this.#shown, this.#restoring] = [[], true];
    }
    if (!history.state) history.replaceState(this.#place, "");
    this.#latest = state.changes;
    const { vertex: id, count, before } = this.#place;
    // A vertex can join or leave with no change on the feed, so its history follows the graph too. The graph is shown
    // before its changes are committed, so the history is read once more when it has come to rest.
    if (state.moment?.version !== this.#graph.version) this.#graph = { version: state.moment?.version, since: performance.now() };
    const graph = id && `${this.#graph.version} ${performance.now() - this.#graph.since > COMMIT_MS}`;
    const version = before ? null : `${state.changes.at(-1)?.number} ${state.changes_problem} ${graph}`;
    if (!document.hidden) this.#following.follow({ vertex: id, count, before }, version);
    this.#chosen.follow(question.change, null);
  }

  /** The change that was chosen for the map, once it is known. */
  chosen(question) {
    return this.#chosen.answer?.number === question.change ? this.#chosen.answer : null;
  }

  /** The splits whose parts are still apart, newest first. The map is of the last round, so it may lack the latest. */
  standing(moment, fromMap = []) {
    if (!(moment.answers.connectivity?.components > 1)) return [];
    const latest = this.#latest.findLast((change) => change.parts);
    return latest?.kind === "split" ? [latest, ...fromMap.filter((split) => split.number !== latest.number)] : fromMap;
  }

  draw(question, state) {
    const { vertex: id, count, before, top } = this.#place, asks = id || before;
    const working = asks && this.#following.working, { answer, error, old } = asks && !working ? this.#following : {};
    this.#shown = asks ? answer?.changes ?? this.#shown : state.changes;
    const changes = this.#shown.toReversed(), more = answer ? answer.more : changes.at(-1)?.number > 1;
    const problem = answer?.problem ?? state.changes_problem ?? (error && `The history could not be read: ${error.message}`);
    const newer = before && state.changes.at(-1)?.number - before + 1;
    show(byId("changes"),
      id && note("Only those of ", vertex(id), " and its group. ", asking({ vertex: "", other: "" }, "Show all", { class: "small" }), old && mark("old")),
      problem && note(problem, mark("stale")),
      changes.length
        ? table(null, changes.map((change) => row(change, question)), changes.map(({ number, time, kind }) => `${number} ${time} ${kind}`))
        : !error && note(working ? "Working…" : "None yet."),
      (more || before || count > PAGE) && html("p", { class: "note", "data-key": "older" },
        html("button", { type: "button", class: "older", "data-repeats": "", "aria-disabled": !more }, "Older"), " ",
        before && html("button", { type: "button", class: "latest" }, "Show the latest"),
        before && ` Paused${newer > 0 && !id ? `, with ${number(newer)} newer` : ""}.`));
    if (!this.#restoring || working) return;
    byId("changes").querySelector(".scroll")?.scrollTo(0, top);
    this.#restoring = false;
  }
}

const start = (id) => ({ vertex: id, count: PAGE, top: 0 });

/** The latest few come with the page's state, so only a paused list, or a vertex's own, needs asking for. */
const older = async ({ vertex: id, count, before }) =>
  (id || before ? ask("changes", { ...(id && { vertex: id }), ...(before && { before }), last: count }) : null);

const numbered = async (number) => (number ? (await ask("changes", { before: number + 1, last: 1 })).changes[0] : null);

/** The links behind a change, each as `{ ends, how }`. */
export const linksOf = (change) => ((change.cause ?? change).links ?? []).map(({ u, v, how }) => ({ ends: [u, v], how }));

export function causeOf(change, limit) {
  const links = linksOf(change), more = ((change.cause ?? change).link_count ?? links.length) - Math.min(limit, links.length);
  return links.length > 0 && [
    links.slice(0, limit).map(({ ends, how }, i) => [i ? ", " : "", edge(ends), ` ${how}`]), more > 0 && ` and ${number(more)} more`,
  ];
}

export const kindOf = (change) =>
  (change.kind === "watch" ? mark(...(change.holds ? ["watch holds", "good"] : ["watch broke", "bad"])) : mark(...(KINDS[change.kind] ?? [change.kind])));

function row(change, question) {
  const cause = causeOf(change, 2), drawable = cause || change.cut_edges?.length > 0;
  return [
    when(change.time), kindOf(change), [description(change), change.parts && ownPart(change, question.vertex), cause && note(cause)],
    drawable && asking({ change: change.number }, "Map", {
      class: "small", "aria-pressed": change.number === question.change, "aria-label": `Show change ${change.number} on the map`,
    }),
  ];
}

function description(change) {
  if (change.parts) return regrouping(change);
  if (change.kind === "watch") return [bold(legible(change.name)), ": ", legible(change.rule), change.value != null && ` (${change.exact ? "now" : "at most"} ${number(change.value)})`];
  if (change.cause) return outageChange(change);
  if (change.before) return cutChange(change);
  return change.kind === "joined" ? `got its first link, in a group of ${counted(change.size, "vertex", "vertices")}` : "lost its last link";
}

function regrouping(change) {
  const parts = change.parts.slice(0, 3).map((part, i) => {
    const members = part.members.slice(0, 2);
    const share = [bold(number(part.shared)), part.shared < part.size && ` of ${number(part.size)}`];
    return [i ? " + " : "", share, " (", vertices(members, part.shared > members.length), ")"];
  });
  const all = [parts, change.part_count > parts.length && ` + ${number(change.part_count - parts.length)} more`];
  const whole = bold(number(change.size));
  return change.kind === "split" ? [whole, " → ", all] : [all, " → ", whole];
}

/** Where a split left the vertex that is looked up, or which side of a merge it was on. */
function ownPart({ kind, parts, own_part: component }, id) {
  const part = parts.find((one) => (component ? one.component === component : one.members.includes(id)));
  if (!part && !component) return null;
  const others = part?.members.filter((member) => member !== id).slice(0, 2) ?? [];
  return html("p", {}, vertex(id), kind === "split" ? " went to " : " came from ",
    part ? `the part of ${number(part.size)}` : "a smaller part", others.length > 0 && [", with ", vertices(others)]);
}

function outageChange({ id, size, members, ending }) {
  const listed = members.slice(0, 3);
  return [`#${id}: `, bold(number(size)), ` ${ending?.replaceAll("_", " ") ?? "cut off"}`, listed.length > 0 && [" (", vertices(listed, size > listed.length), ")"]];
}

function cutChange({ before, after, scope, cut_edges, cut_edges_truncated }) {
  const value = (cut) => bold(cut.exact ? "" : "≈ ", number(cut.value));
  return [
    value(before), " → ", value(after), scope !== "graph" && " in the largest component", !after.exact && mark("estimated"),
    cut_edges.length > 0 && [": ", edges(cut_edges.slice(0, 2), cut_edges_truncated || cut_edges.length > 2)],
  ];
}
