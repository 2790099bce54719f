// Getting about by keyboard: sections can be skipped to, Tab leaves a list, and the arrow keys move within it.

import { byId } from "./dom.js";

document.addEventListener("click", ({ target }) => {
  const section = target.dataset.skip && byId(target.dataset.skip).closest("section");
  if (!section) return;
  section.tabIndex = -1;
  section.focus({ preventScroll: true });
  section.scrollIntoView();
});

document.addEventListener("keydown", (event) => {
  const from = event.target, list = from.closest(".scroll") ?? from.closest(".ids");
  if (!list || !from.matches("button") || event.ctrlKey || event.metaKey || event.altKey) return;
  const buttons = [...list.querySelectorAll("button")], at = buttons.indexOf(from);
  // The browser's own Tab then goes on from that end of the list.
  if (event.key === "Tab") return buttons.at(event.shiftKey ? 0 : -1).focus({ preventScroll: true });
  const beside = (step) => buttons[at + step], below = (step) => inAnotherRow(from, buttons, step) ?? beside(step);
  const moves = { ArrowLeft: beside(-1), ArrowRight: beside(1), ArrowUp: below(-1), ArrowDown: below(1), Home: buttons[0], End: buttons.at(-1) };
  if (!Object.hasOwn(moves, event.key)) return;
  event.preventDefault();
  moves[event.key]?.focus();
});

/** The button in the same place of the next row that has any; itself if there is none, and nothing outside a table. */
function inAnotherRow(button, buttons, step) {
  const rows = [...d3.group(buttons, (one) => one.closest("tr")).values()], at = rows.findIndex((row) => row.includes(button));
  if (!button.closest("tr")) return null;
  const [row, next] = [rows[at], rows[at + step] ?? [button]];
  return button === row.at(-1) ? next.at(-1) : next[row.indexOf(button)] ?? next.at(-1);
}
