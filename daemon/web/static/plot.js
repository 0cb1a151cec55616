// A plot is a canvas for what is many, under an SVG for what is few, named or linked. A drag across it selects.

import { COLOURS, SOFT, el, label, line, svg, ticks } from "./dom.js";
import { ball } from "./sphere.js";

export const LEFT = 48, BELOW = 20, GRID = "#dde3ea";
const LEAST_DRAG = 5;

export class Plot {
  // `onDrag` gets the start, the present place and whether it is over, and returns true to have the box drawn.
  constructor(name, onDrag) {
    this.canvas = el("canvas");
    this.over = svg("svg", { role: "group", "aria-label": name });
    this.box = el("div", { class: "box", hidden: "" });
    this.element = el("div", { class: "plot" }, this.canvas, this.over, this.box);
    this.element.addEventListener("dragstart", (event) => event.preventDefault());
    this.element.addEventListener("pointerdown", (down) => down.button === 0 && this.#follow(down, onDrag));
  }

  place(event) {
    const { left, top } = this.element.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  #follow(down, onDrag) {
    const from = this.place(down), ending = new AbortController(), { signal } = ending;
    let isDragging = false;
    addEventListener("pointermove", (event) => {
      const to = this.place(event);
      isDragging ||= Math.hypot(to[0] - from[0], to[1] - from[1]) > LEAST_DRAG;
      if (!isDragging) return;
      const [x, y] = [0, 1].map((axis) => Math.min(from[axis], to[axis])), [width, height] = [0, 1].map((axis) => Math.abs(to[axis] - from[axis]));
      const axes = onDrag(from, to, false, event), isAcross = axes?.includes("x"), isDown = axes?.includes("y");
      this.box.hidden = !axes;
      Object.assign(this.box.style, { left: `${isAcross ? x : 0}px`, width: isAcross ? `${width}px` : "100%", top: `${isDown ? y : 0}px`, height: isDown ? `${height}px` : "100%" });
    }, { signal });
    for (const name of ["pointerup", "pointercancel"]) {
      addEventListener(name, (event) => {
        ending.abort();
        this.box.hidden = true;
        if (isDragging) onDrag(from, name === "pointerup" ? this.place(event) : from, true, event);
      }, { signal });
    }
  }

  // Clears it, and returns the canvas's context.
  begin(height) {
    const ratio = devicePixelRatio;
    [this.width, this.height] = [this.element.clientWidth, height];
    this.element.style.height = `${height}px`;
    Object.assign(this.canvas, { width: this.width * ratio, height: height * ratio });
    this.over.setAttribute("viewBox", `0 0 ${this.width} ${height}`);
    const context = this.canvas.getContext("2d");
    context.scale(ratio, ratio);
    return context;
  }

  show(...children) {
    this.over.replaceChildren(svg("g", {}, children));
  }
}

export function extent(items, value, least) {
  let low = Infinity, high = -Infinity;
  for (const item of items) {
    const number = value(item);
    if (number !== null && number < low) low = number;
    if (number !== null && number > high) high = number;
  }
  if (low > high) low = high = 0;
  const margin = Math.max(0.06 * (high - low), least);
  return [low - margin, high + margin];
}

export function scale([low, high], [first, last]) {
  const to = (value) => first + ((last - first) * (value - low)) / (high - low);
  to.back = (pixel) => low + ((high - low) * (pixel - first)) / (last - first);
  return to;
}

export const levels = (range, y, width, count, unit = "") => ticks(...range, count).map((value) => [line(LEFT, y(value), width, y(value), GRID), label(LEFT - 5, y(value) + 4, `${value}${unit}`, "end")]);

// Clear source types go on top of the unresolved.
export function drawDots(context, dots, x, y, colour) {
  const most = dots.length > 5000 ? 2 : dots.length > 500 ? 3.5 : 5;
  for (const isClear of [false, true]) {
    let last = null;
    for (const dot of dots) {
      const own = colour ?? COLOURS[dot.type] ?? SOFT, down = (own !== SOFT) === isClear ? y(dot) : null;
      if (down === null) continue;
      if (own !== last) context.fillStyle = last = own;
      context.fillRect(x(dot) - most / 2, down - most / 2, most, most);
    }
  }
}

const balls = new Map();

export function symbol(event, x, y) {
  const key = `${event.id} ${event.revision}`, size = Math.min(Math.max(4 + 2.2 * (event.magnitude?.value ?? 1), 4), 15);
  if (balls.size > 2000) balls.clear();
  if (!balls.has(key)) balls.set(key, svg("g", {}, svg("title", {}, event.origin.time), ball(event.mechanism)));
  return svg("a", { href: `#/event/${event.id}`, tabindex: -1 }, svg("g", { transform: `translate(${x} ${y}) scale(${size})` }, balls.get(key).cloneNode(true)));
}
