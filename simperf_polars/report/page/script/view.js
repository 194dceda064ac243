// What the reader has chosen. It lives in the address, by names, so that it can be sent to somebody.

import { keys, measures, scenarioKeys, scenarios } from "./study.js";

const ASIDES = ["mcse", "limits", "difference"];

export function firstView() {
  return {
    map: measures.find((measure) => measure.opens),
    measures: new Set(measures.filter((measure) => measure.leads)),
    where: new Map(), // for a key, the positions of the choices to keep
    along: scenarioKeys.find((key) => key.innermost),
    aside: ASIDES[0],
    open: undefined, // a scenario
  };
}

export function viewOf(address) {
  const asked = new URLSearchParams(address.replace(/^#/, ""));
  const view = firstView();
  view.map = measures.find((measure) => measure.id === asked.get("map")) ?? view.map;
  if (asked.has("measure")) view.measures = new Set(measures.filter(({ id }) => asked.getAll("measure").includes(id)));
  for (const key of keys) {
    const wanted = asked.getAll(`where.${key.id}`);
    const kept = key.choices.flatMap((level, position) => (wanted.includes(level.text) ? [position] : []));
    if (kept.length) view.where.set(key, new Set(kept));
  }
  view.along = scenarioKeys.find((key) => key.id === asked.get("along")) ?? view.along;
  view.aside = ASIDES.find((aside) => aside === asked.get("table")) ?? view.aside;
  view.open = scenarios.find((scenario) => scenario.name === asked.get("open"));
  return view;
}

/** Only what differs from the first view. */
export function addressOf(view) {
  const first = firstView();
  const asked = new URLSearchParams();
  if (view.map !== first.map) asked.set("map", view.map.id);
  if (measures.some((measure) => view.measures.has(measure) !== measure.leads)) {
    for (const measure of view.measures) asked.append("measure", measure.id);
    if (!view.measures.size) asked.set("measure", "");
  }
  for (const [key, kept] of view.where) {
    for (const position of kept) asked.append(`where.${key.id}`, key.choices[position].text);
  }
  if (view.along !== first.along) asked.set("along", view.along.id);
  if (view.aside !== first.aside) asked.set("table", view.aside);
  if (view.open) asked.set("open", view.open.name);
  return `#${asked}`;
}
