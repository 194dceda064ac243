// A plot of each chosen measure: the scenarios across, as in the map, and a mark for each method.

import { byId, offerMore, remark, shape, textWidth } from "./dom.js";
import { blockStarts, runsOf, stripsOf } from "./strips.js";
import { figureOf, figuresOf, methodKeys, scenarioKeys, withFigures, words } from "./study.js";
import { DASHED, FAINT, label, line, lookOf, marks, picture, rangeOf, savable, scale, ticksOf } from "./svg.js";
import { pointAt } from "./tooltip.js";

const MOST_PLOTS = 12;
const HEIGHT = 170; // pixels, as are the next four
const LINE = 17;
const GAP = 28;
const ROOM_FOR_A_MARK = 3;
const REACH = 24; // of the pointer

export function drawPlots(selection, open, mostPlots = MOST_PLOTS) {
  const all = selection.measures.flatMap((measure) => partsOf(measure, withFigures(selection, [measure])));
  const drawn = all.slice(0, mostPlots).map((part) => plot(part, open));
  const more = offerMore(mostPlots, all.length, "plot", (count) => drawPlots(selection, open, count));
  byId("plots").replaceChildren(...drawn, more ?? (all.length ? "" : remark(words.nothing)));
}

/** Estimands are on different scales, so each has its own plot, unless they are the points of a curve. */
function partsOf(measure, selection) {
  const { scenarios, order } = selection;
  const estimand = scenarioKeys.find((key) => key.role === "estimand");
  let parts = [{ ...selection, title: measure.title.text }];
  if (estimand && !measure.unitless && estimand === order[0] && !(order.length === 1 && estimand.numeric)) {
    parts = runsOf(scenarios, estimand, { start: 0, count: scenarios.length }).map((run) => ({
      ...selection,
      scenarios: scenarios.slice(run.start, run.start + run.count),
      order: order.slice(1),
      title: `${measure.title.text}: ${estimand.name.text} = ${run.label.text}`,
    }));
  }
  const hasPoints = (part) => figuresOf(measure, part).some((figure) => Number.isFinite(figure.value));
  return parts.filter(hasPoints).map((part) => ({ ...part, measure }));
}

function plot(part, open) {
  const { measure, scenarios, methods, order, title, room } = part;
  const figures = figuresOf(measure, part);
  const half = (room - GAP) / 2;
  const width = Math.floor(half > 380 && scenarios.length <= 12 && figures.length <= 48 ? half : room);
  const slots = scenarios.length * methods.length;
  const hasLimits = (width - 80) / slots >= ROOM_FOR_A_MARK;
  const range = rangeOf(figures, hasLimits ? ["value", "target", "low", "high"] : ["value", "target"]);
  const ticks = ticksOf(range, 4, measure.unit);
  const left = Math.max(...ticks.map(({ text }) => textWidth(text)), ...order.map(nameWidth), 20) + 10;
  const hasColours = methods.length <= words.palette.length;
  const key = legendOf(hasColours && methodKeys.length ? methods : [], width);
  const top = 28 + key.height;
  const bottom = top + HEIGHT;
  const step = (width - left) / scenarios.length;
  const y = scale(range, [bottom, top]);
  const starts = blockStarts(scenarios, order);
  const isCurve = order.at(-1)?.numeric && scenarios.length >= 3 * starts.size;
  const hasLines = isCurve && hasColours && !order.at(-1).continuous;
  const spread = Math.min((step * (isCurve ? 0.45 : 0.8)) / methods.length, 16) * (hasLimits || !hasColours);

  const series = methods.map((method, m) => ({
    look: hasColours ? lookOf(method, methods) : lookOf(methods[0], methods),
    points: scenarios.map((scenario, i) => {
      const figure = figureOf(measure, scenario, method);
      const x = Math.round((left + step * (i + 0.5) + spread * (m - (methods.length - 1) / 2)) * 10) / 10;
      return Number.isFinite(figure?.value) ? { figure, x, y: y(figure.value) } : undefined;
    }),
  }));
  const targets = scenarios.map((scenario) => {
    const target = methods.map((method) => figureOf(measure, scenario, method)?.target).find(Number.isFinite);
    return target === undefined ? undefined : y(target);
  });
  const size = Math.min(Math.max(step / methods.length / 2, 1.6), 3.4);
  const svg = picture(
    title,
    width,
    bottom + LINE * order.length + 8,
    key.entries,
    ticks.flatMap(({ value, text }) => [
      line(left, y(value), width, y(value), FAINT),
      label(text, left - 6, y(value) + 4, { "text-anchor": "end" }),
    ]),
    axis(scenarios, order, { left, step, top, bottom }),
    targetLine(targets, left, step),
    series.flatMap(({ look, points }) => [
      hasLines && curve(points, starts, look),
      hasLimits && limits(points.filter(Boolean), y, look),
      !(hasLines && step < ROOM_FOR_A_MARK) && marks(points.filter(Boolean), look, size),
    ]),
  );
  const points = series.flatMap((one) => one.points).filter(Boolean);
  pointAt(svg, (event) => nearest(points, svg, event), open);
  const notes = [
    hasLimits && `Bars: ${words.limits}.`,
    targets.some(Number.isFinite) && "Dashes: the target.",
    isCurve && spread > 0 && methods.length > 1 && "The methods are moved slightly apart.",
    order.at(-1)?.continuous && "The scenarios are evenly spaced, in order.",
    !hasColours && "Each mark is a method: point at it for its name.",
  ];
  return savable(svg, measure.id, notes.filter(Boolean).join(" "));
}

