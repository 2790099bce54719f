// The largest groups, or those that hold a tag, with what is in each.

import { Following, ask } from "./api.js";
import { byId, counted, html, legible, mark, note, number, show, table, vertices } from "./dom.js";

const LISTED = 8, MEMBERS = 3, KINDS = 6;

/** A group's members by kind, and then by tag. */
export function contents({ kinds, tags }) {
  const listed = Object.entries(kinds).map(([kind, count]) => `${number(count)} ${legible(kind)}`);
  return [
    listed.slice(0, KINDS).join(", "), listed.length > KINDS && ", …",
    Object.entries(tags).map(([tag, count]) => mark(`${number(count)} ${legible(tag)}`, "warn")),
  ];
}

export class GroupList {
  #form = byId("tag-search");
  #following; #tag = "";

  constructor(onAnswer) {
    this.#following = new Following(async (tag) => ({ tag, ...(await ask("groups", { limit: LISTED, ...(tag && { tag }) })) }), onAnswer);
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#tag = this.#form.elements.tag.value;
      onAnswer();
    });
  }

  follow(moment) {
    this.#following.follow(this.#tag, moment.version);
  }

  draw() {
    const { answer, error, working, old } = this.#following;
    if (working || !answer) return show(byId("rings"), note(error && !working ? `The lookup failed: ${error.message}` : "Working…"));
    if (answer.unavailable) return show(byId("rings"), note(answer.unavailable, mark("unavailable")));
    const rows = answer.groups.map((group) => [
      html("span", { title: `Group ${group.group}` }, number(group.size)), contents(group),
      vertices(group.members.slice(0, MEMBERS), group.size > MEMBERS),
    ]);
    show(byId("rings"),
      note(counted(answer.count, "group"), answer.tag && ` with the tag ${legible(answer.tag)}`,
        answer.groups_truncated ? `, of which these are the ${rows.length} largest.` : ".", !answer.certified && mark("uncertified"), old && mark("old")),
      rows.length > 0 && table(["Size", "Holds", "Members"], rows, answer.groups.map((group) => group.group ?? group.component)));
  }
}
