// Chooses the page from the address, and keeps it current.

import { Refusal, card, get, note } from "./dom.js";
import { watchEarly } from "./early.js";
import { eventPage } from "./event.js";
import { overview } from "./overview.js";
import { candidatesPage } from "./review.js";
import { stationsPage } from "./stations.js";

const EVERY_MS = 2000;
const main = document.querySelector("main"), state = document.querySelector("#state"), trouble = document.querySelector("#trouble");
let page, shown, asked = 0, isLive = false;

// A dead feed must not look like a quiet day.
function say(mode, problems) {
  state.textContent = problems.length ? "" : mode;
  const text = problems.length ? `Attention: ${problems.join("; ")}.` : "";
  if (trouble.textContent !== text) trouble.textContent = text;
}

async function refresh() {
  const mine = ++asked;
  try {
    const network = await get("api/stations");
    const data = await page.load(network), text = JSON.stringify([data, main.clientWidth]);
    if (mine !== asked) return;
    if (text !== shown) page.draw(data);
    shown = text;
    isLive = network.live;
    document.querySelector("#field").hidden = !network.has_field;
    say(network.live ? "live" : "replay", network.problems);
  } catch (error) {
    if (mine !== asked) return;
    isLive &&= error instanceof Refusal;
    if (error instanceof Refusal && shown === null && !main.querySelector("form")) main.replaceChildren(card("", null, note(error.message)));
    else say("", [error instanceof Refusal ? error.message.trim().replace(/\.$/, "") : "focald does not answer"]);
  }
}

function route() {
  const [, name, id] = location.hash.split("/");
  main.replaceChildren(note("Loading…")); // an event's waveforms can take seconds
  const again = () => { shown = null; return refresh(); };
  page = name === "event" ? eventPage(main, id, again) : ({ stations: stationsPage, candidates: candidatesPage }[name] ?? overview)(main, refresh);
  shown = null;
  scrollTo(0, 0);
  return refresh();
}

addEventListener("hashchange", route);
watchEarly(document.querySelector("#early"), () => isLive, refresh);
await route();
for (;;) {
  await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
  if (!document.hidden) await refresh();
}
