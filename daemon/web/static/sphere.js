// The lower focal hemisphere in equal area, shaded by the sign of the radiation. Axes: x north, y east, z down.

import { ACCENT, COLOURS, INK, picture, svg } from "./dom.js";

const { sin, cos, PI } = Math, DEG = PI / 180;

export function radiation(m, phase, azimuth, takeoff) {
  const ray = [sin(takeoff) * cos(azimuth), sin(takeoff) * sin(azimuth), cos(takeoff)];
  const across = (axis) => ray.map((part, i) => (i === axis) - part * ray[axis]);
  const motion = {
    P: ray,
    SH: [-sin(azimuth), cos(azimuth), 0],
    SV: [cos(takeoff) * cos(azimuth), cos(takeoff) * sin(azimuth), -sin(takeoff)],
    SN: across(0),
    SE: across(1),
  }[phase];
  const rows = [[m.mxx, m.mxy, m.mxz], [m.mxy, m.myy, m.myz], [m.mxz, m.myz, m.mzz]];
  return rows.reduce((sum, row, i) => sum + motion[i] * (row[0] * ray[0] + row[1] * ray[1] + row[2] * ray[2]), 0);
}

// The positive part as thin horizontal strips, within a circle of radius 1.
function shading(tensor, phase, rows) {
  const step = 2 / rows;
  let path = "";
  for (let y = -1 + step / 2; y < 1; y += step) {
    const reach = Math.sqrt(1 - y * y);
    let from = null;
    for (let n = 0; n <= rows; n++) {
      const x = reach * ((2 * n) / rows - 1), takeoff = 2 * Math.asin(Math.hypot(x, y) / Math.SQRT2);
      const positive = n < rows && radiation(tensor, phase, Math.atan2(x, -y), takeoff) > 1e-9;
      if (positive && from === null) from = x;
      if (!positive && from !== null) {
        path += `M${from.toFixed(3)} ${(y - step / 2).toFixed(3)}H${x.toFixed(3)}v${(1.2 * step).toFixed(3)}H${from.toFixed(3)}z`;
        from = null;
      }
    }
  }
  return path;
}

function disc(tensor, phase, colour, rows, outline) {
  return [
    svg("circle", { r: 1, fill: "#fff" }),
    svg("path", { d: shading(tensor, phase, rows), fill: colour }),
    svg("circle", { r: 1, fill: "none", stroke: rows > 100 ? INK : colour, "stroke-width": outline }),
  ];
}

export function ball(mechanism) {
  if (!mechanism) return [svg("circle", { r: 0.4, fill: COLOURS.unresolved })];
  return disc(mechanism.tensor_ned, "P", COLOURS[mechanism.source_type], 36, 0.1);
}

function mark(tensor, reading) {
  const azimuth = reading.azimuth_deg * DEG, takeoff = reading.takeoff_deg * DEG, upward = takeoff > PI / 2;
  const radius = Math.SQRT2 * sin((upward ? PI - takeoff : takeoff) / 2) * (upward ? -1 : 1);
  const fits = reading.polarity * radiation(tensor, reading.phase, azimuth, takeoff) >= 0;
  // These phases have the other sign at a ray's opposite point.
  const positive = reading.polarity > 0 !== (upward && ["SV", "SN", "SE"].includes(reading.phase));
  const look = { fill: positive ? INK : "#fff", stroke: fits ? INK : ACCENT, "stroke-width": fits ? 0.012 : 0.03 };
  const place = { class: "reading", cx: radius * sin(azimuth), cy: -radius * cos(azimuth), r: 0.045 };
  return svg("circle", { ...place, ...look }, svg("title", {}, reading.station));
}

export function sphere(tensor, phase, readings) {
  const marks = readings.filter((r) => r.phase === phase && r.polarity).map((r) => mark(tensor, r));
  return picture([-1.08, -1.08, 2.16, 2.16], `${phase} radiation and readings`, disc(tensor, phase, "#b9c7d9", 200, 0.014), marks);
}
