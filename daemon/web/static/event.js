// One event, with the evidence for it.

import { ACCENT, INK, Refusal, SOFT, card, clock, el, fixed, get, label, line, note, picture, signed, svg, table } from "./dom.js";
import { fitCard, timeFunctionCard } from "./fit.js";
import { sphere } from "./sphere.js";
import { reviewCard } from "./review.js";
import { stationCodes, waveforms } from "./traces.js";

const DOWNLOADS = { quakeml: "QuakeML", readings: "Readings", meca: "GMT meca", geojson: "GeoJSON", miniseed: "miniSEED" };
const LANDMARKS = [["explosion", 0, 1], ["implosion", 0, -1], ["opening crack", 0.5, 5 / 9], ["closing crack", -0.5, -5 / 9], ["shear", 0, 0], ["+CLVD", 0.5, 0], ["−CLVD", -0.5, 0]];

function sourceType(m) {
  const x = (epsilon) => 170 + 260 * epsilon, y = (k) => 130 - 115 * k;
  const [left, right] = m.epsilon_range.map(x), [bottom, top] = m.k_range.map(y);
  const landmark = ([name, epsilon, k]) => [
    svg("circle", { cx: x(epsilon), cy: y(k), r: 2.5, fill: INK }),
    label(x(epsilon) + (epsilon > 0 ? -6 : 6), y(k) + (k === 1 ? 13 : -5), name, epsilon > 0 ? "end" : "start"),
  ];
  return picture([0, 0, 320, 280], "Source type",
    svg("rect", { x: x(-0.5), y: y(1), width: 260, height: 230, fill: "none", stroke: SOFT }),
    line(x(-0.5), y(0), x(0.5), y(0), "#dde3ea"), line(x(0), y(-1), x(0), y(1), "#dde3ea"), LANDMARKS.map(landmark),
    [-1, 0, 1].map((k) => label(34, y(k) + 4, k ? signed(k, 0) : "k  0", "end")),
    [-0.5, 0, 0.5].map((e) => label(x(e), 262, e ? signed(e, 1) : "ε  0", "middle")),
    svg("rect", { x: left, y: top, width: right - left, height: bottom - top, fill: ACCENT, opacity: 0.22 }),
    svg("circle", { cx: x(m.epsilon), cy: y(m.k), r: 4.5, fill: ACCENT }));
}

const METHODS = { ratios: "its own first swings", relative: "its cluster's waveforms", waveforms: "computed waveforms" };

const milli = (value) => Number((1000 * value).toPrecision(3));

function facts({ origin, magnitude, mechanism: m, other_mechanisms: others, magnitudes, peak_motion: peak, centroid, review }) {
  const plane = (p) => [p.strike, p.dip, p.rake].map(Math.round).join("/");
  const ml = magnitudes?.find((each) => each.type === "ML");
  const entries = {
    Reviewed: review && `by ${review.by}, ${clock(review.time)} UTC`,
    Epicentre: `${origin.latitude}, ${origin.longitude} ± ${fixed(origin.horizontal_error_km, 2)} km`,
    Depth: `${fixed(origin.depth_km, 2)} ± ${fixed(origin.depth_error_km, 2)} km below sea level`,
    Location: `${origin.stations} stations, residual ${fixed(origin.rms_s, 3)} s, gap ${Math.round(origin.gap_deg)}°`,
    Probability: origin.probability != null && `${fixed(origin.probability, 3)} that this is a local earthquake`,
    Cluster: origin.cluster && origin.cluster + (origin.cluster_error_km ? `, placed within it to ${Math.round(1000 * origin.cluster_error_km)} m` : ""),
    "Found by": origin.template && `the waveforms of ${origin.template}`,
    Mw: magnitude && `${fixed(magnitude.value, 2)} ± ${fixed(magnitude.error, 2)}`,
    ML: ml && `${fixed(ml.value, 2)} ± ${fixed(ml.error, 2)}`,
    Shaking: peak && `${peak.clipped ? "at least " : ""}${milli(peak.pgv_m_s)} mm/s and ${milli(peak.pga_m_s2)} mm/s²`,
    "Tensor from": METHODS[m?.method] && METHODS[m.method] + (centroid?.role === "joined" ? `, joined with ${METHODS[others?.[0]?.method]}` : ""),
    Centroid: centroid && `${fixed(centroid.depth_km, 1)} km deep; predicts ${Math.round(100 * centroid.left_out_reduction)} % at left-out stations${centroid.one_mechanism ? "" : "; not one mechanism"}`,
    "Other tensors": others?.map((o) => `from ${METHODS[o.method]}: ${Math.round(o.angle_deg)}° away, ${o.source_type}, grade ${o.quality}`).join("; "),
    "As shear": m && `${plane(m.double_couple)} or ${plane(m.auxiliary_plane)}, within ${Math.round(m.double_couple_uncertainty_deg)}°`,
    Rivals: m?.rival_double_couples.map((rival) => `${plane(rival)} (${Math.round(100 * rival.probability)} %)`).join(", "),
    Fit: m && `${Math.round(100 * m.fit.polarity_misfit)} % of ${m.fit.polarities} signs misfit; ${m.fit.ratios} ratios`,
    Discounted: m?.fit.misfit_stations.join(", "),
  };
  return el("dl", {}, Object.entries(entries).filter(([, text]) => text).map(([name, text]) => [el("dt", {}, name), el("dd", {}, text)]));
}

