// The question that the page answers. It lives in the address, so that it can be reloaded, gone back to and shared.

import { queryOf } from "./api.js";

const NO_QUESTION = { vertex: "", other: "", offset: 0, without: [], without_edge: [], without_link: [], change: 0, groups: 0, watch: "" };

export function question() {
  const given = new URLSearchParams(location.hash.slice(1)), ends = given.getAll("without_edge");
  const whole = (name) => Math.max(0, parseInt(given.get(name), 10) || 0);
  return {
    vertex: given.get("vertex") ?? "", other: given.get("other") ?? "", watch: given.get("watch") ?? "",
    offset: whole("offset"), change: whole("change"), groups: whole("groups"),
    without: given.getAll("without"), without_link: given.getAll("without_link"),
    without_edge: ends.flatMap((end, i) => (i % 2 ? [[ends[i - 1], end]] : [])),
  };
}

/** The vertices and links that are assumed to be down, as parameters of a lookup. */
export const assumptions = ({ without, without_edge, without_link }) => ({ without, without_edge, without_link });
export const assumesAny = (asked) => Object.values(assumptions(asked)).some((list) => list.length > 0);

/**
 * Change some parts of the question. `down` adds a vertex or a pair to those assumed down, and `up` takes one off.
 * `linkDown` and `linkUp` do so for a link's id.
 */
export function change({ down, up, linkDown, linkUp, ...parts }) {
  const next = { ...question(), offset: 0, change: 0, groups: 0, ...("vertex" in parts && { watch: "" }), ...parts }, ends = down ?? up;
  const others = (list) => list.filter((one) => JSON.stringify([one].flat().sort()) !== JSON.stringify([...ends].sort()));
  if (ends?.length === 1) next.without = [...others(next.without), ...(down ?? [])];
  if (ends?.length === 2) next.without_edge = [...others(next.without_edge), ...(down ? [down] : [])];
  next.without_link = [...next.without_link.filter((id) => id !== (linkDown ?? linkUp)), ...(linkDown ? [linkDown] : [])];
  location.hash = queryOf(Object.fromEntries(Object.entries(next).filter(([, value]) => value)));
}

export const clear = () => change(NO_QUESTION);
