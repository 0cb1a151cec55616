// Every event as a dot, and the filter that selects among them. The filter's names are the FDSN event service's, and it lives in the address.

import { get } from "./dom.js";

const byId = new Map();
let after = 0, all = [];

// Only what has changed is asked for. Returns a number that changes when the events do.
export async function loadDots() {
  for (let more = true; more; ) {
    const from = after, reply = await get(`api/dots?offset=${from + 1}`);
    if (from !== after) continue; // another call has been here
    for (const [id, isRetracted, time, longitude, latitude, depth, mw, quality, type, k, cluster] of reply.dots) {
      if (isRetracted) byId.delete(id);
      else byId.set(id, { time: Date.parse(time), longitude, latitude, depth, mw, quality, type, k, cluster });
    }
    if (reply.dots.length) all = null;
    ({ after, more } = reply);
  }
  return after;
}

export const dots = () => (all ??= [...byId.values()]);

export const NAMES = ["starttime", "endtime", "minlatitude", "maxlatitude", "minlongitude", "maxlongitude", "mindepth", "maxdepth", "minmagnitude", "minquality", "sourcetype"];

export function readFilters() {
  const given = new URLSearchParams(location.hash.split("?")[1]);
  return new URLSearchParams([...given].filter(([name, value]) => NAMES.includes(name) && value));
}

export function changeFilters(changes) {
  const filters = readFilters();
  for (const [name, value] of Object.entries(changes)) {
    if (value === "") filters.delete(name);
    else filters.set(name, value);
  }
  history.replaceState(null, "", filters.size ? `#/?${filters}` : "#/");
}

export const utc = (text) => Date.parse(text.includes("T") && !text.endsWith("Z") ? `${text}Z` : text);

export function selected(filters) {
  const number = (name, otherwise, read = Number) => (filters.has(name) ? read(filters.get(name)) : otherwise);
  const [start, end] = [number("starttime", -Infinity, utc), number("endtime", Infinity, utc)];
  const [south, north, west, east] = [number("minlatitude", -90), number("maxlatitude", 90), number("minlongitude", -180), number("maxlongitude", 180)];
  const [top, bottom, mw] = [number("mindepth", -Infinity), number("maxdepth", Infinity), number("minmagnitude", null)];
  const quality = filters.get("minquality"), type = filters.get("sourcetype");
  return dots().filter((dot) =>
    dot.time >= start && dot.time <= end && dot.latitude >= south && dot.latitude <= north && dot.depth >= top && dot.depth <= bottom &&
    (west <= east ? dot.longitude >= west && dot.longitude <= east : dot.longitude >= west || dot.longitude <= east) &&
    (mw === null || (dot.mw !== null && dot.mw >= mw)) && (!quality || (dot.quality !== null && dot.quality <= quality)) && (!type || dot.type === type));
}
