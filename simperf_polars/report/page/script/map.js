// The map: methods down, scenarios across, and each cell coloured as it was assessed.

import { byId, element, labelled, offerMore, remark, textWidth } from "./dom.js";
import { blockStarts, stripsOf } from "./strips.js";
import { figureOf, figuresOf, levelOf, methodKeys, scenarios, withFigures, words } from "./study.js";
import { hideTip, pointAt, showTip } from "./tooltip.js";

const MOST_CELLS = 5000;
const MOST_METHODS = 25;
const NARROWEST = 5; // pixels, as are the next four
const WIDEST = 150;
const ROW = 34;
const ROOM_FOR_ROWS = 300; // more rows than fit in this are made thinner
const ROOM_FOR_FIGURES = 560; // the height up to which a map wraps to keep its figures in view
const MOVES = new Map([
  ["ArrowLeft", [0, -1]],
  ["ArrowRight", [0, 1]],
  ["ArrowUp", [-1, 0]],
  ["ArrowDown", [1, 0]],
]);

export function drawMap(measure, selection, open, most = { methods: MOST_METHODS, cells: MOST_CELLS }) {
  const place = byId("map");
  const all = withFigures(selection, [measure]);
  if (!all.scenarios.length) return place.replaceChildren(remark(words.nothing));
  const methods = all.methods.length > MOST_METHODS ? faultyFirst(measure, all).slice(0, most.methods) : all.methods;
  const shown = { ...all, methods, scenarios: all.scenarios.slice(0, Math.ceil(most.cells / methods.length)) };
  const figures = figuresOf(measure, shown);
  const sizes = sizesOf(shown, figures);
  const grid = shown.methods.map(() => []); // the cells of each method, through all the bands
  const cells = new Map();

  function cell(scenario, method, row, startsBlock) {
    const figure = figureOf(measure, scenario, method);
    const node = document.createElement("td");
    node.className = `${figure?.look ?? "absent"}${startsBlock ? " starts" : ""}`;
    if (figure) {
      if (!cells.size) node.tabIndex = 0;
      if (sizes.hasFigures) node.textContent = figure.text;
      cells.set(node, { figure, row, column: grid[row].length });
    }
    grid[row].push(node);
    return node;
  }

  const parts = bandsOf(shown, sizes.across);
  const step = Math.min((shown.room - sizes.stub) / Math.max(...parts.map((columns) => columns.length)), WIDEST);
  const height = Math.min(Math.max(ROOM_FOR_ROWS / (parts.length * methods.length), sizes.hasFigures ? 20 : 12), ROW);
  const bands = element(
    "div",
    { class: sizes.hasFigures ? "" : "compact", style: `--row:${Math.floor(height)}px` },
    parts.map((columns) => band(columns, shown, { stub: sizes.stub, step }, cell)),
  );
  pointAt(bands, (event) => cells.get(event.target)?.figure, open);
  followKeys(bands, cells, grid, open);
  const looks = new Set(figures.map((figure) => figure.look.split(" ")[0]));
  const more = (limits) => drawMap(measure, selection, open, { ...most, ...limits });
  place.replaceChildren(
    bands,
    legend(measure, looks),
    all.methods.length > MOST_METHODS ? remark("The methods with the most faults, or else the best, come first.") : "",
    offerMore(methods.length, all.methods.length, "method", (count) => more({ methods: count })) ?? "",
    offerMore(shown.scenarios.length, all.scenarios.length, "scenario", () => more({ cells: 4 * most.cells })) ?? "",
  );
}

/** On a measure with no faults, the best come first. */
function faultyFirst(measure, selection) {
  const weights = new Map();
  for (const { method, status, look } of figuresOf(measure, selection)) {
    weights.set(method, (weights.get(method) ?? 0) + (status === "fault" || look === "best"));
  }
  return selection.methods.toSorted((a, b) => weights.get(b.index) - weights.get(a.index));
}