const nameWidth = (key) => Math.min(textWidth(key.name.text), 110);

function legendOf(methods, width) {
  let [x, y] = [0, 32];
  const entries = methods.flatMap((method) => {
    const needed = textWidth(method.name.text) + 28;
    if (x && x + needed > width) [x, y] = [0, y + LINE];
    const start = x;
    x += needed;
    const mark = marks([{ x: start + 5, y: y - 4 }], lookOf(method, methods), 3.6);
    return [mark, label(method.name.text, start + 14, y, { room: width - 14 })];
  });
  return { entries, height: methods.length ? y - 16 : 0 };
}

/** A strip for each key under the plot, innermost first. */
function axis(scenarios, order, { left, step, top, bottom }) {
  const strips = stripsOf(scenarios, order, step).reverse();
  const rules = (strips[1] ?? strips[0])?.runs.filter(({ start, count }) => start && count * step > 8) ?? [];
  return [
    ...rules.map(({ start }) => line(left + step * start, top, left + step * start, bottom, FAINT)),
    ...strips.flatMap(({ key, runs }, row) => {
      const y = bottom + LINE * row;
      const named = runs.filter(({ count }) => count * step > 8);
      return [
        label(key.name.text, left - 6, y + 14, { "text-anchor": "end", room: 110, "font-style": "italic" }),
        ...named.flatMap(({ start, count, thinned, label: { text } }) => {
          const [from, to] = [left + step * start, left + step * (start + count)];
          const centre = thinned ? Math.max(from + step / 2, left + textWidth(text) / 2) : (from + to) / 2;
          return [
            line(from + !thinned * 2, y + 2, to - !thinned * 2, y + 2, { stroke: "#aaaaaa" }),
            label(text, centre, y + 14, { "text-anchor": "middle", room: to - from }),
          ];
        }),
      ];
    }),
  ];
}

function targetLine(targets, left, step) {
  const pieces = targets.map((y, i) => {
    if (y === undefined) return "";
    const move = targets[i - 1] === y ? "" : `M${left + step * i},${y}`;
    return move + (targets[i + 1] === y ? "" : `H${left + step * (i + 1)}`);
  });
  return shape("path", { d: pieces.join(""), stroke: "#222222", "stroke-width": 0.8, ...DASHED });
}

function curve(points, starts, { colour }) {
  const pieces = points.map((p, i) => p && (starts.has(i) || !points[i - 1] ? `M${p.x},${p.y}h0` : `L${p.x},${p.y}`));
  return shape("path", {
    d: pieces.join(""),
    stroke: colour,
    "stroke-width": 1.2,
    "stroke-linecap": "round",
    fill: "none",
  });
}

function limits(points, y, { colour }) {
  const known = points.filter(({ figure }) => Number.isFinite(figure.low) && Number.isFinite(figure.high));
  const d = known.map(({ x, figure }) => `M${x},${y(figure.low)}V${y(figure.high)}`).join("");
  return shape("path", { d, stroke: colour, "stroke-width": 1.2, opacity: 0.75 });
}

function nearest(points, svg, event) {
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  const distance = (point) => Math.hypot(point.x - x, point.y - y);
  const found = points.reduce((a, b) => (distance(b) < distance(a) ? b : a));
  return distance(found) <= REACH ? found.figure : undefined;
}