function mechanismCards({ mechanism, readings = [] }) {
  const phases = ["P", "SH", "SV", "SN", "SE"].filter((phase) => phase === "P" || readings.some((r) => r.phase === phase && r.polarity));
  const figure = (phase) => el("figure", {}, sphere(mechanism.tensor_ned, phase, readings), el("figcaption", {}, phase));
  return [
    card("most", "Readings on the focal sphere", el("div", { class: "spheres" }, phases.map(figure)),
      note("Lower hemisphere, north up. Shaded and filled are positive; a red ring contradicts the tensor."),
      phases.some((phase) => ["SN", "SE"].includes(phase)) && note("SN and SE are S toward north and east, read near the epicentre.")),
    card("third", "Source type", sourceType(mechanism), note("The box spans the 90 % ranges of k and ε.")),
  ];
}

function picksCard(picks) {
  const row = (p) => [
    `${p.network}.${p.station}`, p.phase, fixed(p.distance_km, 1), el("span", { class: p.weight < 0.3 ? "bad" : "" }, signed(p.residual_s, 3)),
    fixed(p.snr, 0), { 1: "up", "-1": "down" }[p.polarity] ?? "", [p.clipped && "clipped", p.manual && "manual"].filter(Boolean).join(", "),
  ];
  return card("half", "Picks and residuals", table(["Station", "Phase", "km", "Residual, s", "SNR", "Motion", ""], picks.toSorted((a, b) => a.distance_km - b.distance_km).map(row)),
    note("A red residual is large beside its pick's error, and had little weight."));
}

function shakingCard(shaking) {
  const row = (s) => [s.station, milli(s.pgv_m_s), milli(s.pga_m_s2), fixed(s.ml, 2), s.clipped ? el("span", { class: "bad" }, "clipped") : ""];
  return card("half", "Shaking", table(["Station", "PGV, mm/s", "PGA, mm/s²", "ML", ""], shaking.toSorted((a, b) => b.pgv_m_s - a.pgv_m_s).map(row)));
}

export function eventPage(main, id, again) {
  const base = `api/events/${encodeURIComponent(id)}`;
  let traces = null, tracesOf = 0, review = null, shown = null;
  return {
    load: async ({ can_review }) => {
      const [event, { revisions }] = await Promise.all([get(base), get(`${base}/revisions`)]);
      // The waveforms are written just after the final revision.
      if (tracesOf !== event.revision || typeof traces === "string") {
        traces = await get(`${base}/traces`).catch((error) => (error instanceof Refusal ? error.message : Promise.reject(error)));
        tracesOf = event.revision;
      }
      return { event, revisions, traces, can_review };
    },
    draw: ({ event, revisions, traces, can_review }) => {
      // Changes in hand outlast a redrawing. If the event has been revised meanwhile, the daemon refuses them and says so.
      if (!review?.isTouched() && can_review && event.status !== "preliminary") {
        const codes = [...new Set([...stationCodes(traces), ...event.picks.map((pick) => `${pick.network}.${pick.station}`)])];
        review = reviewCard(event, codes, facts, () => shown.redraw(), () => { review = null; again(); });
      }
      shown = waveforms(traces, Math.min(main.clientWidth - 50, 620), review?.revision === event.revision ? review : null);
      const focused = document.activeElement;
      const links = Object.entries(DOWNLOADS).map(([format, name]) => el("a", { href: `${base}/download/${format}` }, name));
      const history = revisions.map((r) => [r.revision, r.status, fixed(r.origin.depth_km, 2), fixed(r.magnitude?.value, 2), r.mechanism?.source_type ?? "", r.review?.by ?? ""]);
      main.replaceChildren(
        card("half", null, el("h1", {}, `${clock(event.origin.time)} UTC`), el("p", { id: "verdict" }, revisions.at(-1).verdict),
          el("div", { class: "row" }, "Download:", el("a", { href: base, download: `${event.id}.json` }, "JSON"), links)),
        card("half", null, facts(event)),
        ...(event.mechanism ? mechanismCards(event) : []),
        ...shown.cards,
        ...(review ? [review.element] : []),
        ...(traces.fit ? [fitCard(traces.fit)] : []),
        ...(event.source_time_function ? [timeFunctionCard(event.source_time_function)] : []),
        picksCard(event.picks),
        ...(event.shaking?.length ? [shakingCard(event.shaking)] : []),
        card("half", `Revisions of ${event.id}`, table(["", "Status", "Depth, km", "Mw", "Source", "By"], history)));
      focused.focus({ preventScroll: true });
    },
  };
}
