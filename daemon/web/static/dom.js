// Building elements. Text only ever goes in as text, never as markup.

export const INK = "#1c2733", SOFT = "#9aa7b5", ACCENT = "#c23a4d", PICK = "#1f77b4";
export const COLOURS = { shear: INK, opening: "#d9572b", closing: "#2a7fb8", clvd: "#8a5cb5", unresolved: SOFT };

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false));
  return element;
}

export const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const picture = (box, label, ...children) => svg("svg", { viewBox: box.join(" "), role: "img", "aria-label": label }, children);
export const line = (x1, y1, x2, y2, stroke, width = 1) => svg("line", { x1, y1, x2, y2, stroke, "stroke-width": width });
export const label = (x, y, text, anchor = "start") => svg("text", { x, y, "text-anchor": anchor }, text);
export const card = (width, title, ...children) => el("section", { class: width }, title && el("h2", {}, title), children);
export const note = (text) => el("p", { class: "note" }, text);

export function table(heads, rows) {
  const row = (tag, cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  return el("div", { class: "scroll" }, el("table", {}, el("thead", {}, row("th", heads)), el("tbody", {}, rows.map((cells) => row("td", cells)))));
}

export const fixed = (value, digits) => (value === null || value === undefined ? "–" : value.toFixed(digits));
export const signed = (value, digits) => (value > 0 ? "+" : "") + fixed(value, digits);
export const isLate = (latency_s) => latency_s === null || latency_s > 120;
export const clock = (time) => time.slice(0, 19).replace("T", " ");

// Round values, about `count` of them, within a range.
export function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough), values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(Number((n * step).toPrecision(8)));
  return values;
}

export class Refusal extends Error {}

export async function get(path) {
  const response = await fetch(path);
  if (!response.ok) throw new Refusal(await response.text());
  return response.json();
}
