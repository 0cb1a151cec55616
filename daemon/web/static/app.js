// Chooses the page from the address, and keeps it current.

import { Refusal, card, get, note } from "./dom.js";
import { eventPage } from "./event.js";
import { overview } from "./overview.js";
import { stationsPage } from "./stations.js";

const EVERY_MS = 2000;
const main = document.querySelector("main"), state = document.querySelector("#state");
let page, shown, live, asked = 0;

function say(text, bad) {
  state.textContent = text;
  state.className = bad ? "bad" : "";
}

async function refresh() {
  const mine = ++asked;
  try {
    live ??= (await get("api/stations")).live;
    const data = await page.load(), text = JSON.stringify([data, main.clientWidth]);
    if (mine !== asked) return;
    if (text !== shown) page.draw(data);
    shown = text;
    say(live ? "live" : "replay", false);
  } catch (error) {
    if (mine !== asked) return;
    if (error instanceof Refusal && shown === null) main.replaceChildren(card("", null, note(error.message)));
    else say(error instanceof Refusal ? error.message : "no connection: this may be out of date", true);
  }
}

function route() {
  const [, name, id] = location.hash.split("/");
  page = name === "event" ? eventPage(main, id) : name === "stations" ? stationsPage(main) : overview(main, refresh);
  shown = null;
  scrollTo(0, 0);
  return refresh();
}

addEventListener("hashchange", route);
await route();
for (;;) {
  await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
  if (!document.hidden) await refresh();
}
