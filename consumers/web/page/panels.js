// The lists and tables.

import { causeOf } from "./changes.js";
import { cutEdges, cutValue, worstCut } from "./cut.js";
import { asking, bold, bytes, counted, duration, edge, html, legible, linksBetween, mark, note, number, table, vertex, vertices, when } from "./dom.js";

const DRAWN = ["connectivity", "min_cut", "bridges", "cut_vertices", "at_risk", "degrees", "weakest_link"];
const QUIET_SECONDS = 60;

/** A query's answer drawn by `draw`, or the reason that there is none. */
export function answered(answers, name, draw) {
  const answer = answers[name];
  if (!answer) return note(`The ${name} query is off. Add it to --queries.`);
  return answer.unavailable ? note(answer.unavailable, mark("unavailable")) : draw(answer);
}

/** These come with the map, whatever the queries are. */
const onceAnswered = (answers, name, draw) => (answers[name] ? answered(answers, name, draw) : note("Waiting for the map."));

const whatIf = (ends) =>
  asking({ down: ends }, "What if", { class: "small", "aria-label": `What if ${ends.map(legible).join(" to ")} is down` });

export function weakLinks(answers) {
  const { isolated, isolated_vertices: names = [] } = answers.connectivity ?? {};
  const heading = (count, exact, ...words) => html("h3", {}, counted(count, ...words), !exact && mark("uncertified"));
  const worstOnly = (count, listed) => count > listed.length && note(`The ${listed.length} that would cut off most are listed.`);
  return [
    isolated > 0 && [
      html("h3", {}, counted(isolated, "expected vertex has", "expected vertices have"), " no link", mark("isolated", "bad")),
      html("p", {}, vertices(names, isolated > names.length)),
    ],
    answers.at_risk && answered(answers, "at_risk", atRisk),
    onceAnswered(answers, "bridges", ({ count, exact, bridges, copies, cuts_off, cause, links }) => [
      heading(count, exact, "bridge"),
      cause && note(cause),
      !count && note("No single link's loss would split a component."),
      bridges.length > 0 && table(["Link", "Would cut off", ""],
        bridges.map((pair, i) => [[edge(pair, copies?.[i]), linksBetween(pair, links)], number(cuts_off[i]), whatIf(pair)]), bridges.map((pair) => JSON.stringify(pair))),
      worstOnly(count, bridges),
    ]),
    answers.cut_vertices && answered(answers, "cut_vertices", ({ count, exact, vertices: ids, cuts_off }) => [
      heading(count, exact, "single point of failure", "single points of failure"),
      !count && note("No single vertex's loss would split a component."),
      ids.length > 0 && table(["Vertex", "Would cut off", ""], ids.map((id, i) => [vertex(id), number(cuts_off[i]), whatIf([id])]), ids),
      worstOnly(count, ids),
    ]),
  ];
}

function atRisk(risk) {
  const from = risk.anchors ? "every anchor" : "the largest component";
  const line = (kind, failure) => html("p", {}, bold(counted(risk[kind], "vertex", "vertices")), `, by the loss of a ${failure}`, risk[kind] > 0 && [": ", vertices(risk[`${kind}_vertices`].slice(0, 6), risk[kind] > 6)]);
  return [
    html("h3", {}, `One failure from losing ${from}`, !risk.exact && mark("uncertified")),
    line("by_link", "link"), line("by_vertex", "vertex"),
    risk.anchors > 0 && risk.unreached > 0 && note(`${counted(risk.unreached, "vertex reaches", "vertices reach")} no anchor now.`),
    risk.absent_anchors.length > 0 && note("Anchors with no link: ", vertices(risk.absent_anchors.slice(0, 6), risk.absent_anchors.length > 6), mark("isolated", "bad")),
  ];
}

