// The open outages, which lead the page.

import { causeOf } from "./changes.js";
import { bold, counted, duration, html, mark, note, table, vertices, when } from "./dom.js";

const MEMBERS = 6;

/** In the form of changes, the newest first, so that the map can draw their causes. */
export const openOutages = (moment) => (moment.outages?.outages ?? []).map((outage) => ({ ...outage, kind: "outage", time: outage.since }));

export function outageList(outages, now) {
  const row = (outage) => [[
    html("p", {}, whoIsOut(outage), outage.flaps > 0 && mark(counted(outage.flaps, "flap"))),
    note(`#${outage.id}, since `, when(outage.since), ` (${duration(now - outage.since)}). `, causeOf(outage, 3)),
  ]];
  return outages.length > 0 && [html("h2", {}, counted(outages.length, "open outage")), table(null, outages.map(row), outages.map(({ id }) => id))];
}

function whoIsOut({ size, members, cause }) {
  const why = cause.vertices.length ? [vertices(cause.vertices), bold(size ? " has lost every link. " : " keeps losing its links. ")]
    : bold(cause.link_count ? `${counted(cause.link_count, "link")} went. ` : "The cause is not known. ");
  const listed = members.slice(0, MEMBERS);
  return [why, size ? [`${counted(size, "vertex is", "vertices are")} cut off`, listed.length > 0 && [": ", vertices(listed, size > listed.length)]] : "It is mended just now."];
}
