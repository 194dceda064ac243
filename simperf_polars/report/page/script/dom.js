// Making elements, and handing things to the reader. Text is only ever added as text.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== undefined && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children.flat(2)) if (child) node.append(child);
  return node;
}

export function element(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function shape(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A label's text, or the markup that the report's author gave for it. */
export function labelled(label) {
  if (label.html === undefined) return label.text;
  const span = element("span");
  span.innerHTML = label.html;
  return span;
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const remark = (...children) => element("p", { class: "remark" }, children);
export const button = (text, onclick) => element("button", { type: "button", onclick }, text);

/** Says that only some items are shown, with a button that shows more. Nothing if all are. */
export function offerMore(shown, total, noun, show) {
  if (shown >= total) return undefined;
  const more = button("Show more", () => show(shown * 4));
  return remark(`These are the first ${shown.toLocaleString("en")} of ${counted(total, noun)}. `, more);
}

export const FONT = "Helvetica, Arial, sans-serif";
const ruler = element("canvas").getContext("2d");
ruler.font = `12px ${FONT}`;
const widths = new Map();

export function textWidth(text) {
  if (!widths.has(text)) widths.set(text, ruler.measureText(text).width);
  return widths.get(text);
}

export function save(name, blob) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Where the browser will not let a page copy, the text is laid out beside the button, selected. */
export function copyButton(title, text) {
  const outcome = element("output");
  async function copy() {
    try {
      await navigator.clipboard.writeText(text());
      outcome.replaceChildren("Copied");
      setTimeout(() => outcome.replaceChildren(), 2000);
    } catch {
      outcome.replaceChildren(element("textarea", { readonly: true, rows: 8, "aria-label": title }, text()));
      outcome.firstChild.select();
    }
  }
  return element("span", { class: "copy" }, button(title, copy), outcome);
}