function sizesOf({ scenarios: columns, methods, order, room }, figures) {
  const names = [...methods, ...order].map(({ name }) => textWidth(name.text) * 1.15 + 14);
  const stub = Math.min(Math.max(...names), room * 0.3);
  const forFigures = figures.reduce((most, figure) => Math.max(most, textWidth(figure.text)), 0) * 1.2 + 24;
  const bands = Math.ceil(columns.length / Math.max(Math.floor((room - stub) / forFigures), 1));
  const hasFigures = bands === 1 || bands * (methods.length + order.length) * ROW <= ROOM_FOR_FIGURES;
  const across = Math.max(Math.floor((room - stub) / (hasFigures ? forFigures : NARROWEST)), 1);
  return { stub, across, hasFigures };
}

/** Columns that do not fit side by side wrap, where the outermost key that can changes its level. */
function bandsOf({ scenarios: columns, order }, across) {
  const bands = [];
  for (let rest = columns; rest.length; rest = rest.slice(bands.at(-1).length)) {
    const lastChange = (key) => rest.slice(0, across + 1).findLastIndex((s, i) => i && differ(s, rest[i - 1], key));
    const end = rest.length <= across ? across : order.map(lastChange).find((i) => i >= across / 2);
    bands.push(rest.slice(0, end ?? across));
  }
  return bands;
}

const differ = (a, b, key) => levelOf(a, key) !== levelOf(b, key);

function band(columns, { methods, order }, { stub, step }, cell) {
  const starts = blockStarts(columns, order);
  const heading = ({ start, count, label, thinned }) =>
    element(
      "th",
      { colspan: count, title: label.text, class: `${thinned ? "thinned" : ""} ${starts.has(start) ? "starts" : ""}` },
      labelled(label),
    );
  const strips = stripsOf(columns, order, step).map(({ key, runs }) =>
    element("tr", {}, element("th", { scope: "row" }, labelled(key.name)), runs.map(heading)),
  );
  const rows = methods.map((method, row) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, methodKeys.length ? labelled(method.name) : ""),
      columns.map((scenario, i) => cell(scenario, method, row, starts.has(i))),
    ),
  );
  return element(
    "table",
    { class: "map", role: "grid", style: `width:${stub + step * columns.length}px` },
    element("colgroup", {}, element("col", { style: `width:${stub}px` }), element("col", { span: columns.length })),
    element("thead", {}, strips),
    element("tbody", {}, rows),
  );
}

/** The map is one stop for the Tab key. Arrows move within it, and Enter opens a scenario. */
function followKeys(bands, cells, grid, open) {
  bands.addEventListener("focusin", ({ target }) => {
    if (!cells.has(target)) return;
    const { left, bottom } = target.getBoundingClientRect();
    if (target.matches(":focus-visible")) showTip(cells.get(target).figure, left, bottom - 10);
  });
  bands.addEventListener("focusout", hideTip);
  bands.addEventListener("keydown", (event) => {
    const { figure, row, column } = cells.get(event.target);
    if (event.key === "Enter" || event.key === " ") open(scenarios[figure.scenario]);
    else if (MOVES.has(event.key)) {
      const [down, right] = MOVES.get(event.key);
      const at = (steps) => grid[row + down * steps]?.[column + right * steps];
      let steps = 1;
      while (at(steps) && !cells.has(at(steps))) steps++;
      if (at(steps)) moveFocus(event.target, at(steps));
    } else return;
    event.preventDefault();
  });
}

function moveFocus(from, to) {
  to.tabIndex = 0;
  to.focus();
  from.removeAttribute("tabindex");
}

function legend(measure, looks) {
  const entries = Object.entries(words.looks).filter(([look]) => looks.has(look));
  return element(
    "p",
    { class: "legend" },
    element("b", {}, labelled(measure.title)),
    entries.map(([look, text]) => element("span", {}, element("i", { class: `swatch ${look}` }), text)),
    element("span", { class: "hint" }, "Click a cell for its scenario."),
  );
}
