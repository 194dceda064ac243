// The headings of a row of columns, for a map or a plot: a strip for each key, with a run for each level.

import { textWidth } from "./dom.js";
import { levelOf } from "./study.js";

/** The stretches, within a span of columns, over which a key keeps its level. */
export function runsOf(columns, key, { start, count }) {
  const runs = [];
  for (let i = start; i < start + count; i++) {
    const level = levelOf(columns[i], key);
    if (runs.at(-1)?.level === level) runs.at(-1).count++;
    else runs.push({ start: i, count: 1, level, label: key.short ? { text: key.short[level] } : key.levels[level] });
  }
  return runs;
}

/** One run in place of several, with the first one's label. */
function merged(runs) {
  return { ...runs[0], count: runs.reduce((sum, run) => sum + run.count, 0), thinned: true };
}

/** Where the levels are too narrow for their labels, every few are named, or else only the first and the last. */
function legible(runs, step, key) {
  const needed = Math.max(...runs.map((run) => Math.min(textWidth(run.label.text), 48) + 5));
  const narrowest = Math.min(...runs.map((run) => run.count)) * step;
  if (runs.length === 1 || needed <= narrowest) return runs;
  const every = Math.ceil((needed + 6) / narrowest);
  const chunks = Math.floor(runs.length / every);
  if (chunks >= 3 && key.numeric) {
    return Array.from({ length: chunks }, (_, i) =>
      merged(runs.slice(i * every, i === chunks - 1 ? undefined : (i + 1) * every)),
    );
  }
  const text = `${runs[0].label.text} … ${runs.at(-1).label.text}`;
  const whole = merged(runs);
  return [{ ...whole, label: { text }, thinned: false, cramped: textWidth(text) > whole.count * step }];
}

/** One run across all the columns, for a key whose levels come round too fast to be named. */
function inTurn(runs, key) {
  const names = [...new Set(runs.map((run) => run.level))].sort((a, b) => a - b).map((i) => key.levels[i].text);
  const listed = names.length > 12 ? [...names.slice(0, 3), "…", names.at(-1)] : names;
  return { ...merged(runs), label: { text: `${listed.join(", ")}, in turn` }, thinned: false };
}

/** `step` is a column's width in pixels. */
export function stripsOf(columns, order, step) {
  let parents = [{ start: 0, count: columns.length }];
  return order.map((key) => {
    const families = parents.map((parent) => runsOf(columns, key, parent));
    parents = families.flat();
    const runs = families.flatMap((family) => legible(family, step, key));
    return { key, runs: runs.some((run) => run.cramped) ? [inTurn(parents, key)] : runs };
  });
}

/** The columns at which a run of the innermost key begins. */
export function blockStarts(columns, order) {
  const outer = order.slice(0, -1);
  const starts = (column, i) => !i || outer.some((key) => levelOf(column, key) !== levelOf(columns[i - 1], key));
  return new Set(columns.flatMap((column, i) => (starts(column, i) ? [i] : [])));
}
