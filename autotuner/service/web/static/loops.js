// The list of loops. The daemon searches and ranks, so that ten thousand loops cost the browser no more than a hundred.

import { get, poll } from "./api.js";
import { $, keepInStep, make, write } from "./dom.js";
import { statusListeners } from "./shell.js";
import { MODES, ago, loopPage, outcome, phase, reading, state } from "./words.js";

const PAGE = 100;
const FILTERS = {
  All: [],
  "In a run": ["testing", "applying", "queued", "in_use"],
  "To review": ["proposed"],
  Trouble: ["needs_person", "offline", "stale", "bad_quality", "unhealthy"],
};
const view = { q: "", order: "attention", filter: "All", offset: 0, ...history.state };

function createRow(loop) {
  const link = make("a", { href: loopPage(loop.name), title: loop.name }, loop.name);
  const cell = (className, ...children) => make("td", { className }, ...children);
  const bar = make("span", { className: "deviation" }, make("i"));
  const numbers = [cell("number"), cell("number"), cell("number")];
  const row = make("tr", {}, cell("", link), cell("muted"), cell("", make("span")), ...numbers, cell(""), cell("", bar), cell("muted"));
  row.onclick = (event) => event.target === link || link.click();
  return row;
}

function updateRow(row, loop) {
  const [, description, condition, pv, sp, op, mode, deviation, last] = row.children;
  const kind = { loop: "", cascade: "Cascade", group: "Group" }[loop.kind];
  write(description, (description.title = [kind, loop.description].filter(Boolean).join(" · ")));
  write(condition.firstChild, ...state(loop));
  condition.title = loop.run ? phase(loop.run) : (loop.problem ?? "");
  [pv, sp, op].forEach((cell, index) => write(cell, reading([loop.pv, loop.sp, loop.op][index])));
  write(mode, MODES[loop.mode], loop.mode === "auto" ? "muted" : "");
  const share = 50 * Math.max(-1, Math.min(1, loop.deviation ?? 0));
  Object.assign($("i", deviation).style, { left: `${50 + Math.min(share, 0)}%`, width: `${Math.abs(share)}%` });
  write(last, loop.last_run ? `${outcome(loop.last_run)}, ${ago(loop.last_run.started)}` : "");
  row.className = loop.state === "stale" ? "old" : "";
}

const refresh = poll(async () => {
  const { q, order, filter, offset } = view;
  const query = new URLSearchParams([...Object.entries({ q, order, offset, limit: PAGE }), ...FILTERS[filter].map((each) => ["state", each])]);
  const { loops, total } = await get(`/loops?${query}`, { seconds: 3 });
  if (offset && offset >= total) return change({});
  keepInStep($("#loops tbody"), loops, (loop) => loop.name, createRow, updateRow);
  $("#empty").hidden = total > 0;
  write($("#empty"), q || filter !== "All" ? "No loop matches." : "No loop is configured. Add a [loops.NAME] table, and reload.");
  const all = `${total.toLocaleString()} ${total === 1 ? "loop" : "loops"}`;
  write($("#count"), total > PAGE ? `${offset + 1} to ${offset + loops.length} of ${all}` : all);
  $("#earlier").hidden = !offset;
  $("#later").hidden = offset + PAGE >= total;
  if (view.open && view.q === q) {
    view.open = false;
    $("#loops a")?.click();
  }
});

function change(changes) {
  Object.assign(view, { offset: 0 }, changes);
  history.replaceState({ ...view, open: false }, "");
  buttons.forEach((button) => (button.ariaPressed = String(button.value === view.filter)));
  refresh();
}

const buttons = Object.keys(FILTERS).map((filter) => {
  const button = make("button", { value: filter, ariaPressed: String(filter === view.filter) }, filter, make("b", { className: "live" }));
  button.onclick = () => change({ filter });
  return button;
});
$("#filters").append(...buttons);
statusListeners.push(({ states }) => {
  for (const button of buttons) {
    const counted = button.value === "All" ? Object.keys(states) : FILTERS[button.value];
    write(button.lastChild, counted.reduce((sum, each) => sum + (states[each] ?? 0), 0).toLocaleString());
  }
});

$("#search").value = view.q;
$("#order").value = view.order;
$("#search").oninput = (event) => change({ q: event.target.value });
$("#order").onchange = (event) => change({ order: event.target.value });
$("#earlier").onclick = () => change({ offset: view.offset - PAGE });
$("#later").onclick = () => change({ offset: view.offset + PAGE });
$("#search").form.onsubmit = (event) => {
  event.preventDefault();
  change({ open: true });
};
