// First word of the earthquakes that have no event yet, above every page of a running daemon.

import { el, fixed, get, picture } from "./dom.js";
import { ball } from "./sphere.js";

const EVERY_MS = 500;

function row({ origin, magnitude, mechanism }) {
  const icon = picture([-1.1, -1.1, 2.2, 2.2], "Beachball", ball(mechanism));
  icon.classList.add("ball");
  const size = magnitude ? `, about Mw ${fixed(magnitude.value, 1)}` : "";
  const source = mechanism ? `; ${mechanism.source_type}, within ${fixed(mechanism.uncertainty_deg, 0)}°` : "";
  const place = `${fixed(origin.latitude, 3)}, ${fixed(origin.longitude, 3)}, ${fixed(origin.depth_km, 1)} km deep`;
  return el("p", {}, icon, el("span", {}, el("strong", {}, "First word "), `${origin.time.slice(11, 21)} UTC at ${place}${size}${source}; ${origin.stations} stations so far`));
}

// `closed` is called when a word goes, since its event has then come.
export async function watchEarly(box, isLive, closed) {
  let shown = [];
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
    const early = isLive() && !document.hidden ? await get("api/early").then((reply) => reply.early, () => []) : [];
    if (JSON.stringify(early) === JSON.stringify(shown)) continue;
    if (shown.some((old) => early.every((word) => word.early_id !== old.early_id))) closed();
    box.replaceChildren(...early.map(row));
    shown = early;
  }
}
