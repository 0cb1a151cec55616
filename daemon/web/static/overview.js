// The map, the depth section and the list of events.

import { ACCENT, COLOURS, card, clock, el, fixed, get, isLate, label, line, note, picture, signed, svg, table, ticks } from "./dom.js";
import { ball } from "./sphere.js";

const KM = 111.2, LEFT = 44, GRID = "#e8ecf1";
const LISTED = 200, KEY = "Grades run from A, well held, to D. k is the share of volume change: 0 for slip, above 0 for opening.";
const filters = new URLSearchParams();
const zoom = el("input", { type: "checkbox", name: "zoom" });

function control(name, text, choices) {
  const options = choices?.map((choice) => el("option", { value: choice }, choice || "any"));
  const input = choices ? el("select", { name }, options) : el("input", { name, type: name === "starttime" ? "date" : "number", step: "any" });
  input.value = filters.get(name) ?? "";
  return el("label", {}, `${text} `, input);
}

function symbol(event, x, y) {
  const size = Math.min(Math.max(6 + 2.2 * (event.magnitude?.value ?? 1), 5), 16);
  const title = svg("title", {}, clock(event.origin.time));
  return svg("a", { href: `#/event/${event.id}` }, svg("g", { transform: `translate(${x} ${y}) scale(${size})` }, title, ball(event.mechanism)));
}

const triangle = (station, x, y) => svg("path", { d: `M${x} ${y - 5}l4.5 8h-9z`, fill: station.late ? "#fff" : "#3f8f6b", stroke: station.late ? ACCENT : "none" }, svg("title", {}, station.code));

// The names that overlap none before them.
function apart(names) {
  const clash = (a, b) => Math.abs(a[1] - b[1]) < 11 && Math.abs(a[0] - b[0]) < 7.5 * Math.max(a[2].length, b[2].length);
  return names.reduce((kept, name) => (kept.some((other) => clash(name, other)) ? kept : [...kept, name]), []);
}

function range(values, least) {
  const low = Math.min(...values), high = Math.max(...values), margin = Math.max(0.08 * (high - low), least);
  return [low - margin, high + margin];
}

function charts(network, events, width) {
  const east = (p) => (((p.longitude - network.longitude + 540) % 360) - 180) * KM * Math.cos((network.latitude * Math.PI) / 180);
  const north = (p) => (p.latitude - network.latitude) * KM;
  const isClose = zoom.checked && events.length > 0, framed = isClose ? [] : network.stations;
  const places = [...framed, ...events.map((event) => event.origin)], oldestFirst = events.toReversed();
  const [west, eastmost] = range(places.map(east), 0.2), [south, northmost] = range(places.map(north), 0.2);
  const height = 0.74 * width, scale = Math.min((width - LEFT) / (eastmost - west), height / (northmost - south));
  const x = (km) => (LEFT + width) / 2 + scale * (km - (west + eastmost) / 2), y = (km) => height / 2 - scale * (km - (south + northmost) / 2);
  const reach = (width - LEFT - 40) / scale / 2, span = height / scale / 2, middle = (south + northmost) / 2;
  const columns = ticks((west + eastmost) / 2 - reach, (west + eastmost) / 2 + reach, (width - LEFT) / 65);
  const stations = network.stations.filter((s) => x(east(s)) >= LEFT && x(east(s)) <= width && Math.abs(north(s) - middle) <= span);
  const across = (bottom) => columns.map((km) => [line(x(km), 0, x(km), bottom, GRID), label(x(km), bottom + 14, `${km} km`, "middle")]);
  const level = (at, km) => [line(LEFT, at, width, at, GRID), label(LEFT - 5, at + 4, `${km} km`, "end")];
  const map = picture([0, -6, width, height + 24], "Map",
    across(height), ticks(middle - span, middle + span, 6).map((km) => level(y(km), km)),
    stations.map((s) => triangle(s, x(east(s)), y(north(s)))),
    stations.length <= width / 6 && apart(stations.map((s) => [x(east(s)) + 6, y(north(s)), s.code.split(".")[1]])).map((name) => label(...name)),
    oldestFirst.map((event) => symbol(event, x(east(event.origin)), y(north(event.origin)))));
  const [top, bottom] = range([...framed.flatMap((s) => [-s.elevation_m / 1e3, 1]), ...events.map((e) => e.origin.depth_km)], isClose ? 0.2 : 0.5);
  const deep = isClose ? 260 : 150, z = (km) => (deep * (km - top)) / (bottom - top);
  const section = picture([0, -6, width, deep + 24], "Depth section",
    across(deep), ticks(top, bottom, deep / 38).map((km) => level(z(km), km)),
    framed.map((s) => triangle(s, x(east(s)), z(-s.elevation_m / 1e3))),
    oldestFirst.map((event) => symbol(event, x(east(event.origin)), z(event.origin.depth_km))));
  const key = Object.entries(COLOURS).map(([name, colour]) => {
    const entry = el("span", {}, `● ${name}`);
    entry.style.color = colour;
    return entry;
  });
  return [
    el("h2", {}, "Map"), el("div", { class: "row" }, key, el("label", {}, zoom, " Zoom to the events")), map,
    note(`East and north of ${fixed(network.latitude, 3)}, ${fixed(network.longitude, 3)}.${network.stations.some((s) => s.late) ? " A hollow station has sent no fresh data." : ""}`),
    el("h2", {}, "Depth, west to east"), section, note("Beachballs are drawn as on the map."),
  ];
}

