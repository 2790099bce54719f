// The map's picture: dots, lines and as many names as fit. Zooming spreads the dots out, and leaves their size.

import { byId, html, legible, show, svg } from "./dom.js";

const MARGIN = 26, MAX_SCALE = 3, MAX_STRETCH = 1.6, LINE = 12, MAX_LETTERS = 26, AREA_PER_LABEL = 7000, BOW = 7;
const ROOMY = 1.5, MAX_CLOSE_UP = 3, CROWDED_LINES = 500;
const STEP = 80, ZOOM_STEP = 1.6, FINGER = 24, DOT_SCALE = matchMedia("(pointer: coarse)").matches ? 1.4 : 1;
const MOVES = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const STRONG_LINES = ["path", "cut", "went", "came"];
const ruler = document.createElement("canvas").getContext("2d");

export class Drawing {
  #node = byId("drawing");
  #scene = { dots: [], lines: [] };
  #zoom = d3.zoom().scaleExtent([0.5, 40]).on("zoom", () => this.#paint());
  #frame = null;

  constructor() {
    // The wheel alone scrolls the page, and so does one finger while the whole scene is in view.
    this.#zoom.filter((event) => (event.type === "wheel" ? event.ctrlKey || event.metaKey : !event.button && (event.touches?.length !== 1 || this.#hasMoved)));
    const view = d3.select(this.#node).call(this.#zoom.clickDistance(4)).on("dblclick.zoom", null);
    const zoomBy = (factor) => () => view.call(this.#zoom.scaleBy, factor, this.#focus());
    const actions = { "+": zoomBy(ZOOM_STEP), "=": zoomBy(ZOOM_STEP), "-": zoomBy(1 / ZOOM_STEP), 0: () => view.call(this.#zoom.transform, d3.zoomIdentity) };
    for (const [key, way] of Object.entries(MOVES)) {
      actions[key] = () => view.call(this.#zoom.translateBy, ...way.map((sign) => (sign * STEP) / d3.zoomTransform(this.#node).k));
    }
    for (const [id, key] of [["zoom-in", "+"], ["zoom-out", "-"], ["fit", "0"]]) byId(id).addEventListener("click", actions[key]);
    this.#node.addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(actions, event.key)) return;
      event.preventDefault();
      actions[event.key]();
    });
    this.#node.addEventListener("click", (event) => event.target.dataset.ask || this.#nearest(event)?.dispatchEvent(new MouseEvent("click", event)));
  }

  get #hasMoved() {
    const { k, x, y } = d3.zoomTransform(this.#node);
    return k !== 1 || x !== 0 || y !== 0;
  }

  /** A finger is wider than a dot, so a press beside one counts. */
  #nearest(event) {
    const [x, y] = d3.pointer(event, this.#node), gap = ({ cx, cy, r }) => Math.hypot(cx.baseVal.value - x, cy.baseVal.value - y) - r.baseVal.value;
    return d3.least([...this.#node.querySelectorAll(".dot")].filter((dot) => gap(dot) < FINGER), gap);
  }

  /**
   * A dot is `{ id, x, y, r, classes, title, rank }`, where a rank asks for a label. A line joins two dots.
   * To `refit` is to show the whole scene, or to close in on the dots of its `subject` if it is crowded.
   */
  draw(scene, refit, subject) {
    const outside = ({ x, y }) => x < this.#frame.x[0] || x > this.#frame.x[1] || y < this.#frame.y[0] || y > this.#frame.y[1];
    this.#scene = scene;
    if (scene.dots.length && (refit || !this.#frame || scene.dots.some(outside))) {
      const extent = (axis) => d3.extent(scene.dots.flatMap((dot) => [dot[axis] - (dot.reach ?? 0), dot[axis] + (dot.reach ?? 0)]));
      this.#frame = { x: extent("x"), y: extent("y") };
    }
    if (refit) d3.select(this.#node).call(this.#zoom.transform, subject?.length ? this.#closeUp(subject) : d3.zoomIdentity);
    else this.#paint();
  }

  #closeUp(subject) {
    const { project, width, height, scale } = this.#projection(d3.zoomIdentity), dots = subject.map(project);
    const [across, down] = ["x", "y"].map((axis) => d3.extent(dots, (dot) => dot[axis]));
    const k = Math.min(MAX_CLOSE_UP, ROOMY / scale, (0.6 * width) / (across[1] - across[0]), (0.7 * height) / (down[1] - down[0]));
    return k < 1.3 ? d3.zoomIdentity : d3.zoomIdentity.translate(width / 2, height / 2).scale(k).translate(-d3.mean(across), -d3.mean(down));
  }

  /** The buttons zoom towards what was asked about. */
  #focus() {
    const { project } = this.#projection(), chosen = this.#scene.dots.filter((dot) => dot.classes.includes("chosen")).map(project);
    return chosen.length ? [d3.mean(chosen, ({ x }) => x), d3.mean(chosen, ({ y }) => y)] : undefined;
  }

  #projection(zoom = d3.zoomTransform(this.#node)) {
    const { width, height } = this.#node.getBoundingClientRect();
    const upright = height > width, frame = this.#frame ?? { x: [0, 0], y: [0, 0] };
    const [across, down] = upright ? [frame.y, frame.x] : [frame.x, frame.y];
    const fits = [(width - 2 * MARGIN) / (across[1] - across[0]), (height - 2 * MARGIN) / (down[1] - down[0])];
    const scale = Math.min(MAX_SCALE, ...fits), stretch = this.#scene.lines.length ? MAX_STRETCH : 1;
    const [scaleX, scaleY] = fits.map((fit) => Math.min(fit, MAX_SCALE, stretch * scale));
    const project = (dot) => ({
      ...dot,
      x: round(zoom.applyX(width / 2 + scaleX * ((upright ? dot.y : dot.x) - d3.mean(across)))),
      y: round(zoom.applyY(height / 2 + scaleY * ((upright ? dot.x : dot.y) - d3.mean(down)))),
      r: dot.reach ? round(dot.reach * scale * zoom.k) : DOT_SCALE * dot.r * Math.min(1.3, Math.max(0.8, scale * zoom.k)),
    });
    return { project, width, height, scale };
  }

  #paint() {
    const { project, width, height } = this.#projection(), dots = this.#scene.dots.map(project);
    const ask = (dot) => ({ "data-ask": JSON.stringify({ vertex: dot.id, other: "" }) });
    const middles = this.#scene.lines.filter(({ classes }) => STRONG_LINES.some((name) => classes.includes(name)))
      .map(({ from, to }) => ({ x: (dots[from].x + dots[to].x) / 2, y: (dots[from].y + dots[to].y) / 2 }));
    this.#node.classList.toggle("moved", this.#hasMoved);
    show(this.#node,
      svg("g", { class: this.#scene.lines.length > CROWDED_LINES ? "crowded" : "" }, this.#scene.lines.map(({ from, to, classes, title, strands }) =>
        svg("path", { class: `line ${classes.join(" ")}`, d: course(dots[from], dots[to], strands) }, title && svg("title", {}, title)))),
      svg("g", {}, dots.map((dot) =>
        svg("circle", { class: `dot ${dot.classes.join(" ")}`, cx: dot.x, cy: dot.y, r: dot.r, ...ask(dot) }, svg("title", {}, dot.title)))),
      svg("g", {}, labels(dots, middles, width, height).map(({ dot, text, x, y }) =>
        svg("text", { class: dot.rank >= 2 ? "label strong" : "label", x, y, ...ask(dot) }, text))));
  }
}

const round = (value) => Math.round(value * 10) / 10;

/** Parallel links and copies of one link bow apart. */
function course(from, to, strands = 1) {
  if (strands === 1) return `M${from.x} ${from.y}L${to.x} ${to.y}`;
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1, count = Math.min(strands, 4);
  return d3.range(count).map((i) => {
    const bow = (BOW * (2 * i - count + 1)) / length;
    const [x, y] = [(from.x + to.x) / 2 - bow * (to.y - from.y), (from.y + to.y) / 2 + bow * (to.x - from.x)];
    return `M${from.x} ${from.y}Q${round(x)} ${round(y)} ${to.x} ${to.y}`;
  }).join("");
}

/** The most important first, each on the first side of its dot where it covers no other, nor a marked link's middle. */
function labels(dots, middles, width, height) {
  const texts = shortened(dots.map((dot) => dot.label ?? legible(dot.id))), placed = [];
  const overlap = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && Math.abs(a.y - b.y) < LINE;
  const covers = (box, dot) => dot.x > box.x - 2 && dot.x < box.x + box.width + 2 && dot.y > box.y - LINE && dot.y < box.y + 4;
  const inView = ({ x, y }) => x >= 0 && x <= width && y >= 0 && y <= height;
  const obstacles = [...dots, ...middles];
  for (const i of d3.sort(d3.range(dots.length), (i) => -dots[i].rank)) {
    const dot = dots[i], text = texts[i], gap = dot.r + 3;
    if (!inView(dot) || (dot.rank < 2 && placed.length * AREA_PER_LABEL >= width * height)) continue;
    ruler.font = `${dot.rank >= 2 ? 600 : 400} 11px system-ui, sans-serif`;
    const across = ruler.measureText(text).width + 2;
    if (dot.reach && across > 2 * dot.r) continue;
    const sides = dot.reach ? [[-across / 2, 4]] : [[gap, 4], [-gap - across, 4], [-across / 2, -gap], [-across / 2, gap + 9]];
    const boxes = sides.map(([dx, dy]) => ({ dot, text, x: round(dot.x + dx), y: round(dot.y + dy), width: across }))
      .filter((box) => box.x >= 0 && box.x + across <= width && !placed.some((other) => overlap(box, other)));
    const hidden = (box) => d3.sum(obstacles, (other) => other !== dot && covers(box, other));
    const best = d3.least(boxes, hidden);
    if (!best || (dot.rank < 2 && hidden(best) > Math.floor(dot.rank))) continue;
    placed.push(best);
  }
  return placed;
}

/** Long ids lose their middle, unless two of them would then read the same. */
function shortened(texts) {
  const short = texts.map((text) => {
    const letters = [...text];
    return letters.length > MAX_LETTERS ? `${letters.slice(0, 9).join("")}…${letters.slice(10 - MAX_LETTERS).join("")}` : text;
  });
  const uses = d3.rollup(short, (all) => all.length, (text) => text);
  return short.map((text, i) => (uses.get(text) > 1 ? texts[i] : text));
}

/** A key to the styles that are in the scene. `meanings` maps a class to what it stands for. */
export function legend({ dots, lines }, meanings) {
  const used = (items, name) => items.some(({ classes }) => classes.includes(name));
  return Object.entries(meanings).map(([name, meaning]) => {
    const sample = used(lines, name) ? svg("path", { class: `line ${name}`, d: "M1 7H21" })
      : used(dots, name) && svg("circle", { class: `dot ${name}`, cx: 14, cy: 7, r: 4.5 });
    return sample && html("span", {}, svg("svg", { width: 22, height: 14, "aria-hidden": true }, sample), meaning);
  });
}
