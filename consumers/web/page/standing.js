// The top of the page: how far the answers can be trusted, and the headline.

import { causeOf } from "./changes.js";
import { bold, byId, counted, edge, mark, number, show, when } from "./dom.js";

const WARNINGS = {
  stale: "These answers have not been confirmed lately, and may be out of date.",
  incomplete: "Some Kafka partitions are missing from these answers, so edges are missing too.",
  lagging: "The pipeline is behind its input. These answers describe an earlier graph.",
  input_silent: "The input has been silent for too long. Check its producer. Links that lapse meanwhile open no outage.",
  inconsistent: "These answers mix different instants, so a split in them may never have happened. Changes and watches wait.",
};

/** The words that qualify every answer. A restarted aggregator has no results at first, while the page has old ones. */
export function marksOf(state, failure, points) {
  const stale = failure || state?.kafka_problem || (!state?.moment && points.length > 0);
  return [...new Set([...(stale ? ["stale"] : []), ...(state?.moment?.marks ?? [])])];
}

export const asOf = (answer) => ["As of ", when(answer.as_of ?? answer.time)];

export function drawStanding(state, failure, marks) {
  const moment = state?.moment, words = marks.length ? marks : [moment ? "live" : "starting"];
  document.body.classList.toggle("stale", marks.includes("stale"));
  show(byId("status"), moment && asOf(moment), words.map((word) => mark(word)));
  const cause = failure ? "The aggregator does not answer." : state?.kafka_problem ?? stalledPartitions(moment);
  const warnings = [cause, ...words.map((word) => WARNINGS[word])].filter(Boolean);
  show(byId("warnings"), warnings.join(" "));
  byId("warnings").hidden = !warnings.length;
}

function stalledPartitions(moment) {
  const stalled = (moment?.partitions ?? []).filter((health) => health.stalled).map(({ partition }) => partition);
  if (!stalled.length) return null;
  const named = stalled.slice(0, 10).join(", ") + (stalled.length > 10 ? ` and ${stalled.length - 10} more` : "");
  return stalled.length === 1
    ? `Kafka partition ${named} is stalled, and holds the answers back. Check its worker.`
    : `Kafka partitions ${named} are stalled, and hold the answers back. Check their workers.`;
}

export function drawVerdict(answers, marks, split, hasOutages) {
  const [tone, ...sentence] = verdict(answers, split);
  byId("verdict").className = marks.length || hasOutages ? "" : tone;
  show(byId("verdict"), hasOutages && "Of the vertices that still have links: ", sentence, marks.map((word) => mark(word)));
}

function verdict(answers, split) {
  const { connectivity: graph, min_cut: cut, weakest_link: link } = answers;
  if (!graph || graph.unavailable) return ["", "Connectivity is not being answered. ", graph?.unavailable];
  if (!graph.certified) return ["warn", bold("The components could not be certified. "), graph.cause, mark("uncertified")];
  const isolated = graph.isolated > 0 && ` ${counted(graph.isolated, "expected vertex has", "expected vertices have")} no link.`;
  if (!graph.vertices) return [isolated ? "bad" : "", "The graph has no edges.", isolated];
  if (graph.components > 1) {
    const rest = `The largest holds ${number(graph.largest_component)} of ${number(graph.vertices)} vertices.`;
    const cause = split && causeOf(split, 2);
    return ["bad", bold(`Split into ${number(graph.components)} components. `), rest, isolated, cause && [" Latest split: ", cause]];
  }
  if (isolated) return ["bad", bold(isolated), " The others are connected."];
  if (link) return ["warn", bold(`Connected, but one ${link.copies > 1 ? "link" : "failure"} from a split: `), edge(link.ends, link.copies)];
  if (cut?.exact && cut.cut_edges.length === 1) return ["warn", bold("Connected, but one link from a split.")];
  const failures = cut?.lower > 1 && !cut.cut_weights && `It takes ${cut.exact ? "" : "at least "}${number(cut.lower)} link failures to split it.`;
  return ["good", bold("Connected. "), failures];
}
