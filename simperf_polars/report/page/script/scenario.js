// One scenario: its figures, its findings, plots of its replications, and how to fit its oddest rows again.

import { byId, copyButton, element, labelled, remark, shape, textWidth } from "./dom.js";
import { findingsOn } from "./findings.js";
import { measures, methodKeys, methods, oddRows, replicationPlots, words } from "./study.js";
import { DASHED, INK, label, line, lookOf, marks, picture, savable, scale, ticksOf } from "./svg.js";
import { tableElement, tableOf } from "./table.js";

const MOST_PANELS = 12;
const TALL = 130; // pixels, for a panel
const BYTE = [0, 255]; // Python stores each coordinate in one byte

export function drawScenario(scenario, selection, aside) {
  const here = { ...selection, scenarios: [scenario] };
  const isHere = (item) => item.scenario === scenario.original && selection.methods.includes(methods[item.method]);
  const room = byId("scenario-body").clientWidth;
  const plots = replicationPlots
    .map((plot) => ({ ...plot, panels: plot.panels.filter(isHere) }))
    .filter((plot) => plot.panels.length);
  const rows = oddRows.filter(isHere).slice(0, 3 * MOST_PANELS);
  const section = (title, ...children) => element("section", {}, element("h3", {}, title), children);
  byId("scenario-title").replaceChildren(scenario.name);
  byId("scenario-body").replaceChildren(
    tableElement(tableOf(here, aside, methodKeys)),
    remark(labelled(words.footnotes[aside])),
    section("Findings", findingsOn({ ...here, measures })),
    replicationPlots.length
      ? section("Replications", plots.length ? plots.map((plot) => panels(plot, room)) : remark(words.notDrawn))
      : "",
    rows.length ? section("The oddest rows, and how to fit them again", rows.map(oddRow)) : "",
  );
}

function oddRow({ method, reason, command }) {
  return element(
    "div",
    { class: "refit" },
    element("p", {}, element("b", {}, labelled(methods[method].name)), " ", reason),
    element("code", {}, command),
    copyButton("Copy", () => command),
  );
}

const bytes = (text) => [...atob(text ?? "")].map((character) => character.charCodeAt(0));

/** A panel for each method, all with the same axes. */
function panels(plot, width) {
  const shown = plot.panels.slice(0, MOST_PANELS);
  const shownMethods = shown.map((panel) => methods[panel.method]);
  const { xRange, yRange } = shown[0];
  const yTicks = yRange ? ticksOf(yRange, 3, plot.yUnit) : [];
  const left = yRange ? Math.max(...yTicks.map(({ text }) => textWidth(text))) + 26 : 10;
  const across = Math.min(shown.length, Math.max(Math.floor((width - left) / 190), 1));
  const step = Math.min((width - left) / across, 330);
  const tall = yRange ? TALL : TALL * 0.6;
  const height = 22 + Math.ceil(shown.length / across) * (tall + 44) + 16;
  const drawn = shown.map((panel, i) => {
    const xs = [left + step * (i % across), left + step * ((i % across) + 1) - 20];
    const top = 42 + Math.floor(i / across) * (tall + 44);
    const ys = [top + tall, top];
    const [x, y] = [scale(xRange, xs), yRange && scale(yRange, ys)];
    const look = lookOf(methods[panel.method], shownMethods);
    const [toX, toY] = [scale(BYTE, xs), scale(BYTE, ys)];
    const [ends, ups] = [bytes(panel.x2), bytes(panel.y)];
    const points = bytes(panel.x).map((byte, k) => ({ x: toX(byte), x2: toX(ends[k]), y: toY(ups[k]) }));
    return shape(
      "g",
      {},
      methodKeys.length > 0 && label(methods[panel.method].name.text, xs[0], top - 6, { room: step - 20, fill: INK }),
      shape("rect", { x: xs[0], y: top, width: step - 20, height: tall, fill: "none", stroke: "#dddddd" }),
      MARKS[plot.mark](points, look, { ...panel, xs, ys }),
      panel.xLines.map((value) => line(x(value), ys[0], x(value), ys[1])),
      panel.yLines.map((value) => line(xs[0], y(value), xs[1], y(value), DASHED)),
      ticksOf(xRange, 3).map(({ value, text }) => label(text, x(value), ys[0] + 14, { "text-anchor": "middle" })),
      (i % across ? [] : yTicks).map((t) => label(t.text, left - 5, y(t.value) + 4, { "text-anchor": "end" })),
    );
  });
  const middle = { "text-anchor": "middle", "font-style": "italic" };
  const svg = picture(
    plot.title,
    width,
    height,
    drawn,
    label(plot.xTitle, left + (step * across - 20) / 2, height - 6, middle),
    yRange && label(plot.yTitle, -(42 + tall / 2), 10, { ...middle, transform: "rotate(-90)" }),
  );
  const cut = shown.length < plot.panels.length ? ` These are the first ${MOST_PANELS} methods.` : "";
  return savable(svg, plot.id, `${plot.note}${cut}`);
}

const MARKS = {
  /** The intervals that miss come last. */
  intervals(points, { colour }, { covering, ys }) {
    const style = { "stroke-width": Math.min((1.2 * (ys[0] - ys[1])) / points.length, 3) };
    const path = (some, stroke) =>
      shape("path", { d: some.map(({ x, x2, y }) => `M${x},${y}H${x2}`).join(""), stroke, ...style });
    return [path(points.slice(0, covering), "#c9c9c9"), path(points.slice(covering), colour)];
  },

  dots(points, look) {
    return shape("g", { opacity: 0.6 }, marks(points, look, 1.8));
  },

  /** Beside the diagonal. */
  curve(points, { colour }, { xs, ys }) {
    const d = `M${points.map(({ x, y }) => `${x},${y}`).join("L")}`;
    return [
      line(xs[0], ys[0], xs[1], ys[1], DASHED),
      shape("path", { d, stroke: colour, "stroke-width": 1.6, fill: "none" }),
    ];
  },

  /** Dots that would overlap are piled up. */
  piles(points, look, { xs, ys }) {
    const piles = new Map();
    const piled = points.map(({ x }) => {
      const pile = Math.round((x - xs[0]) / 5);
      piles.set(pile, (piles.get(pile) ?? 0) + 1);
      return { x: xs[0] + 5 * pile, place: piles.get(pile) - 0.5 };
    });
    const rise = Math.min((ys[0] - ys[1] - 4) / Math.max(...piles.values()), 4.5);
    const placed = piled.map(({ x, place }) => ({ x, y: ys[0] - 1 - place * rise }));
    return marks(placed, look, 1.9);
  },
};
