// What every plot is made of: scales, axes, marks, and the buttons that save it.

import { button, element, FONT, save, shape, textWidth } from "./dom.js";
import { methods, words } from "./study.js";

export const INK = "#222222";
const SHAPES = [
  "m-1,0a1,1 0 1,0 2,0a1,1 0 1,0 -2,0",
  "m-0.9,-0.9h1.8v1.8h-1.8z",
  "m0,-1.25l1.2,2.1h-2.4z",
  "m0,-1.3l1.2,1.3l-1.2,1.3l-1.2,-1.3z",
  "m0,1.25l1.2,-2.1h-2.4z",
];

/** A method keeps its look whichever others are shown, unless there are too many methods for that. */
export function lookOf(method, shown) {
  const i = methods.length <= words.palette.length ? method.index : shown.indexOf(method);
  return { colour: words.palette[i % words.palette.length], outline: SHAPES[i % SHAPES.length] };
}

export function scale([low, high], [start, end]) {
  return (value) => Math.round((start + ((value - low) / (high - low)) * (end - start)) * 10) / 10;
}

/** A range that holds these fields of some figures, where they are finite, with a little room around them. */
export function rangeOf(figures, fields) {
  let [low, high] = [Infinity, -Infinity];
  for (const figure of figures) {
    for (const field of fields.filter((name) => Number.isFinite(figure[name]))) {
      low = Math.min(low, figure[field]);
      high = Math.max(high, figure[field]);
    }
  }
  const margin = (high - low || Math.abs(low) || 1) * 0.06;
  return [low - margin, high + margin];
}

/** Round numbers to mark an axis with. A rate is marked in percent. */
export function ticksOf([low, high], count, unit) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.75);
  const first = Math.ceil(low / step - 1e-9);
  const ticks = Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => {
    const value = (first + i) * step;
    const number = Number((unit === "rate" ? 100 * value : value).toPrecision(14));
    return { value, text: `${number}${unit ? "%" : ""}`.replace("-", "−") };
  });
  return ticks.filter(({ value }) => unit !== "rate" || (value > -1e-9 && value < 1 + 1e-9));
}

export function line(x1, y1, x2, y2, style = {}) {
  return shape("line", { x1, y1, x2, y2, stroke: INK, "stroke-width": 0.8, ...style });
}

export const DASHED = { "stroke-dasharray": "4 3" };
export const FAINT = { stroke: "#e6e6e6" };

/** Text that is wider than its `room` is cut short. */
export function label(text, x, y, { room = Infinity, ...style } = {}) {
  const fits = Math.floor((text.length * room) / textWidth(text));
  const shown = fits >= text.length ? text : `${text.slice(0, Math.max(fits - 1, 0))}…`;
  return shape("text", { x, y, fill: "#444444", ...style }, shown !== "…" && shown);
}

export function marks(points, { colour, outline }, size) {
  const sized = outline.replace(/(a1,1 0 1,0 )|-?[\d.]+/g, (number, arc) =>
    arc ? `a${size},${size} 0 1,0 ` : (number * size).toFixed(1),
  );
  return shape("path", { d: points.map(({ x, y }) => `M${x},${y}${sized}`).join(""), fill: colour });
}

export function picture(title, width, height, ...children) {
  return shape(
    "svg",
    { width, height, viewBox: `0 0 ${width} ${height}`, "font-family": FONT, "font-size": 12, role: "img" },
    shape("desc", {}, title),
    shape("rect", { width, height, fill: "white" }),
    label(title, 0, 14, { room: width / 1.2, "font-size": 13, "font-weight": "bold", fill: INK }),
    children,
  );
}

export function savable(svg, name, note) {
  const source = () => new XMLSerializer().serializeToString(svg);
  const asSvg = () => save(`${name}.svg`, new Blob([source()], { type: "image/svg+xml" }));
  async function asPng() {
    const image = element("img", { src: `data:image/svg+xml,${encodeURIComponent(source())}` });
    await image.decode();
    const canvas = element("canvas", { width: 3 * image.width, height: 3 * image.height });
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
    canvas.toBlob((blob) => save(`${name}.png`, blob));
  }
  svg.ariaLabel = svg.firstChild.textContent;
  const buttons = element("span", { class: "save" }, "Save as ", button("SVG", asSvg), button("PNG", asPng));
  return element(
    "figure",
    { style: `width:${svg.getAttribute("width")}px` },
    svg,
    element("figcaption", {}, element("span", {}, note), buttons),
  );
}
