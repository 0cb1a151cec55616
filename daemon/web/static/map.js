// The map, in Web Mercator so that tiles fit, and the two depth sections that follow it.

import { ACCENT, INK, el, label, line, svg, ticks } from "./dom.js";
import { BELOW, GRID, LEFT, Plot, drawDots, extent, levels, scale, symbol } from "./plot.js";
import { dots } from "./selection.js";

const { PI } = Math, EQUATOR_KM = 40075, TILE = 256, OVERLAY = "#7a6a55", PALE = "#dfe4ea";
const southward = (latitude) => 0.5 - Math.asinh(Math.tan((latitude * PI) / 180)) / (2 * PI);
const latitudeAt = (south) => (Math.atan(Math.sinh((0.5 - south) * 2 * PI)) * 180) / PI;
const wrapped = (longitude) => ((((longitude + 180) % 360) + 360) % 360) - 180;

const triangle = (station, x, y) => svg("path", { d: `M${x} ${y - 5}l4.5 8h-9z`, fill: station.late ? "#fff" : "#3f8f6b", stroke: station.late ? ACCENT : "none" }, svg("title", {}, station.code));

// The names that overlap none before them.
function apart(names) {
  const clash = (a, b) => Math.abs(a[1] - b[1]) < 11 && Math.abs(a[0] - b[0]) < 7.5 * Math.max(a[2].length, b[2].length);
  return names.slice(0, 400).reduce((kept, name) => (kept.some((other) => clash(name, other)) ? kept : [...kept, name]), []);
}

function clusterRings(chosen, x, y) {
  const rings = new Map();
  for (const dot of chosen) {
    if (!dot.cluster) continue;
    const sums = rings.get(dot.cluster) ?? rings.set(dot.cluster, [0, 0, 0, 0]).get(dot.cluster), across = x(dot), down = y(dot);
    [1, across, down, across ** 2 + down ** 2].forEach((value, n) => (sums[n] += value));
  }
  return [...rings].map(([name, [count, across, down, squares]]) => {
    const cx = across / count, cy = down / count, r = 6 + 1.5 * Math.sqrt(Math.max(squares / count - cx ** 2 - cy ** 2, 0));
    return [svg("circle", { class: "cluster", cx, cy, r, fill: "none", stroke: INK, "stroke-dasharray": "3 3" }), label(cx, cy - r - 3, name, "middle")];
  });
}