export const highestDegrees = (answers) => onceAnswered(answers, "degrees", ({ vertices: ids, degrees, excluded, exact }) => [
  !exact && note("The graph is folded, so these are counted in a sample of its edges.", mark("estimated")),
  ids.length ? table(["Vertex", "Links", ""], ids.map((id, i) => [
    vertex(id), number(degrees[i]), excluded[i] ? mark("excluded") : whatIf([id]),
  ]), ids) : note("The graph is empty."),
]);

export function largestComponents(answers) {
  const { components } = answers.min_cut;
  if (!components.length) return note("The graph is empty.");
  return table(["Vertices", "Min cut", "Weakest edges"], components.map((cut, i) => [
    html("span", { title: `Component ${cut.component}` }, number(cut.size)), cutValue(cut), cutEdges(i ? cut : worstCut(answers), 1),
  ]), components.map((cut) => cut.component));
}

export function watchList({ count, broken, watches, questions }, marks) {
  const state = (holds) => (holds == null || marks.includes("stale") ? mark("unknown") : holds ? mark("holds") : mark("broken", "bad"));
  const title = (name, question) => asking({ ...question, watch: name }, name, { class: "link", "data-key": name });
  const rows = watches.map(({ name, holds, rule }, i) => [state(holds), [title(name, questions[i]), note(legible(rule))]]);
  return count > 0 && [
    table(null, rows, watches.map(({ name }) => name)),
    count > watches.length && note(`${number(broken)} of ${number(count)} are broken. Those are listed first.`),
  ];
}

/** What a watch that was clicked asks for, and why it is broken. */
export function watchReason(name, { watches, causes, questions }) {
  const at = watches.findIndex((watch) => watch.name === name), [watch, change] = [watches[at], causes[at]];
  if (!watch) return null;
  const state = watch.holds == null ? "cannot be judged" : watch.holds ? "holds" : "is broken";
  const figure = (value) => (questions[at].other ? `a cut of ${number(value)}` : counted(value, "member"));
  const links = change && causeOf(change, 4);
  return [
    html("p", {}, "The watch ", bold(legible(name)), ` ${state}. Its rule: ${legible(watch.rule)}.`),
    change && html("p", {}, "It broke at ", when(change.time), change.value != null && `, with ${change.exact ? "" : "at most "}${figure(change.value)}`,
      links ? [": ", links] : ".",
      links && [" ", asking({ change: change.number }, "Map", { class: "small" })]),
  ];
}

export function otherAnswers(answers) {
  const rows = Object.keys(answers).filter((name) => !DRAWN.includes(name)).map((name) => [
    name.replaceAll("_", " "),
    answered(answers, name, (answer) => [
      figures(answer), answer.exact === false && mark("estimated"), answer.certified === false && mark("uncertified"),
    ]),
  ]);
  return rows.length > 0 && table(null, rows);
}

function figures(answer) {
  const shown = Object.entries(answer).filter(([field, value]) => typeof value === "number" || (field === "value" && value != null));
  const text = (value) => (typeof value === "boolean" ? (value ? "yes" : "no") : number(value));
  return shown.slice(0, 4).map(([field, value]) => `${field.replaceAll("_", " ")} ${text(value)}`).join(", ");
}

export function partitionTable(partitions, now, marks) {
  const headings = ["#", "State", "Events", "Lag", "Rejected", "Snapshot age", "Sketch", "Worker"];
  return table(headings, partitions.map((health) => {
    const age = health.snapshot_time == null ? null : now - health.snapshot_time;
    return [
      health.partition, partitionState(health, age, marks), number(health.events), number(health.lag), number(health.rejected),
      duration(age), bytes(health.sketch_bytes), health.owner ?? "–",
    ];
  }));
}

function partitionState({ offset, lag, stalled }, age, marks) {
  if (offset == null) return mark("missing", "bad");
  if (marks.includes("stale")) return mark("unknown");
  if (stalled || (lag > 0 && age > QUIET_SECONDS)) return mark("stalled", "bad");
  if (lag == null) return mark("unknown");
  return lag === 0 ? mark("ok") : mark("reading", "");
}
