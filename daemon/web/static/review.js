// A person's changes to an event, and the promotion of candidates. The password stays in this page's memory.

import { Refusal, card, clock, el, fixed, get, note, table } from "./dom.js";
import { sphere } from "./sphere.js";

const reviewer = el("input", { name: "reviewer", required: "", maxlength: 64, autocomplete: "username" });
const password = el("input", { name: "password", type: "password", required: "", autocomplete: "current-password" });
const login = () => [el("label", {}, "Name ", reviewer), el("label", {}, "Password ", password)];
const choice = (attributes, options) => el("select", attributes, Object.entries(options).map(([value, text]) => el("option", { value }, text)));

async function post(path, content) {
  const body = JSON.stringify({ ...content, reviewer: reviewer.value, password: password.value });
  const response = await fetch(path, { method: "POST", headers: { "Content-Type": "application/json" }, body });
  if (!response.ok) throw new Refusal(await response.text());
  return response.json();
}

const complaint = (error) => el("p", { class: "bad" }, error instanceof Refusal ? error.message : "focald does not answer. Your changes are still here.");

function stationRow(code, event) {
  const inputs = {};
  for (const phase of "PS") {
    const pick = event.picks.find((each) => `${each.network}.${each.station}` === code && each.phase === phase);
    inputs[phase] = el("input", { type: "number", step: "any", class: "time", "aria-label": `${code} ${phase}` });
    inputs[phase].value = pick ? (Date.parse(pick.time) - Date.parse(event.origin.time)) / 1000 : "";
    inputs[phase].onkeydown = (key) => {
      const way = { ArrowUp: 1, ArrowDown: -1 }[key.key];
      if (!way || inputs[phase].value === "") return;
      key.preventDefault();
      inputs[phase].value = (Number(inputs[phase].value) + way * (key.shiftKey ? 0.001 : 0.01)).toFixed(3);
      inputs[phase].dispatchEvent(new Event("input", { bubbles: true }));
    };
    if (phase === "P") inputs.sign = Object.assign(choice({ "aria-label": `${code} sign` }, { "": "none", 1: "up", "-1": "down" }), { value: pick?.polarity ?? "" });
  }
  return { code, ...inputs };
}

// `changed` is called when a pick moves, and `facts` describes an event.
export function reviewCard(event, codes, facts, changed, committed) {
  const rows = codes.map((code) => stationRow(code, event)), outcome = el("div", { id: "outcome", role: "status" });
  const type = choice({ name: "event_type" }, { earthquake: "an earthquake", blast: "a blast", "not existing": "no earthquake" });
  type.value = event.review?.event_type ?? "earthquake";
  const picks = () => rows.flatMap((row) => [..."PS"].filter((phase) => row[phase].value !== "").map((phase) => (
    { station: row.code, phase, time_s: Number(row[phase].value), polarity: phase === "P" && row.sign.value ? Number(row.sign.value) : null })));
  const untouched = JSON.stringify(picks()), buttons = ["Preview", "Commit"].map((text) => el("button", { name: text.toLowerCase() }, text));
  const discard = Object.assign(el("button", { type: "button", name: "discard" }, "Discard"), { onclick: () => committed() });
  const form = el("form", { class: "review" },
    el("div", { class: "row" }, login(), el("label", {}, "It is ", type), buttons, discard),
    el("div", { class: "sides" }, table(["Station", "P, s", "Sign", "S, s"], rows.map((row) => [row.code, row.P, row.sign, row.S])), outcome));
  form.oninput = ({ target }) => target.classList.contains("time") && changed();
  form.onsubmit = async (submitted) => {
    submitted.preventDefault();
    const commit = submitted.submitter === buttons[1];
    outcome.replaceChildren(note("Working…"));
    try {
      const content = { revision: event.revision, commit, event_type: type.value, picks: JSON.stringify(picks()) === untouched ? null : picks() };
      const { event: next, verdict } = await post(`api/events/${encodeURIComponent(event.id)}/review`, content);
      if (commit) return committed();
      outcome.replaceChildren(el("h2", {}, "Not yet committed"), el("p", {}, verdict), facts(next), ...(next.mechanism ? [sphere(next.mechanism.tensor_ned, "P", next.readings ?? [])] : []));
    } catch (error) {
      outcome.replaceChildren(complaint(error));
    }
  };
  const rowOf = (code) => rows.find((row) => row.code === code);
  return {
    element: card("", "Review", form, note("Times are after the origin. Click on a trace to put a pick there, or type it; the arrow keys move it by 10 ms, or 1 with Shift. Empty a box to remove its pick. Enter previews.")),
    revision: event.revision,
    isTouched: () => JSON.stringify(picks()) !== untouched,
    picked: (code) => Object.fromEntries([..."PS"].filter((phase) => rowOf(code)?.[phase].value).map((phase) => [phase, Number(rowOf(code)[phase].value)])),
    move: (code, phase, time_s) => {
      rowOf(code)[phase].value = time_s.toFixed(3);
      changed();
    },
  };
}

export function candidatesPage(main) {
  const outcome = el("div", { role: "status" }), list = el("div", { id: "candidates" }), head = el("div", { class: "row" }), form = el("form", { class: "review" }, head, outcome, list);
  form.onsubmit = async (submitted) => {
    submitted.preventDefault();
    outcome.replaceChildren(note("Working…"));
    try {
      const { event } = await post(`api/candidates/${encodeURIComponent(submitted.submitter.value)}/promote`, { commit: true });
      location.hash = `#/event/${event.id}`;
    } catch (error) {
      outcome.replaceChildren(complaint(error));
    }
  };
  // Enter in the password's box must not promote whichever comes first.
  form.onkeydown = (key) => { if (key.key === "Enter" && key.target.tagName === "INPUT") key.preventDefault(); };
  main.replaceChildren(card("", "Candidates", form, note("What may have been earthquakes, and was not published. The newest 200.")));
  return {
    load: async ({ can_review }) => ({ can_review, ...(await get("api/candidates")) }),
    draw: ({ can_review, candidates }) => {
      if (can_review && !head.hasChildNodes()) head.append(...login());
      const row = (c) => [can_review ? el("button", { value: c.id }, "Promote") : "", clock(c.time), fixed(c.probability, 2), c.stations, fixed(c.depth_km, 1), c.reasons.join("; ")];
      list.replaceChildren(candidates.length ? table(["", "Time, UTC", "Probability", "Stations", "Depth, km", "Why not"], candidates.map(row)) : note("There are none."));
    },
  };
}
