// Everything on the page is built here from nodes and text. No string is ever parsed as markup.

const SVG = "http://www.w3.org/2000/svg";
const INVISIBLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\u200b\ufeff]/gu;
const TONES = { exact: "good", certified: "good", live: "good", ok: "good", holds: "good", stale: "bad", uncertified: "bad" };

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...present(children));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);

/** Make a node's content like this by changing only what differs, so that focus, selection and scrolling stay. */
export function show(node, ...children) {
  const focused = document.activeElement, identity = node.contains(focused) && identityOf(focused);
  patchChildren(node, fill(node.cloneNode(false), {}, children));
  // A button that had to make way is a new node, in a new place.
  if (identity && !focused.isConnected) [...node.querySelectorAll("button")].find((one) => identityOf(one) === identity)?.focus({ preventScroll: true });
}

const identityOf = (node) => JSON.stringify([node.closest("tr")?.dataset.key, keyOf(node)]);

function patchChildren(node, fresh) {
  const wanted = [...fresh.childNodes], keys = new Set(wanted.map(keyOf));
  for (const old of [...node.childNodes]) if (keyOf(old) && !keys.has(keyOf(old))) old.remove();
  wanted.forEach((child, i) => {
    // Moving a node would take its focus away, so what stands before a keyed node makes way for it.
    const kept = keyOf(child) && [...node.childNodes].slice(i).find((old) => keyOf(old) === keyOf(child));
    while (kept && node.childNodes[i] !== kept) node.childNodes[i].remove();
    const old = node.childNodes[i];
    if (!old || keyOf(old) !== keyOf(child)) node.insertBefore(child, old ?? null);
    else if (old.nodeName !== child.nodeName) old.replaceWith(child);
    else if (!old.isEqualNode(child)) patch(old, child);
  });
  while (node.childNodes.length > wanted.length) node.lastChild.remove();
}

// A button is known by what it asks, so a refresh never turns the one under a finger or the focus into another.
const keyOf = (node) => node.dataset?.key ?? (node.nodeName === "BUTTON" ? node.dataset.ask : undefined);

function patch(node, fresh) {
  if (node.nodeType === Node.TEXT_NODE) return void (node.data = fresh.data);
  for (const name of node.getAttributeNames()) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of fresh.attributes) node.setAttribute(name, value);
  patchChildren(node, fresh);
}

/** An id with its invisible characters spelled out, so that it cannot pass for another or reorder its line. */
export const legible = (id) => id.replace(INVISIBLE, (c) => `\\u${c.codePointAt(0).toString(16).padStart(4, "0")}`);

/** A button that changes the question; see address.js. */
export const asking = (change, label, attributes = {}) =>
  html("button", { type: "button", "data-ask": JSON.stringify(change), ...attributes }, label);

export const vertex = (id) => asking({ vertex: id, other: "" }, legible(id), { class: "id" });
export const vertices = (ids, more) => html("span", { class: "ids" }, ids.map((id, i) => [i ? " " : "", vertex(id)]), more && " …");
export const edge = ([u, v], copies = 1) =>
  html("span", { class: "pair" }, vertex(u), " – ", vertex(v), copies > 1 && mark(`${number(copies)} copies`, ""));
export const edges = (pairs, more, copies) =>
  html("span", { class: "ids" }, pairs.map((pair, i) => [i ? ", " : "", edge(pair, copies?.[i])]), more && " …");
export const mark = (word, tone = TONES[word] ?? "warn") => [" ", html("span", { class: `mark ${tone}` }, word)];
export const note = (...children) => html("p", { class: "note" }, children);
export const bold = (...children) => html("b", {}, children);

/** The id and time of each link between a pair. An id is a button that assumes its link down. */
export function linksBetween([u, v], links) {
  const own = (links ?? []).filter((link) => link.u === u && link.v === v && (link.id ?? link.time));
  const name = (id) => asking({ linkDown: id }, legible(id), { class: "id circuit", title: "What if this link is down?", "aria-label": `What if the link ${legible(id)} is down` });
  return own.length > 0 && html("span", { class: "note" }, own.map(({ id, time }, i) => [i ? ", " : " ", id && name(id), time && [" seen\u00a0", when(time)]]));
}

/** A row for each pair, with its links. */
export function linkTable(pairs, links) {
  const distinct = new Map(pairs.map((pair) => [JSON.stringify(pair), pair]));
  return table(null, [...distinct.values()].map((pair) => [[edge(pair), linksBetween(pair, links)]]), [...distinct.keys()]);
}

/** With `keys`, a row keeps its place in the page when others come or go above it. */
export function table(headings, rows, keys) {
  const row = (tag, cells, key) => html("tr", key ? { "data-key": key } : {}, cells.map((cell) => html(tag, {}, cell)));
  const body = html("table", {}, headings && row("th", headings), rows.map((cells, i) => row("td", cells, keys?.[i])));
  return html("div", { class: "scroll", "data-key": `table ${headings}` }, body);
}

export function number(value) {
  if (value == null) return "–";
  return value.toLocaleString("en", Math.abs(value) < 1 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 2 });
}

export const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
export const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;
export const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");

/** The time of day, with the date unless it is today. */
export function when(seconds) {
  const date = new Date(seconds * 1000), today = date.toDateString() === new Date().toDateString();
  const day = today ? "" : `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short", year: "numeric" })} `;
  return html("time", { title: date.toString() }, day + clock(seconds));
}

export function duration(seconds) {
  if (seconds == null) return "–";
  if (seconds < 90) return `${Math.max(0, seconds).toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export function bytes(count) {
  if (count == null) return "–";
  const power = Math.min(4, Math.floor(Math.log2(count || 1) / 10));
  return `${(count / 1024 ** power).toFixed(power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}
