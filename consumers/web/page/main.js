// Asks the aggregator for its state every second, and keeps each part of the page up to date with it.

import * as address from "./address.js";
import { ask } from "./api.js";
import { ChangeList } from "./changes.js";
import { weakestCut } from "./cut.js";
import { byId, duration, show } from "./dom.js";
import "./download.js";
import { GroupList } from "./groups.js";
import "./keyboard.js";
import { GraphMap } from "./map.js";
import { openOutages, outageList } from "./outages.js";
import { answered, highestDegrees, largestComponents, otherAnswers, partitionTable, watchList, watchReason, weakLinks } from "./panels.js";
import { Search } from "./search.js";
import { drawStanding, drawVerdict, marksOf } from "./standing.js";
import { drawTiles } from "./tiles.js";

const MAX_POINTS = 3600;
let state = null, points = [], failure = null, heardAt = 0;
const search = new Search(update), changes = new ChangeList(update), map = new GraphMap(draw), groups = new GroupList(update);

async function refresh() {
  try {
    const last = points.at(-1)?.time ?? 0;
    const fresh = await ask("page", { since: Math.floor(last * 1000) }, 10);
    const kept = fresh.graph === state?.graph ? points : [];
    points = [...kept, ...fresh.history.filter((point) => point.time > last)].slice(-MAX_POINTS);
    [state, failure, heardAt] = [fresh, null, performance.now()];
  } catch (error) {
    failure = error;
  }
  setTimeout(refresh, 1000);
  update();
}

function update() {
  const question = address.question(), moment = state?.moment;
  if (state) changes.follow(question, state);
  // A tab that nobody looks at should not keep the aggregator busy.
  if (moment && !document.hidden) {
    search.follow(question, moment);
    groups.follow(moment);
    map.follow(question, moment, search.answer, causes(question, moment), state.changes.at(-1)?.number);
  }
  draw();
}

/** A graph that keeps outages has the causes of those on its map, and any other those of its splits. */
const causes = (question, moment) =>
  ({ chosen: changes.chosen(question), splits: moment.outages?.count ? openOutages(moment) : changes.standing(moment, map.splits) });

function draw() {
  const question = address.question(), moment = state?.moment, marks = marksOf(state, failure, points);
  drawStanding(state, failure, marks);
  if (!state) return;
  document.title = `${moment?.outages?.count ? `(${moment.outages.count}) ` : ""}${state.graph} · sketchops`;
  show(byId("graph"), state.graph);
  changes.draw(question, state);
  show(byId("why"), watchReason(question.watch, state.watches));
  search.draw(question, moment, marks);
  if (!moment) return;
  const answers = { ...moment.answers, ...map.weakPoints }, cause = causes(question, moment);
  const outages = openOutages(moment);
  show(byId("outages"), outageList(outages, state.now));
  byId("outages").hidden = !outages.length;
  drawVerdict(answers, marks, !outages.length && cause.splits[0], outages.length > 0);
  drawTiles(moment, points);
  map.draw(question, moment, answers, search.answer, cause);
  show(byId("cut"), answered(answers, "min_cut", () => weakestCut(answers)));
  groups.draw();
  show(byId("weak"), weakLinks(answers));
  show(byId("degrees"), highestDegrees(answers));
  show(byId("largest"), answered(answers, "min_cut", () => largestComponents(answers)));
  const silence = failure ? (performance.now() - heardAt) / 1000 : 0;
  show(byId("partitions"), partitionTable(moment.partitions, state.now + silence, marks));
  showIfAny(byId("watches"), watchList(state.watches, marks));
  showIfAny(byId("others"), otherAnswers(answers));
  drawAges(moment.ages, silence);
}

/** The components are kept live. The other answers come from a round of queries, which takes longer on a large graph. */
function drawAges({ live, round }, silence) {
  const drawn = map.ageAt(state.now, state.moment) ?? round;
  const ages = [[["components", "watches"], live], [["min-cut", "cut", "largest", "others"], round], [["map", "weak", "degrees"], drawn]];
  for (const [ids, age] of ages) {
    for (const id of ids) byId(id).closest("section").querySelector("h2").dataset.age = `${duration(age + silence)} old`;
  }
}

function showIfAny(node, content) {
  show(node, content);
  node.parentElement.hidden = !node.hasChildNodes();
}

// The first click of two moves the page, so the second may land on anything.
document.addEventListener("click", (event) => {
  if (event.detail < 2 || !event.target.closest("button, a, [data-ask]") || event.target.closest("[data-repeats]")) return;
  event.preventDefault();
  event.stopPropagation();
}, true);
document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-ask]");
  if (!button || button.ariaDisabled === "true") return;
  const parts = JSON.parse(button.dataset.ask);
  address.change(parts);
  if (parts.change) byId("map").scrollIntoView({ block: "nearest" });
  else if (!("offset" in parts)) search.reveal();
});
document.addEventListener("visibilitychange", update);
addEventListener("hashchange", update);
addEventListener("resize", draw);
refresh();
