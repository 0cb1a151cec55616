// Waveforms with their picks and measured swings.

import { ACCENT, INK, PICK, SOFT, card, el, label, line, note, picture, svg, ticks } from "./dom.js";

const ROW = 30, LEFT = 112;

const codeOf = (trace) => trace.label.split(" ")[0];

function draw(trace, wave, row, [from, to], zero, width, review) {
  const [phase, samples] = Object.entries(trace.samples)[wave === "P" ? 0 : 1], middle = ROW * (row + 0.5);
  const x = (time) => LEFT + ((width - LEFT) * (time - zero - from)) / (to - from), shown = (time) => time - zero >= from && time - zero <= to;
  const points = samples.map((value, n) => [trace.start_s + n / trace.rate_hz, value]).filter(([time]) => shown(time));
  const top = points.reduce((most, [, value]) => Math.max(most, Math.abs(value)), 1);
  const curve = (some, stroke, thickness) => svg("polyline", {
    points: some.map(([time, value]) => `${x(time).toFixed(1)},${(middle - (0.55 * ROW * value) / top).toFixed(1)}`).join(" "),
    fill: "none", stroke, "stroke-width": thickness, class: stroke === ACCENT ? "swing" : "trace",
  });
  const marks = (times, colour, reach) => Object.values(times).filter(shown).map((t) => line(x(t), middle - reach, x(t), middle + reach, colour, 1.5));
  const [onset, peak, sign] = trace.swings[phase] ?? [];
  return [
    label(0, middle + 4, trace.label), curve(points, INK, 0.8), marks(trace.predicted_s, SOFT, 13), marks(review?.picked(codeOf(trace)) ?? trace.picked_s, PICK, 9),
    onset !== undefined && curve(points.filter(([time]) => time >= onset - 0.3 / trace.rate_hz && time <= peak + 0.3 / trace.rate_hz), ACCENT, 2.2),
    Boolean(sign) && label(x(onset) - 4, middle - 4, sign > 0 ? "+" : "−", "end"),
  ];
}

function panel({ traces, band_hz }, wave, whole, width, review) {
  const zoom = Math.max(4 / band_hz[1], 0.05 * traces[0].unit_s), height = ROW * traces.length;
  const span = whole ? [0, 1.2 * Math.max(...traces.map((trace) => trace.predicted_s.S)) + traces[0].unit_s] : [-zoom, zoom];
  const axis = ticks(...span, 4).map((time) => label(LEFT + ((width - LEFT) * (time - span[0])) / (span[1] - span[0]), height + 16, `${time} s`, "middle"));
  const zero = (trace) => (whole ? 0 : trace.picked_s[wave] ?? trace.predicted_s[wave]);
  const drawn = picture([0, -4, width + 14, height + 24], `${wave} waveforms`, traces.map((trace, row) => draw(trace, wave, row, span, zero(trace), width, review)), axis);
  drawn.onclick = ({ clientX, clientY }) => {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(drawn.getScreenCTM().inverse()), trace = traces[Math.floor(y / ROW)];
    if (trace && x > LEFT) review?.move(codeOf(trace), wave, zero(trace) + span[0] + ((span[1] - span[0]) * (x - LEFT)) / (width - LEFT));
  };
  return drawn;
}

let wholeTraces = false;

export const stationCodes = (data) => (typeof data === "string" ? [] : data.traces.map(codeOf));

// With a review, its picks are shown, and a click moves one.
export function waveforms(data, width, review) {
  if (typeof data === "string") return { cards: [card("", "Waveforms", note(data))], redraw: () => {} };
  const box = el("input", { type: "checkbox", name: "whole" }), panels = { P: el("div", { class: "scroll" }), S: el("div", { class: "scroll" }) };
  const redraw = () => Object.entries(panels).forEach(([wave, holder]) => holder.replaceChildren(panel(data, wave, wholeTraces, width, review)));
  box.checked = wholeTraces;
  box.addEventListener("change", () => {
    wholeTraces = box.checked;
    redraw();
  });
  redraw();
  const cards = [
    card("half", "P on the vertical", el("div", { class: "row" }, el("label", {}, box, " Whole traces"), `${data.band_hz.map((hz) => Number(hz.toPrecision(4))).join("–")} Hz`), panels.P),
    card("half", "S on the transverse, or east near the epicentre", el("div", { class: "row" }, "Blue: picked. Grey: predicted. Red: the measured swing."), panels.S),
  ];
  return { cards, redraw };
}
