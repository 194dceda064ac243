// The findings on some groups, under a heading for each kind.

import { counted, element, labelled, offerMore, remark } from "./dom.js";
import { findingKinds, findings, methodKeys, methods, noFindings, scenarios } from "./study.js";

const MOST_OPEN = 8;
const MOST_LISTED = 25;

/** A finding may concern every scenario, every method, or no one measure. It then passes that filter. */
export function findingsOn(selection, open) {
  const ofScenarios = new Set([null, ...selection.scenarios.map(({ original }) => original)]);
  const ofMethods = new Set([null, ...selection.methods.map(({ index }) => index)]);
  const here = findings.filter(({ scenario, method }) => ofScenarios.has(scenario) && ofMethods.has(method));
  const names = new Set([null, ...selection.measures.map((measure) => measure.column.text)]);
  const shown = here.filter((finding) => names.has(finding.measure));
  const kinds = findingKinds
    .map((kind, index) => ({ ...kind, found: shown.filter((finding) => finding.kind === index) }))
    .filter((kind) => kind.found.length);
  const others = here.length - shown.length;
  return [
    ...kinds.map((kind) => folded(kind, shown.length <= MOST_OPEN || !open, open)),
    others ? remark(`Measures that are not chosen have ${counted(others, "finding")}.`) : "",
    here.length ? "" : remark(noFindings),
  ];
}

function folded({ title, advice, found }, isOpen, open) {
  const list = element("div");
  function show(count) {
    const items = found.slice(0, count).map((finding) => item(finding, open));
    list.replaceChildren(element("ul", {}, items), offerMore(count, found.length, "finding", show) ?? "");
  }
  show(MOST_LISTED);
  const heading = element("summary", {}, title, element("span", { class: "count" }, found.length.toLocaleString("en")));
  return element("details", { class: "findings", open: isOpen }, heading, list, advice && remark(advice));
}

/** With `open`, the scenario is named, as a link to it. */
function item({ scenario, method, where, text }, open) {
  const who = method !== null && methodKeys.length > 0 && element("b", {}, labelled(methods[method].name));
  const link = open && where && element("button", { class: "link", onclick: () => open(scenarios[scenario]) }, where);
  return element("li", {}, (who || link) && element("span", {}, who, " ", link), element("span", {}, text));
}
