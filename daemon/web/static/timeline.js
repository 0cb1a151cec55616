// Rate, magnitude, depth and k against time.

import { INK, el, label, line } from "./dom.js";
import { BELOW, GRID, LEFT, Plot, drawDots, extent, levels, scale } from "./plot.js";
import { utc } from "./selection.js";

const MINUTE = 60e3, HOUR = 60 * MINUTE, DAY = 24 * HOUR;
const STEPS = [[1e3, "second"], [10e3, "10 s"], [MINUTE, "minute"], [2 * MINUTE, "2 minutes"], [5 * MINUTE, "5 minutes"], [15 * MINUTE, "15 minutes"], [HOUR, "hour"], [3 * HOUR, "3 hours"], [6 * HOUR, "6 hours"], [DAY, "day"], [2 * DAY, "2 days"], [7 * DAY, "week"], [30 * DAY, "30 days"], [91 * DAY, "91 days"], [182 * DAY, "182 days"], [365 * DAY, "year"], [3650 * DAY, "decade"]];
const stepFor = (span, most) => STEPS.find(([step]) => span / step <= most) ?? STEPS.at(-1);
const ROWS = [["Mw", (dot) => dot.mw], ["Depth, km", (dot) => dot.depth, true], ["k, the share of volume change", (dot) => dot.k]];

export function timeline(select) {
  let x = null;
  const plots = ["Rate", ...ROWS.map(([name]) => name)].map((name) => new Plot(name, (from, to, isOver) => {
    const [start, end] = [from, to].map(([across]) => Math.round(x.back(across))).sort((a, b) => a - b);
    if (isOver && start < end) select({ starttime: new Date(start).toISOString(), endtime: new Date(end).toISOString() });
    return "x";
  }));
  const titles = plots.map(() => el("p", { class: "note" }));

  function axis(plot, [start, end], hasLabels) {
    const [step] = stepFor(end - start, plot.width / 85), marks = [];
    const text = (time) => new Date(time).toISOString().slice(...(step >= DAY ? [0, 10] : end - start > DAY ? [5, 16] : [11, step < MINUTE ? 19 : 16])).replace("T", " ");
    for (let time = Math.ceil(start / step) * step; time <= end && marks.length < 40; time += step) {
      marks.push([line(x(time), 0, x(time), plot.height - hasLabels * BELOW, GRID), hasLabels && x(time) < plot.width - 26 && label(x(time), plot.height - 5, text(time), "middle")]);
    }
    return marks;
  }

  function drawRate(plot, chosen, span) {
    const context = plot.begin(80), [step, name] = stepFor(span[1] - span[0], 100), counts = new Map();
    for (const { time } of chosen) counts.set(Math.floor(time / step), (counts.get(Math.floor(time / step)) ?? 0) + 1);
    const range = [0, Math.max(...counts.values(), 2)], y = scale(range, [plot.height - 5, 6]);
    context.fillStyle = INK;
    for (const [bin, count] of counts) {
      const left = Math.max(x(bin * step), LEFT);
      context.fillRect(left, y(count), Math.max(x((bin + 1) * step) - left - 1, 1), y(0) - y(count));
    }
    titles[0].textContent = chosen.length ? `Events in each ${name}, from ${new Date(span[0]).toISOString().slice(0, 10)} UTC` : "No events to plot";
    plot.show(levels(range, y, plot.width, 2), chosen.length > 0 && axis(plot, span, false));
  }

  function draw(chosen, filters) {
    const held = extent(chosen, (dot) => dot.time, 30e3), span = ["starttime", "endtime"].map((name, end) => (filters.has(name) ? utc(filters.get(name)) : held[end]));
    x = scale(span, [LEFT, plots[0].element.clientWidth]);
    drawRate(plots[0], chosen, span);
    ROWS.forEach(([name, value, isDown], row) => {
      const plot = plots[row + 1], isLast = row === ROWS.length - 1, context = plot.begin(84 + isLast * BELOW);
      const range = extent(chosen, value, 0.1), y = scale(range, isDown ? [6, 79] : [79, 6]);
      drawDots(context, chosen, (dot) => x(dot.time), (dot) => (value(dot) === null ? null : y(value(dot))));
      titles[row + 1].textContent = name;
      plot.show(chosen.length > 0 && [levels(range, y, plot.width, 4), axis(plot, span, isLast)]);
    });
  }

  return { elements: plots.map((plot, n) => [titles[n], plot.element]), draw };
}
