// How each station is doing.

import { card, el, fixed, isLate, note, signed, table } from "./dom.js";

function latency(seconds) {
  if (seconds === null) return el("span", { class: "bad" }, "no data");
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return el("span", { class: isLate(seconds) ? "bad" : "" }, `${fixed(seconds / size, 0)} ${unit}`);
}

export function stationsPage(main) {
  const holder = card("");
  main.replaceChildren(holder);
  return {
    load: (network) => network,
    draw: ({ live, stations }) => {
      const row = (s) => [
        s.code, el("span", { class: "bad" }, s.suspect.join(", ")),
        ...(live ? [latency(s.latency_s), s.gaps, s.noise_counts?.toPrecision(3) ?? "–"] : []),
        s.polarity_agreement === null ? "–" : `${Math.round(s.polarities * s.polarity_agreement)} of ${s.polarities}`, signed(s.p_residual_s, 3), signed(s.s_residual_s, 3),
      ];
      const heads = ["Station", "Suspect", ...(live ? ["Latency", "Gaps", "Noise, counts"] : []), "P signs that fit", "P residual, s", "S residual, s"];
      const before = holder.querySelector(".scroll"), scrolled = [before?.scrollLeft ?? 0, before?.scrollTop ?? 0];
      const rows = table(heads, stations.toSorted((a, b) => b.suspect.length - a.suspect.length).map(row));
      holder.replaceChildren(el("h2", {}, "Stations"), rows, note(`${live ? "Latency is the age of the newest sample. " : ""}Signs and residuals are of each station's last 50 readings. For a suspect, run focald calibrate.`));
      rows.scrollTo(...scrolled);
    },
  };
}