export function mapAndSections(select) {
  let view = null, data = null, dragged = null, isAsked = false; // the view is a centre, and pixels round the world
  const tiles = new Map(), box = el("input", { type: "checkbox", name: "select" });
  const x = (place) => map.width / 2 + (view.pixels * wrapped(place.longitude - view.longitude)) / 360;
  const y = (place) => map.height / 2 + view.pixels * ((place.south ??= southward(place.latitude)) - view.south);
  const placeAt = ([across, down]) => ({ longitude: view.longitude + (360 * (across - map.width / 2)) / view.pixels, latitude: latitudeAt(view.south + (down - map.height / 2) / view.pixels) });

  function again() {
    if (!isAsked) requestAnimationFrame(() => { isAsked = false; draw(); });
    isAsked = true;
  }

  function move(across, down, factor = 1) {
    const south = Math.min(Math.max(view.south + down / view.pixels, 0.02), 0.98);
    view = { longitude: view.longitude + (360 * across) / view.pixels, south, pixels: Math.min(Math.max(view.pixels * factor, 4 * map.width), 2 ** 33), isMoved: true };
    again();
  }

  const map = new Plot("Map", (from, to, isOver, event) => {
    if (box.checked || event.shiftKey) {
      const [a, b] = [0, 1].map((end) => placeAt([0, 1].map((axis) => (end ? Math.max : Math.min)(from[axis], to[axis]))));
      if (isOver) select({ minlongitude: wrapped(a.longitude).toFixed(5), maxlongitude: wrapped(b.longitude).toFixed(5), minlatitude: b.latitude.toFixed(5), maxlatitude: a.latitude.toFixed(5) });
      return "xy";
    }
    const last = dragged ?? from;
    move(last[0] - to[0], last[1] - to[1]);
    dragged = isOver ? null : to;
    return null;
  });
  const sections = ["Depth, west to east", "Depth, south to north"].map((name) => {
    const plot = new Plot(name, (from, to, isOver) => {
      const [top, bottom] = [from, to].map(([, down]) => plot.z.back(down)).sort((a, b) => a - b);
      if (isOver && top < bottom) select({ mindepth: top.toFixed(3), maxdepth: bottom.toFixed(3) });
      return "y";
    });
    return Object.assign(plot, { name });
  });
  map.element.tabIndex = 0;
  map.element.classList.add("map");
  map.element.addEventListener("wheel", (event) => {
    event.preventDefault();
    const factor = 2 ** (-Math.sign(event.deltaY) / 2), [across, down] = map.place(event);
    move((across - map.width / 2) * (1 - 1 / factor), (down - map.height / 2) * (1 - 1 / factor), factor);
  }, { passive: false });
  map.element.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60], "+": [0, 0, 2], "=": [0, 0, 2], "-": [0, 0, 0.5] }[event.key];
    if (!step || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    move(...step);
  });

  function fit({ network, chosen, isClose }) {
    const places = isClose && chosen.length ? chosen : [...network.stations, ...chosen];
    const [west, east] = extent(places, (place) => wrapped(place.longitude - network.longitude), 2e-3);
    const [north, south] = extent(places, (place) => southward(place.latitude), 5e-6);
    const pixels = Math.min((360 * (map.width - 2 * LEFT)) / (east - west), (map.height - BELOW) / (south - north));
    return { longitude: network.longitude + (west + east) / 2, south: (north + south) / 2, pixels };
  }

  function drawTiles(context, url) {
    const zoom = Math.min(Math.max(Math.round(Math.log2(view.pixels / TILE)), 0), 18), count = 2 ** zoom, size = view.pixels / count;
    const left = ((view.longitude + 180) / 360) * view.pixels - map.width / 2, top = view.south * view.pixels - map.height / 2;
    if (tiles.size > 400) tiles.clear();
    context.globalAlpha = 0.6;
    for (let column = Math.floor(left / size); column * size < left + map.width; column++) {
      for (let row = Math.max(Math.floor(top / size), 0); row * size < top + map.height && row < count; row++) {
        const src = url.replace("{z}", zoom).replace("{x}", ((column % count) + count) % count).replace("{y}", row);
        if (!tiles.has(src)) tiles.set(src, Object.assign(new Image(), { onload: again, src }));
        if (tiles.get(src).naturalWidth) context.drawImage(tiles.get(src), column * size - left, row * size - top, size, size);
      }
    }
    context.globalAlpha = 1;
  }

  // Returns the places of their names.
  function drawOverlays(context, overlays) {
    const names = [];
    context.strokeStyle = OVERLAY;
    context.beginPath();
    for (const shape of overlays.flatMap((overlay) => overlay.shapes)) {
      const lines = (shape.places ??= shape.lines.map((each) => each.map(([longitude, latitude]) => ({ longitude, latitude }))));
      for (const places of lines) places.forEach((place, n) => (shape.is_points ? context.rect(x(place) - 3, y(place) - 3, 6, 6) : context[n ? "lineTo" : "moveTo"](x(place), y(place))));
      const middle = lines[0]?.[lines[0].length >> 1];
      if (shape.name && middle) names.push([x(middle) + 6, y(middle) - 4, shape.name]);
    }
    context.stroke();
    return names;
  }

  function drawSection(plot, along, range, shown) {
    const context = plot.begin(170), { network, events, isClose } = data, across = scale(range, [LEFT, plot.width]);
    const heights = isClose ? [] : network.stations.map((station) => ({ depth: -station.elevation_m / 1e3 }));
    const depths = extent([...heights, ...shown], (dot) => dot.depth, 0.2), z = (plot.z = scale(depths, [4, plot.height - BELOW]));
    const isWithin = (place) => along(place) >= range[0] && along(place) <= range[1];
    drawDots(context, shown, (dot) => across(along(dot)), (dot) => z(dot.depth));
    plot.show(levels(depths, z, plot.width, 4, " km"),
      ticks(...range, plot.width / 90).filter((km) => across(km) < plot.width - 16).map((km) => [line(across(km), 0, across(km), plot.height - BELOW, GRID), label(across(km), plot.height - 5, `${km} km`, "middle")]),
      !isClose && network.stations.filter(isWithin).map((station) => triangle(station, across(along(station)), z(-station.elevation_m / 1e3))),
      events.slice(0, 60).toReversed().filter((event) => isInView(event.origin)).map((event) => symbol(event, across(along(event.origin)), z(event.origin.depth_km))));
  }

  const isInView = (place) => x(place) >= 0 && x(place) <= map.width && y(place) >= 0 && y(place) <= map.height;

  function draw() {
    const context = map.begin(Math.min(0.78 * map.element.clientWidth + 40, 560)), { network, layers, chosen, events, area } = data;
    if (!view?.isMoved) view = fit(data);
    if (layers.tile_url) drawTiles(context, layers.tile_url);
    const names = drawOverlays(context, layers.overlays), shown = chosen.filter(isInView), stations = network.stations.filter(isInView);
    if (chosen.length < dots().length) drawDots(context, dots(), x, y, PALE);
    drawDots(context, shown, x, y);
    const corner = placeAt([0, 0]), far = placeAt([map.width, map.height]), kmInPixel = (EQUATOR_KM * Math.cos((latitudeAt(view.south) * PI) / 180)) / view.pixels;
    const power = 10 ** Math.floor(Math.log10(110 * kmInPixel)), bar = power * [5, 2, 1].find((multiple) => multiple * power <= 110 * kmInPixel), right = map.width - 12;
    names.push(...stations.map((station) => [x(station) + 6, y(station), station.code.split(".")[1]]));
    map.show(
      ticks(corner.longitude, far.longitude, map.width / 130).map((longitude) => [line(x({ longitude }), 0, x({ longitude }), map.height, GRID), label(x({ longitude }), map.height - 5, `${Number(wrapped(longitude).toFixed(5))}°`, "middle")]),
      ticks(far.latitude, corner.latitude, 4).map((latitude) => [line(0, y({ latitude }), map.width, y({ latitude }), GRID), label(3, y({ latitude }) - 3, `${latitude}°`)]),
      area && svg("rect", { x: x(area[0]), y: y(area[0]), width: Math.max(x(area[1]) - x(area[0]), 0), height: Math.max(y(area[1]) - y(area[0]), 0), fill: "none", stroke: ACCENT }),
      stations.map((station) => triangle(station, x(station), y(station))),
      events.toReversed().filter((event) => isInView(event.origin)).map((event) => symbol(event, x(event.origin), y(event.origin))),
      clusterRings(shown, x, y), apart(names.filter(([across, down]) => across > 0 && across < map.width && down > 0 && down < map.height)).map((name) => label(...name)),
      line(right - bar / kmInPixel, 24, right, 24, INK, 2), label(right, 18, bar < 1 ? `${Math.round(1000 * bar)} m` : `${bar} km`, "end"));
    const [halfWidth, halfHeight] = [map.width, map.height].map((pixels) => (pixels * kmInPixel) / 2);
    drawSection(sections[0], (place) => x(place) * kmInPixel - halfWidth, [-halfWidth, halfWidth], shown);
    drawSection(sections[1], (place) => halfHeight - y(place) * kmInPixel, [-halfHeight, halfHeight], shown);
  }

  const button = (text, name, action) => Object.assign(el("button", { type: "button", "aria-label": name }, text), { onclick: action });
  return {
    controls: [button("+", "Zoom in", () => move(0, 0, 2)), button("−", "Zoom out", () => move(0, 0, 0.5)), button("Fit", "Fit", () => { view = null; draw(); }), el("label", {}, box, " Drag selects an area")],
    map: map.element,
    sections: sections.map((plot) => [el("h2", {}, plot.name), plot.element]),
    refit: () => (view = null),
    draw: (given) => { data = given; draw(); },
  };
}
