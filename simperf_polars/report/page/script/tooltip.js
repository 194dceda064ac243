// A figure with its MCSE and limits, beside the pointer or the cell that has the focus.

import { byId, element, labelled } from "./dom.js";
import { methods, scenarios, words } from "./study.js";

function standingOf(figure) {
  return [words.statuses[figure.status], figure.best && words.best].filter(Boolean).join("; ");
}

export function showTip(figure, x, y) {
  const tip = byId("tip");
  const facts = [
    ["MCSE", figure.mcseText],
    [words.limits, figure.limitsText],
    ["Target", figure.targetText],
    ["Gain from the control", figure.gainText],
    ["Replications", figure.nsim?.toLocaleString("en")],
    [words.difference, figure.differenceText && `${figure.differenceText}, ${figure.verdict}`],
  ].filter(([, text]) => text);
  tip.replaceChildren(
    element("p", {}, element("b", {}, labelled(methods[figure.method].name)), " ", scenarios[figure.scenario].name),
    element("p", { class: "figure" }, labelled(figure.measure.name), " ", element("b", {}, figure.text)),
    element(
      "dl",
      {},
      facts.map(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]),
    ),
    element("p", {}, element("i", { class: `swatch ${figure.look}` }), standingOf(figure)),
  );
  tip.hidden = false;
  const { clientWidth, clientHeight } = document.documentElement;
  const below = y + 16 + tip.offsetHeight < clientHeight;
  tip.style.left = `${Math.max(Math.min(x + 12, clientWidth - tip.offsetWidth - 4), 4)}px`;
  tip.style.top = `${below ? y + 16 : Math.max(y - tip.offsetHeight - 40, 4)}px`;
}

export function hideTip() {
  byId("tip").hidden = true;
}

/** `find` gives the figure, if any, that a pointer's event falls on. A click opens that figure's scenario. */
export function pointAt(node, find, open) {
  node.addEventListener("pointermove", (event) => {
    const figure = find(event);
    if (figure) showTip(figure, event.clientX, event.clientY);
    else hideTip();
  });
  node.addEventListener("pointerleave", hideTip);
  node.addEventListener("click", (event) => {
    const figure = find(event);
    if (figure) open(scenarios[figure.scenario]);
  });
}
