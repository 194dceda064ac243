// Shows the view that the address names, in place of the parts of the page that need no script.

import { buildControls } from "./controls.js";
import { byId } from "./dom.js";
import { findingsOn } from "./findings.js";
import { drawMap } from "./map.js";
import { drawPlots } from "./plots.js";
import { drawScenario } from "./scenario.js";
import { select } from "./study.js";
import { drawTable } from "./table.js";
import { hideTip } from "./tooltip.js";
import { addressOf, viewOf } from "./view.js";

const MOST_PRINTED = 2000; // rows

let view = viewOf(location.hash);
let room = byId("explore").clientWidth; // kept, since asking for it while drawing would lay the page out each time

function remember() {
  try {
    history.replaceState(null, "", addressOf(view));
  } catch {
    // A preview pane may not let a page change its address.
  }
}

function change(alter) {
  alter(view);
  if (view.measures.size && !view.measures.has(view.map)) [view.map] = select(view).measures;
  remember();
  draw();
}

function openScenario(scenario) {
  view.open = scenario;
  remember();
  drawDialog();
}

function draw() {
  const selection = { ...select(view), room };
  drawPlots(selection, openScenario);
  drawMap(view.map, selection, openScenario);
  drawTable(selection, view.aside, openScenario);
  byId("findings").replaceChildren(...findingsOn(selection, openScenario));
  followView(view, selection);
  drawDialog();
}

function drawDialog() {
  hideTip();
  const dialog = byId("scenario");
  if (!view.open) return dialog.close();
  if (!dialog.open) dialog.showModal();
  drawScenario(view.open, select(view), view.aside);
}

for (const node of document.querySelectorAll(".without-script")) node.remove();
document.body.classList.add("scripted");
const followView = buildControls(change);
draw();

byId("scenario").addEventListener("close", ({ target }) => target.open || openScenario(undefined));
byId("scenario").addEventListener("click", ({ target }) => target === byId("scenario") && target.close());
byId("contents").addEventListener("click", (event) => {
  if (!event.target.hash) return;
  event.preventDefault(); // the address holds the view
  byId(event.target.hash.slice(1)).scrollIntoView();
});
addEventListener("hashchange", () => {
  view = viewOf(location.hash);
  draw();
});

addEventListener("resize", () => {
  if (room === byId("explore").clientWidth) return;
  room = byId("explore").clientWidth;
  draw();
});
addEventListener("beforeprint", () => drawTable(select(view), view.aside, openScenario, MOST_PRINTED));
addEventListener("afterprint", draw);
