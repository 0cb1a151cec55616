// The map, the plots against time and the list of events, all under one filter.

import { COLOURS, card, clock, el, fixed, get, isLate, note, picture, signed, table } from "./dom.js";
import { mapAndSections } from "./map.js";
import { NAMES, changeFilters, loadDots, readFilters, selected } from "./selection.js";
import { ball } from "./sphere.js";
import { timeline } from "./timeline.js";

const LISTED = 200, KEY = "Grades run from A, well held, to D. k is the share of volume change: 0 for slip, above 0 for opening.";
const DOWNLOADS = { csv: "CSV", quakeml: "QuakeML", geojson: "GeoJSON", meca: "GMT meca", text: "FDSN text", readings: "Readings" };
const isTime = (name) => name.endsWith("time");
let layers = null;

function control(name, text, choices) {
  const options = choices?.map((choice) => el("option", { value: choice }, choice || "any"));
  const input = choices ? el("select", { name }, options) : el("input", { name, type: isTime(name) ? "datetime-local" : "number", step: isTime(name) ? 1 : "any" });
  return el("label", {}, `${text} `, input);
}

function row(event) {
  const { mechanism, origin, review } = event, icon = picture([-1.1, -1.1, 2.2, 2.2], "Beachball", ball(mechanism));
  icon.classList.add("ball");
  const source = origin.flags.length ? "flagged" : mechanism?.source_type ?? (event.status === "final" ? "no mechanism" : event.status);
  const link = el("a", { href: `#/event/${event.id}` }, clock(origin.time)), ml = event.magnitudes?.find((each) => each.type === "ML");
  const kind = review?.event_type === "blast" ? "blast" : source + (review ? ", reviewed" : "");
  return [icon, link, fixed(event.magnitude?.value, 1), fixed(ml?.value, 1), fixed(origin.depth_km, 1), kind, mechanism?.quality ?? "", mechanism ? signed(mechanism.k, 2) : ""];
}

function areaOf(filters) {
  const [west, north, east, south] = ["minlongitude", "maxlatitude", "maxlongitude", "minlatitude"].map((name) => parseFloat(filters.get(name)));
  return Number.isNaN(west + north + east + south) ? null : [{ longitude: west, latitude: north }, { longitude: east, latitude: south }];
}

export function overview(main, refresh) {
  const select = (changes) => { changeFilters(changes); refresh(); };
  const clear = el("button", { type: "button", name: "clear" }, "Clear"), zoom = el("input", { type: "checkbox", name: "zoom" });
  const form = el("form", {},
    control("minmagnitude", "Mw from"), control("minquality", "Grade at least", ["", ..."ABCD"]), control("sourcetype", "Source", ["", ...Object.keys(COLOURS)]),
    control("mindepth", "Depth, km"), control("maxdepth", "to"), control("starttime", "UTC"), control("endtime", "to"));
  const geography = mapAndSections(select), times = timeline(select), list = el("div", { id: "events" }), credit = note("");
  const count = el("strong"), links = el("span", { class: "links" }), downloads = el("div", { class: "row", id: "downloads" }, count, clear, links);
  const key = Object.entries(COLOURS).map(([name, colour]) => {
    const entry = el("span", {}, `● ${name}`);
    entry.style.color = colour;
    return entry;
  });
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("change", ({ target }) => select({ [target.name]: isTime(target.name) && target.value ? new Date(`${target.value}Z`).toISOString() : target.value }));
  clear.onclick = () => select(Object.fromEntries(NAMES.map((name) => [name, ""])));
  zoom.onchange = () => { geography.refit(); refresh(); };
  main.replaceChildren(
    card("", null, form, downloads),
    card("half", "Map", el("div", { class: "row" }, geography.controls, el("label", {}, zoom, " Zoom to the events")), geography.map, el("div", { class: "row" }, key), credit,
      geography.sections, note("Distances are from the map's middle, and beachballs are drawn as on it. Drag down a section to select depths.")),
    el("div", { class: "half stack" }, card("", "Time", times.elements, note("Drag across to select a span.")), card("first", "Events", list)));
  return {
    load: async ({ live, latitude, longitude, stations }) => {
      const filters = readFilters(), [{ events }, version] = await Promise.all([get(`api/events?limit=${LISTED}&${filters}`), loadDots()]);
      layers ??= await get("api/map");
      const places = stations.map(({ code, latitude, longitude, elevation_m, latency_s }) => ({ code, latitude, longitude, elevation_m, late: live && isLate(latency_s) }));
      return { events, version, filters: `${filters}`, isClose: zoom.checked, network: { latitude, longitude, stations: places } };
    },
    draw: ({ events, network, isClose }) => {
      const filters = readFilters(), chosen = selected(filters), scrolled = list.firstChild?.scrollTop ?? 0;
      for (const input of form.querySelectorAll("input, select")) {
        if (input !== document.activeElement) input.value = (filters.get(input.name) ?? "").slice(0, 19).replace("Z", "");
      }
      clear.disabled = !filters.size;
      geography.draw({ network, layers, chosen, events, isClose, area: areaOf(filters) });
      times.draw(chosen, filters);
      credit.textContent = [layers.tile_credit, ...layers.overlays.map((overlay) => overlay.name), network.stations.some((s) => s.late) && "A hollow station has sent no fresh data"].filter(Boolean).join(". ");
      count.textContent = `${chosen.length} selected.`;
      links.replaceChildren("Download:", ...Object.entries(DOWNLOADS).map(([format, name]) => el("a", { href: `api/export/${format}?${filters}` }, name)));
      list.replaceChildren(table(["", "Time, UTC", "Mw", "ML", "Depth, km", "Source", "Grade", "k"], events.map(row)));
      list.firstChild.scrollTop = scrolled;
      const listed = events.length < LISTED ? `Events: ${events.length}.` : `The newest ${LISTED}, which alone have beachballs.`;
      list.append(note(events.length ? `${listed} ${KEY}` : filters.size ? "No event passes these filters." : "No events yet."));
    },
  };
}
