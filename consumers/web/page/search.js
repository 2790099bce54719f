// The form and its answer: a vertex's group, a pair's path and cut, and what is cut off if some things are down.

import * as address from "./address.js";
import { Following, ask, queryOf } from "./api.js";
import { cutBounds, cutEdges, cutValue } from "./cut.js";
import { asking, bold, byId, counted, edge, html, legible, linkTable, mark, note, number, show, vertex, vertices } from "./dom.js";
import { contents } from "./groups.js";
import { asOf } from "./standing.js";

const PAGE = 24, MAX_PATH = 40;
const HINT = "Give one vertex for its group, or two for a path and the weakest cut between them. Any id on the page can be clicked.";

export class Search {
  #form = byId("search");
  #following; #filledFrom; #revealing = false; #announcing = false;

  constructor(onAnswer) {
    this.#following = new Following(lookUp, (isNew) => {
      this.#announcing = isNew;
      onAnswer();
    });
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      const [u, v] = [this.#form.elements.vertex.value, this.#form.elements.other.value];
      address.change(event.submitter?.name === "down" ? { down: v ? [u, v] : [u] } : { vertex: u, other: v });
      this.#filledFrom = location.hash;  // What was typed stays, so pressing again asks the same.
      this.reveal();
    });
    this.#form.addEventListener("reset", address.clear);
  }

  /** Never the answer to another question, though it may be to another page of this one. */
  get answer() {
    const { answer } = this.#following, subject = ({ offset, change, groups, watch, ...rest }) => JSON.stringify(rest);
    return answer && subject(answer.question) === subject(address.question()) ? answer : null;
  }

  /** Bring the answer into view: now, and again once it has come and taken its room. */
  reveal() {
    this.#revealing = true;
    byId("ask").scrollIntoView({ block: "nearest" });
  }

  follow({ change, groups, watch, ...question }, moment) {
    this.#following.follow(question, moment.version);
  }

  draw(question, moment, marks) {
    const { answer } = this, { working, current, old } = this.#following, error = !working && this.#following.error;
    this.#fill(question);
    show(byId("assumed"), address.assumesAny(question) && assumed(question));
    const parts = answer ? [answer.notUp && notUp(answer.notUp), answer.whatIf && whatIf(answer.whatIf), answer.group && group(answer.group, answer.question), answer.path && pair(answer)] : [];
    const first = answer?.whatIf ?? answer?.group ?? answer?.path;
    show(byId("found"), parts,
      error && note(`The lookup failed: ${error.message}`),
      first && note(asOf(current && moment ? moment : first), old && mark("old"), marks.map((word) => mark(word))),
      !first && !error && !answer?.notUp && note(question.vertex || address.assumesAny(question) ? "Working…" : HINT));
    if (!this.#announcing) return;
    // A screen reader hears an answer once, and not its clock every second.
    show(byId("announcement"), (first || answer?.notUp) && byId("found").firstChild.textContent);
    if (this.#revealing) byId("ask").scrollIntoView({ block: "nearest" });
    this.#announcing = this.#revealing = false;
  }

  #fill({ vertex: u, other: v }) {
    if (this.#filledFrom === location.hash) return;
    [this.#filledFrom, this.#form.elements.vertex.value, this.#form.elements.other.value] = [location.hash, u, v];
  }
}

async function lookUp(question) {
  const { vertex: u, other: v, offset } = question, down = address.assumptions(question), answer = { question };
  try {
    if (address.assumesAny(question)) answer.whatIf = await ask("what-if", down);
  } catch (error) {
    if (!error.cause?.unknown) throw error;
    return { question, notUp: error.cause };
  }
  if (u && !v) answer.group = await membersFrom(u, offset, down);
  if (u && v) answer.path = await ask("path", { u, v, ...down });
  if (answer.path?.path && u !== v) answer.cut = await ask("min-cut", { u, v, ...down });
  return answer;
}

/** A group that has shrunk since the page was turned has no members that far in, so its last page is given. */
async function membersFrom(id, offset, down) {
  const answer = await ask("component", { vertex: id, offset, limit: PAGE, ...down });
  if (!answer.found || answer.members.length || !offset) return answer;
  const last = Math.min(offset - 1, Math.floor((answer.size - 1) / PAGE) * PAGE);
  return { ...(await membersFrom(id, last, down)), shrank: true };
}

const isNamed = (answer) => answer.links?.some((link) => link.id ?? link.time);
const certainty = (answer) => !answer.certified && mark("uncertified");
const unavailable = (answer) => answer.unavailable && note(answer.unavailable, mark("unavailable"));

function assumed({ without, without_edge, without_link }) {
  const chip = (ends) => html("span", { class: "pair" }, ends.length > 1 ? edge(ends) : vertex(ends[0]),
    asking({ up: ends }, "×", { class: "small", "aria-label": `Bring ${ends.map(legible).join(" to ")} back up` }));
  const link = (id) => html("span", { class: "pair" }, "link ", html("code", {}, legible(id)), " ",
    asking({ linkUp: id }, "×", { class: "small", "aria-label": `Bring the link ${legible(id)} back up` }));
  const chips = [...without.map((id) => chip([id])), ...without_edge.map(chip), ...without_link.map(link)];
  return html("p", {}, "Assumed down: ", chips.map((one) => [one, " "]));
}

/** Each id that has no link, with the ids that it may be a slip for. `meant` gives the question about one of those. */
function missing(ids, { near_matches: near = {}, left_out: leftOut = [] }, meant) {
  return ids.map((id) => {
    if (leftOut.includes(id)) return html("p", {}, vertex(id), " has no link apart from those that are assumed down or lead to a hub.");
    const matches = (Object.hasOwn(near, id) ? near[id] : []).map((match, i) => [
      i ? " or " : "", asking(meant(id, match), legible(match), { class: "id" }),
    ]);
    return html("p", {}, vertex(id), " has no live edge.", matches.length > 0 && [" Did you mean ", matches, "?"]);
  });
}

function notUp(refusal) {
  const meant = (id, match) => ({ without: address.question().without.map((one) => (one === id ? match : one)) });
  return [
    missing(refusal.unknown, refusal, meant),
    refusal.unknown_edges.map((ends) => html("p", {}, edge(ends), " is not a live link.")),
    refusal.unknown_links?.map((id) => html("p", {}, "No live link has the id ", html("code", {}, legible(id)), ".")),
    note("There is no answer while something is assumed down that is not up. Correct it, or press its ×.", mark("unavailable")),
  ];
}

function whatIf(answer) {
  if (answer.unavailable) return unavailable(answer);
  const listed = answer.cut_off_vertices.slice(0, PAGE);
  return [
    html("p", {}, answer.cut_off ? [bold(counted(answer.cut_off, "vertex", "vertices")), answer.anchors ? " would lose every anchor" : " would be cut off"] : bold("Nothing would be cut off"),
      `, leaving ${counted(answer.components, "component")}.`, answer.exact && mark("exact")),
    listed.length > 0 && html("p", {}, vertices(listed, answer.cut_off > listed.length)),
    answer.cause && note(`The links that would be left unprotected are not known: ${answer.cause}`),
    answer.unprotected_count > 0 && [
      html("p", {}, bold(counted(answer.unprotected_count, "link")), " would be left unprotected", answer.unprotected_truncated ? ", among them:" : ":"),
      linkTable(answer.unprotected, answer.links),
    ],
  ];
}

function group(answer, question) {
  if (answer.unavailable) return unavailable(answer);
  if (!answer.found) return missing([answer.vertex], answer, (_, match) => ({ vertex: match }));
  const { offset, members, next_offset: next } = answer;
  // A button that is disabled or removed would drop the keyboard's focus.
  const turn = (label, to) => asking({ offset: to ?? offset }, label, { "aria-disabled": to == null, "data-key": label, "data-repeats": "" });
  return [
    html("p", {}, vertex(answer.vertex), " is in a component of ", bold(counted(answer.size, "vertex", "vertices")), " ",
      html("code", {}, answer.group ? `group ${answer.group}` : answer.component), certainty(answer)),
    Object.keys({ ...answer.kinds, ...answer.tags }).length > 0 && html("p", { "data-key": "contents" }, "It holds ", contents(answer)),
    (offset > 0 || next != null) && html("p", { class: "note", "data-key": "pager" },
      turn("Previous", offset > 0 ? Math.max(0, offset - PAGE) : null), " ", turn("Next", next),
      ` Members ${number(offset + 1)} to ${number(offset + members.length)}`),
    answer.shrank && note("The group has shrunk, so these are its last members."),
    html("p", { class: "members" }, vertices(members)),
    note(html("a", { href: `api/export?${queryOf({ what: "components", component: answer.vertex, ...address.assumptions(question) })}`, download: "" },
      "Download the members"), " as CSV."),
  ];
}

function pair({ path: answer, cut }) {
  if (answer.unavailable) return unavailable(answer);
  const { u, v, path } = answer;
  const absent = answer.unknown.filter((id) => id === u || id === v);
  const hints = missing(absent, answer, (id, match) => (id === u ? { vertex: match } : { other: match }));
  if (absent.some((id) => !answer.left_out?.includes(id))) return hints;
  const steps = path?.slice(0, MAX_PATH).map((id, i) => [i ? " → " : "", vertex(id)]);
  return [
    html("p", {}, vertex(u), " and ", vertex(v), " are ", bold(path ? "connected" : "not connected"), ".", certainty(answer)),
    hints,
    path?.length > 1 && html("p", { class: "steps ids" }, `${answer.shortest ? "A shortest path" : "A path"}, of ${counted(answer.hops, "link")}: `,
      steps, path.length > MAX_PATH && [" → … → ", vertex(v)]),
    isNamed(answer) && linkTable(d3.pairs(path.slice(0, MAX_PATH)), answer.links),
    cut && (unavailable(cut) || [
      html("p", {}, "Min cut between them: ", bold(cutValue(cut)), !cut.exact && ` (${cutBounds(cut)})`),
      isNamed(cut) ? linkTable(cut.cut_edges, cut.links) : html("p", {}, cutEdges(cut)),
    ]),
  ];
}
