// The map: which part of the graph to ask for, and what to mark on it.

import * as address from "./address.js";
import { Following, ask } from "./api.js";
import { causeOf, kindOf, linksOf } from "./changes.js";
import { worstCut } from "./cut.js";
import { asking, byId, counted, legible, mark, note, number, show, vertices, when } from "./dom.js";
import { Drawing, legend } from "./drawing.js";
import { Layout } from "./layout.js";

const MAX_AROUND = 100, MAX_ADDRESS = 4000, COLOURS = 6;
const MEANINGS = {
  path: "path", cut: "weakest cut", went: "link that went", came: "link that came", down: "assumed down", "cut-off": "cut off",
  unprotected: "would be unprotected", anchor: "anchor", gone: "no link left", bridge: "bridge", critical: "single point of failure", doubled: "more than one link or copy",
  partial: "has links that are not shown",
};

export class GraphMap {
  #following; #layout = new Layout(); #drawing = new Drawing(); #drawn = null; #refit = false;

  constructor(redraw) {
    this.#following = new Following((parameters) => ask("map", parameters), (isNew) => {
      this.#refit ||= isNew && address.assumesAny(address.question());  // Only now is it known what is cut off.
      redraw();
    });
    byId("groups").addEventListener("click", () => address.change({ groups: address.question().groups ? 0 : 1 }));
    byId("tidy").addEventListener("click", () => {
      this.#layout.forget();
      [this.#drawn, this.#refit] = [null, true];
      redraw();
    });
  }

  /** The bridges, cut vertices and degrees that came with the map. */
  get weakPoints() {
    return this.#following.answer?.weak_points;
  }

  get splits() {
    return this.#following.answer?.splits;
  }

  /** The age of a map that is of an earlier graph than the last round's; otherwise null. */
  ageAt(now, moment) {
    const map = this.#following.answer;
    return map && map.fingerprint !== moment.fingerprint ? now - (map.as_of ?? map.time) : null;
  }

  follow(question, moment, found, { chosen, splits }, lastChange) {
    const about = chosen ? endsOf(chosen) : [
      question.vertex, question.other, question.without, question.without_edge, found?.path?.path ?? [], found?.cut?.cut_edges ?? [],
      question.without_link.length ? [found?.whatIf?.unprotected, found?.whatIf?.cut_off_vertices].flat(2) : [],
    ].flat(2).filter(Boolean);
    // A cut of one link is a bridge, and the aggregator knows the worst of those.
    const cut = cutMarks(moment.answers).links, weakest = cut.length > 1 ? cut.flatMap(({ ends }) => ends) : [];
    const around = fitting(about.length ? about : splits.length ? splits.filter((split, i) => !i || split.cause).flatMap(endsOf) : weakest);
    const parameters = { around, ...(question.groups && { groups: 1 }), ...(!question.change && address.assumptions(question)) };
    this.#following.follow(parameters, `${moment.fingerprint} ${lastChange}`);
  }

  draw(question, moment, answers, found, { chosen, splits }) {
    const { answer: map, error, old, working } = this.#following;
    if (!map || map.unavailable) {
      show(byId("caption"), note(map?.unavailable ?? (error ? `The map could not be fetched: ${error.message}` : "Waiting for the map.")));
      return this.#drawing.draw({ dots: [], lines: [] });
    }
    const asked = question.vertex || address.assumesAny(question);
    const marks = chosen ? changeMarks(chosen) : asked ? lookupMarks(question, found) : cutMarks(moment.outages?.count ? {} : answers);
    if (!chosen) marks.links.push(...splits.flatMap((split) => changeMarks(split).links).map((link) => ({ ...link, standing: true })));
    marks.cutOff = !working;  // Until then, the map says what another assumption would cut off.
    show(byId("caption"), note(extent(map), old && mark("old")), chosen ? changeCaption(chosen) : splits.length > 0 && splitsCaption(splits));
    // A graph that is too large for one picture gets one of what the map is about.
    const centres = map.fits_picture ? [] : map.around ?? [map.groups[0].member];
    byId("picture").search = new URLSearchParams([["what", "edges"], ["format", "svg"], ...centres.map((id) => ["around", id])]);
    byId("groups").hidden = map.scope === "graph" || (map.components < 2 && map.scope !== "groups");
    byId("groups").ariaPressed = map.scope === "groups";
    // The view moves only for a new question, and not when the answer to the same one changes.
    const subject = JSON.stringify(question.change ? chosen?.number : asked && { ...found?.question, offset: 0 });
    const inputs = JSON.stringify([marks, subject, byId("drawing").clientWidth]);
    if (this.#drawn?.map === map && this.#drawn.inputs === inputs) return;
    const scene = map.scope === "groups" ? groupScene(map) : this.#graphScene(map, marks);
    const refit = this.#refit || this.#drawn?.map.scope !== map.scope || this.#drawn.subject !== subject;
    this.#drawing.draw(scene, refit, (question.change || asked) && scene.dots.filter((dot) => dot.subject));
    show(byId("legend"), legend(scene, MEANINGS));
    [this.#drawn, this.#refit] = [{ map, inputs, subject }, false];
  }

  #graphScene(map, marks) {
    const ids = map.vertices.map(({ id }) => id), place = new Map(ids.map((id, i) => [id, i]));
    const lines = new Map(map.links.map((link) => [pairKey([ids[link.u], ids[link.v]]), lineOf(link, ids)]));
    const drawn = marks.links.filter(({ ends, standing }) => !standing || map.scope === "graph" || ends.some((id) => place.has(id)));
    for (const { ends, style } of drawn) {
      // A link that went is no longer in the graph, and perhaps its ends are not either.
      if (style === "went" || style === "came") for (const id of ends) if (!place.has(id)) place.set(id, ids.push(id) - 1);
      if (!ends.every((id) => place.has(id)) || (style === "down" && !lines.has(pairKey(ends)))) continue;
      if (!lines.has(pairKey(ends))) lines.set(pairKey(ends), { from: place.get(ends[0]), to: place.get(ends[1]), classes: [] });
      lines.get(pairKey(ends)).classes.push(style);
    }
    const all = [...lines.values()], worst = d3.max(map.vertices, (vertex) => vertex.cuts_off) || 1;
    this.#refit = this.#layout.place(ids, all.map(({ from, to }) => [from, to])) || this.#refit;
    const dots = ids.map((id, i) => ({ id, ...this.#layout.placeOf(id), ...dotOf(id, map.vertices[i], worst, marks.cutOff) }));
    const raise = (i, rank) => (dots[i].rank = Math.max(dots[i].rank, rank));
    for (const { ends, style, standing } of drawn) {
      for (const id of ends) if (place.has(id)) raise(place.get(id), standing ? 2 : ["path", "unprotected"].includes(style) ? 2.5 : 3);
    }
    for (const dot of dots) dot.subject = dot.rank > 1.8 && dot.rank !== 2;
    for (const { id, style } of marks.vertices.filter(({ id }) => place.has(id))) {
      dots[place.get(id)].classes.push(style);
      Object.assign(dots[place.get(id)], { r: 6.5, subject: true });
      raise(place.get(id), 4);
    }
    for (const line of all) if ([line.from, line.to].some((i) => dots[i].classes.includes("down"))) line.classes.push("down");
    return { dots, lines: d3.sort(all, ({ classes }) => classes.length).flatMap(layered) };
  }
}

const pairKey = (ends) => JSON.stringify([...ends].sort());
const endsOf = (change) => changeMarks(change).links.flatMap(({ ends }) => ends);
const styled = (pairs, style) => (pairs ?? []).map((ends) => ({ ends, style }));

/** A link in a cut that has another mark too gets the cut as a wide band, beneath that mark. */
function layered(line) {
  const others = line.classes.filter((name) => name !== "cut");
  const isShared = line.classes.includes("cut") && others.some((name) => ["path", "went", "came"].includes(name));
  return isShared ? [{ ...line, classes: ["cut", "beneath"] }, { ...line, classes: others }] : line;
}

/** As many ids as an address can carry through a proxy. */
function fitting(ids) {
  let length = 0;
  return [...new Set(ids)].slice(0, MAX_AROUND).filter((id) => (length += encodeURIComponent(id).length + 8) <= MAX_ADDRESS);
}

function changeMarks(change) {
  const links = linksOf(change).map(({ ends, how }) => ({ ends, style: ["inserted", "readmitted"].includes(how) ? "came" : "went" }));
  return { vertices: [], links: [...styled(change.cut_edges, "cut"), ...links] };
}

function lookupMarks({ vertex, other, without, without_edge }, found) {
  return {
    vertices: [...[vertex, other].map((id) => ({ id, style: "chosen" })), ...without.map((id) => ({ id, style: "down" }))],
    links: [
      ...styled(d3.pairs(found?.path?.path ?? []), "path"), ...styled(found?.cut?.cut_edges, "cut"), ...styled(without_edge, "down"),
      ...styled(found?.whatIf?.unprotected, "unprotected"),
    ],
  };
}

/** While the graph is split, the cut inside one of its parts would be taken for the split. */
const cutMarks = (answers) =>
  ({ vertices: [], links: answers.connectivity?.components > 1 ? [] : styled(worstCut(answers)?.cut_edges, "cut") });

function lineOf({ u, v, links, copies, weight, bridge }, ids) {
  const facts = [links > 1 && counted(links, "parallel link"), copies > links && `${number(copies)} copies`, weight != null && `weight ${number(weight)}`];
  return {
    from: u, to: v, strands: copies, classes: [bridge && "bridge", copies > 1 && "doubled"].filter(Boolean),
    title: [`${legible(ids[u])} – ${legible(ids[v])}`, ...facts.filter(Boolean)].join(", "),
  };
}

function dotOf(id, vertex, worst, marksCutOff) {
  if (!vertex) return { r: 4, classes: ["gone"], rank: 0, title: `${legible(id)}: no link left` };
  const { degree, hidden, part, cuts_off: lost } = vertex, isCutOff = marksCutOff && vertex.cut_off;
  return {
    r: 3.2 + Math.min(2, degree / 8) + (lost ? 1 + 2 * Math.sqrt(lost / worst) : 0),
    classes: [`part-${part ? 1 + ((part - 1) % (COLOURS - 1)) : 0}`, lost && "critical", isCutOff && "cut-off", vertex.anchor && "anchor", hidden && "partial"].filter(Boolean),
    rank: isCutOff ? 1.9 : vertex.anchor ? 1.8 : lost >= worst / 2 ? 1 + (0.8 * lost) / worst : 1 - 1 / (1 + degree + lost),
    title: `${legible(id)}: ${counted(degree, "link")}${lost ? `; its loss would cut off ${number(lost)}` : ""}`,
  };
}

function groupScene({ groups }) {
  const discs = d3.packSiblings(groups.map((group) => ({ ...group, r: 8 * Math.sqrt(group.size) + 2 })));
  const dots = discs.map(({ member, size, x, y, r }, i) => ({
    id: member, x, y, reach: r - 2, rank: 2, label: number(size), classes: ["group", `part-${i ? 1 + ((i - 1) % (COLOURS - 1)) : 0}`],
    title: `${counted(size, "vertex", "vertices")}, among them ${legible(member)}`,
  }));
  return { dots, lines: [] };
}

function extent(map) {
  const partly = !map.every_edge && [" The graph is too dense to draw every link."];
  if (map.scope === "groups") {
    const which = map.groups.length < map.components ? `The ${map.groups.length} largest of ` : "";
    return `${which}${counted(map.components, "group")}, drawn by size. Choose one to see inside it.`;
  }
  if (map.scope === "graph") return [map.total ? `The whole graph: ${counted(map.total, "vertex", "vertices")}.` : "There is nothing to draw.", partly];
  return [`${number(map.vertices.length)} of ${number(map.total)} vertices, around `, vertices(map.around.slice(0, 2), map.around.length > 2), map.around.length <= 2 && ".", partly];
}

const changeCaption = (change) =>
  note("The change at ", when(change.time), kindOf(change), " ", causeOf(change, 3), " ", asking({ change: 0 }, "Hide", { class: "small" }));

const splitsCaption = ([latest, ...earlier]) =>
  note("The latest", kindOf(latest), " at ", when(latest.time), " ", causeOf(latest, 3), earlier.length > 0 && `. ${counted(earlier.length, `earlier ${latest.kind}`)} also ${earlier.length > 1 ? "stand" : "stands"}.`);
