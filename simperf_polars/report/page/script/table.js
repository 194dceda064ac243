// The table of the chosen figures, on the page and as LaTeX, Markdown or CSV.

import { button, byId, copyButton, element, labelled, offerMore, remark, save } from "./dom.js";
import { figureMarkup, figureOf, figuresOf, levelOf, methodKeys, scenarioKeys, words } from "./study.js";
import { pointAt } from "./tooltip.js";

const MOST_ROWS = 40;
const LATEX_PAGE = 40; // rows

const tailOf = (text, { gainText }) => [text && `(${text})`, gainText].filter(Boolean).join(" ");

/** What a cell says, for each choice of the table's kind: the figure, and what follows it in smaller type. */
const CELLS = {
  mcse: (figure) => [figure.text, tailOf(figure.mcseText, figure)],
  limits: (figure) => [figure.text, tailOf(figure.limitsText, figure)],
  difference: (figure) => [figure.differenceText, figure.verdict],
};
const CSV_COLUMNS = {
  figure: { value: "value", mcse: "mcse", mc_lower: "low", mc_upper: "high", nsim: "nsim", status: "status" },
  difference: { difference: "difference", mcse: "differenceMcse", verdict: "verdict" },
};

/** A row for each scenario and method, and a column for each measure, leaving out those that would be empty. */
export function tableOf(selection, aside, stub = [...selection.stub, ...methodKeys]) {
  const isShown = (figure) => figure && (aside !== "difference" || figure.differenceText);
  const measures = selection.measures.filter((measure) => figuresOf(measure, selection).some(isShown));
  const rows = [];
  for (const scenario of selection.scenarios) {
    for (const method of selection.methods) {
      const figures = measures.map((measure) => figureOf(measure, scenario, method)).map((f) => isShown(f) && f);
      const labels = stub.map((key) => key.levels[levelOf(key.role === "method" ? method : scenario, key)]);
      if (figures.some(Boolean)) rows.push({ labels, figures });
    }
  }
  return { stub, measures, rows, aside };
}

/** The number of a row's first labels that repeat the row above, and are left blank so that the design shows. */
function repeats(rows, i) {
  return i ? rows[i].labels.findIndex((label, k) => label !== rows[i - 1].labels[k]) : 0;
}

export function tableElement({ stub, measures, rows, aside }, open) {
  const figures = new Map();
  function cell(figure) {
    if (!figure) return element("td");
    const [text, tail] = CELLS[aside](figure);
    const flagged = aside !== "difference" && /^(fault|cautious|best)/.test(figure.look);
    const look = flagged && figure.look.replace(/ shade./, "");
    const node = element("td", { class: look }, text, " ", element("small", {}, tail));
    figures.set(node, figure);
    return node;
  }
  const body = rows.map((row, i) =>
    element(
      "tr",
      { class: i && repeats(rows, i) < stub.length - 1 ? "starts" : undefined },
      row.labels.map((text, k) =>
        element("th", { scope: "row" }, k >= repeats(rows, i) && element("span", {}, labelled(text))),
      ),
      row.figures.map(cell),
    ),
  );
  const head = [
    stub.map((key) => element("th", { class: "words" }, labelled(key.name))),
    measures.map((measure) => element("th", {}, labelled(measure.name))),
  ];
  const table = element("table", {}, element("thead", {}, element("tr", {}, head)), element("tbody", {}, body));
  if (open) pointAt(table, (event) => figures.get(event.target.closest("td")), open);
  return element("div", { class: "wide figures", tabindex: 0 }, table);
}

export function drawTable(selection, aside, open, mostRows = MOST_ROWS) {
  const table = tableOf(selection, aside);
  byId("exports").replaceChildren(
    copyButton("Copy as LaTeX", () => asLatex(table)),
    copyButton("Copy as Markdown", () => asMarkdown(table)),
    button("Save as CSV", () => save("table.csv", new Blob([asCsv(table)], { type: "text/csv" }))),
  );
  byId("exports").hidden = !table.rows.length;
  if (!table.rows.length) return byId("table").replaceChildren(remark(words.nothing));
  const more = (count) => drawTable(selection, aside, open, count);
  byId("table").replaceChildren(
    tableElement({ ...table, rows: table.rows.slice(0, mostRows) }, open),
    remark(footnotes(table).map((note) => [labelled(note), " "])),
    offerMore(mostRows, table.rows.length, "row", more) ?? "",
  );
}

function footnotes({ measures, aside }) {
  const notes = [words.footnotes[aside], ...measures.flatMap((measure) => measure.footnotes)];
  return [...new Map(notes.map((note) => [note.text, note])).values()];
}

/** The headings, the rows and the footnote as text, each escaped for the format. */
function spelt(table, format) {
  const { stub, measures, rows, aside } = table;
  const spell = (label) => label[format] ?? label.text;
  const escaped = (text) => [...text].map((character) => figureMarkup[format][character] ?? character).join("");
  const cell = (figure) => (figure ? escaped(CELLS[aside](figure).filter(Boolean).join(" ")) : "");
  return {
    head: [...stub, ...measures].map(({ name }) => spell(name)),
    body: rows.map((row, i) => [
      ...row.labels.map((label, k) => (k < repeats(rows, i) ? "" : spell(label))),
      ...row.figures.map(cell),
    ]),
    footnote: footnotes(table).map(spell).join(" "),
  };
}

function asMarkdown(table) {
  const { head, body, footnote } = spelt(table, "markdown");
  const alignments = [...table.stub.map(() => ":--"), ...table.measures.map(() => "--:")];
  return `${[head, alignments, ...body].map((cells) => `| ${cells.join(" | ")} |`).join("\n")}\n\n${footnote}\n`;
}

function asLatex(table) {
  const { head, body, footnote } = spelt(table, "latex");
  const row = (cells) => `${cells.join(" & ").replace(/^\(/, "{(}")} \\\\`; // booktabs would take ( as its own
  const isLong = body.length > LATEX_PAGE;
  const kind = isLong ? "longtable" : "tabular";
  return [
    `% Needs \\usepackage{booktabs${isLong ? ",longtable" : ""}}`,
    `\\begin{${kind}}{${"l".repeat(table.stub.length)}${"r".repeat(table.measures.length)}}`,
    "\\toprule",
    row(head),
    isLong ? "\\midrule\\endhead" : "\\midrule",
    ...body.map(row),
    "\\bottomrule",
    `\\end{${kind}}`,
    `\\par{\\footnotesize ${footnote}\\par}\n`,
  ].join("\n");
}

/** A row for each figure, as numbers, with the keys in the study's order. */
function asCsv({ stub, rows, aside }) {
  const columns = CSV_COLUMNS[aside === "difference" ? aside : "figure"];
  const places = [...scenarioKeys, ...methodKeys].map((key) => stub.indexOf(key));
  const spell = (label) => label.csv ?? label.text;
  const head = [...places.map((k) => spell(stub[k].name)), "measure", ...Object.keys(columns)];
  const body = rows.flatMap(({ labels, figures }) =>
    figures
      .filter(Boolean)
      .map((figure) => [
        ...places.map((k) => spell(labels[k])),
        spell(figure.measure.column),
        ...Object.values(columns).map((field) => figure[field]),
      ]),
  );
  return [head, ...body].map((cells) => `${cells.join(",")}\n`).join("");
}