function row(event) {
  const { mechanism, origin } = event, icon = picture([-1.1, -1.1, 2.2, 2.2], "Beachball", ball(mechanism));
  icon.classList.add("ball");
  const source = origin.flags.length ? "flagged" : mechanism?.source_type ?? (event.status === "final" ? "no mechanism" : event.status);
  const link = el("a", { href: `#/event/${event.id}` }, clock(origin.time));
  return [icon, link, fixed(event.magnitude?.value, 1), fixed(origin.depth_km, 1), source, mechanism?.quality ?? "", mechanism ? signed(mechanism.k, 2) : ""];
}

export function overview(main, refresh) {
  const form = el("form", {},
    control("minmagnitude", "Mw from"), control("minquality", "Grade at least", ["", ..."ABCD"]),
    control("sourcetype", "Source", ["", ...Object.keys(COLOURS)]), control("starttime", "Since"));
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("change", ({ target }) => {
    if (target.value) filters.set(target.name, target.value);
    else filters.delete(target.name);
    refresh();
  });
  zoom.onchange = refresh;
  const pictures = card("half"), list = el("div", { id: "events" });
  main.replaceChildren(pictures, card("half first", "Events", form, list));
  return {
    load: async ({ live, latitude, longitude, stations }) => {
      const { events } = await get(`api/events?limit=${LISTED}&${filters}`);
      const places = stations.map(({ code, latitude, longitude, elevation_m, latency_s }) => ({ code, latitude, longitude, elevation_m, late: live && isLate(latency_s) }));
      return { events, isClose: zoom.checked, network: { latitude, longitude, stations: places } };
    },
    draw: ({ events, network }) => {
      const scrolled = list.firstChild?.scrollTop ?? 0, focused = document.activeElement;
      pictures.replaceChildren(...charts(network, events, pictures.clientWidth - 32));
      list.replaceChildren(table(["", "Time, UTC", "Mw", "Depth, km", "Source", "Grade", "k"], events.map(row)));
      list.firstChild.scrollTop = scrolled;
      if (focused === zoom) zoom.focus({ preventScroll: true });
      const count = events.length < LISTED ? `Events: ${events.length}.` : `The newest ${LISTED}.`;
      list.append(note(events.length ? `${count} ${KEY}` : filters.size ? "No event passes these filters." : "No events yet."));
    },
  };
}
