// The study as Python wrote it into the page. Here a scenario is one level of each key but the method's.
// A label has its `text`, and its `html`, `latex`, `markdown` or `csv` where that differs.

const data = JSON.parse(document.getElementById("study").textContent);

/** A table that is stored by column, as an object for each row. A column may list its repeated values once. */
function records(stored) {
  const columns = Object.entries(stored).map(([name, column]) => [
    name,
    column.positions?.map((position) => column.values[position]) ?? column,
  ]);
  return (columns[0]?.[1] ?? []).map((_, index) => {
    const record = { index };
    for (const [name, column] of columns) record[name] = column[index];
    return record;
  });
}

export const { words, figureMarkup, findingKinds, noFindings, oddRows } = data;
export const keys = data.keys.map((key, index) => ({ choices: key.levels, ...key, index }));
export const scenarioKeys = keys.filter((key) => key.role !== "method");
export const methodKeys = keys.filter((key) => key.role === "method");
export const scenarios = records(data.scenarios);
export const methods = records(data.methods);
export const findings = records(data.findings);
export const replicationPlots = data.replicationPlots.map((plot) => ({ ...plot, panels: records(plot.panels) }));

export const measures = data.measures.map((stored) => {
  const measure = { ...stored, figures: [] };
  for (const figure of records(stored.figures)) {
    figure.measure = measure;
    measure.figures[figure.scenario * methods.length + figure.method] = figure;
  }
  return measure;
});

export function figureOf(measure, scenario, method) {
  return measure.figures[scenario.index * methods.length + method.index];
}

/** The position of a scenario's, or a method's, level of a key. */
export function levelOf(item, key) {
  return item.levels[key.role === "method" ? key.index - scenarioKeys.length : key.index];
}

/**
 * What a view keeps. `order` has the keys that head a map or a plot, outermost first, and `stub` those of a table.
 * A continuous factor is filtered by its ranges, and heads a map only when the plots run along it.
 */
export function select(view) {
  const choice = (item, key) => key.choiceOf?.[levelOf(item, key)] ?? levelOf(item, key);
  const passes = (some) => (item) => some.every((key) => view.where.get(key)?.has(choice(item, key)) ?? true);
  const others = scenarioKeys.filter((key) => key !== view.along);
  const order = [...others.filter((key) => !key.continuous), ...(view.along ? [view.along] : [])];
  const stub = [...order, ...others.filter((key) => key.continuous)];
  const compare = (a, b) => stub.reduce((gap, key) => gap || levelOf(a, key) - levelOf(b, key), 0);
  return {
    order,
    stub,
    scenarios: scenarios.filter(passes(scenarioKeys)).sort(compare),
    methods: methods.filter(passes(methodKeys)),
    measures: measures.filter((measure) => view.measures.has(measure)),
  };
}

/** The selection without the scenarios and methods that have no figure of these measures. */
export function withFigures(selection, some) {
  const has = (scenario, method) => some.some((measure) => figureOf(measure, scenario, method));
  const kept = selection.scenarios.filter((scenario) => selection.methods.some((method) => has(scenario, method)));
  return {
    ...selection,
    scenarios: kept,
    methods: selection.methods.filter((method) => kept.some((scenario) => has(scenario, method))),
  };
}

export function figuresOf(measure, selection) {
  const found = [];
  for (const scenario of selection.scenarios) {
    for (const method of selection.methods) {
      const figure = figureOf(measure, scenario, method);
      if (figure) found.push(figure);
    }
  }
  return found;
}
