// The result page: old against new, the slider, and the decision.

import { post, send } from "./api.js";
import { $, confirm, make, showSheet, write } from "./dom.js";
import { complain } from "./shell.js";
import { loopPage, setting } from "./words.js";

const { run, loop, open } = $("#run").dataset;
const [slider, structure] = [$("#ms"), $("#structure")];
const SLOW = { seconds: 180 };
let stored, shown, loading, timer, evidenceInView;
let goal = null; // null while the page shows the run itself

const sheet = async (part, asked) => (await send("GET", `/console/runs/${run}/${part}?${new URLSearchParams(asked ?? {})}`, SLOW)).json();
const offer = (button, wanted) => button && (button.hidden = !wanted);

function showDecision(result) {
  if (!stored) begin(result);
  shown = result;
  const { headline, text, level, warnings } = result.verdict;
  const waiting = result.certified && result.status === "proposed" && (goal !== null || open === "true");
  const superseded = !goal && open !== "true" && ["proposed", "applied"].includes(result.status);
  const past = { proposed: "These gains were proposed", applied: "These gains were applied" }[result.status];
  write($("#verdict h2"), superseded ? past : goal && waiting ? "Redesigned from the same test. Nothing is written yet." : headline);
  write($("#verdict p"), text);
  $("#verdict").className = `verdict decision ${level === "normal" && waiting ? "decide" : level}`;
  $("#warnings").replaceChildren(...warnings.map((warning) => make("p", { className: "problem" }, warning)));
  offer($("#certified"), result.certified && ["proposed", "applied", "kept"].includes(result.status));
  offer($("#apply"), waiting);
  offer($("#reject"), stored.status === "proposed" && open === "true");
  offer($("#rollback"), !goal);
  showSheet($("#decision"), result.html);
  setBusy(false);
}

function setBusy(busy) {
  if ($("#apply")) $("#apply").disabled = busy;
  if (busy) $("#decision").ariaBusy = $("#evidence").ariaBusy = "true";
}

// One request at a time, always for the slider's latest position. The evidence takes longer than the rest, so it
// waits until it is scrolled to, and never stands between one move of the slider and the next.
async function load() {
  const [asked, part] = [goal, $("#decision").ariaBusy === "true" ? "decision" : "evidence"];
  if (loading || (part === "evidence" && !(evidenceInView && $("#evidence").ariaBusy === "true"))) return;
  loading = true;
  try {
    const result = await sheet(part, asked);
    if (asked === goal && part === "evidence") showSheet($("#evidence"), result.html);
    else if (asked === goal) showDecision(result);
    timer = setTimeout(load, asked === goal ? 500 : 0);
  } catch (error) {
    complain(`The result cannot be shown. ${error.message}`);
  }
  loading = false;
}

function begin(result) {
  stored = result;
  $("#response").hidden = !result.has_response;
  if (slider && result.goal) {
    $("#robustness").hidden = false;
    reset();
  }
}

function reset() {
  [slider.value, structure.value] = [stored.goal.ms, stored.goal.structure];
  showGoal(stored.goal.ms);
}

function showGoal(ms) {
  write($("#robustness output"), (slider.ariaValueText = `Ms ≤ ${ms.toFixed(2)}`));
  $("#reset").disabled = !goal;
}

function ask(wanted) {
  if (!wanted && !goal) return;
  goal = wanted;
  showGoal((goal ?? stored.goal).ms);
  setBusy(true);
  clearTimeout(timer);
  timer = setTimeout(load, 200);
}

function confirmWrite({ title, text, button, changes, act }) {
  write($("#confirm-title"), title);
  write($("#confirm-text"), text);
  write($("#confirm .primary"), button);
  const cells = ({ label, before, after, unit }) => [
    make("th", { scope: "row" }, label),
    make("td", {}, setting(before)),
    make("td", { className: "strong" }, setting(after)),
    make("td", { className: "muted" }, unit),
  ];
  $("#confirm tbody").replaceChildren(...changes.map((change) => make("tr", {}, ...cells(change))));
  confirm($("#confirm"), async (form) => {
    await act({ force: form.has("force") });
    location.assign(loopPage(loop));
  });
}

$("#apply")?.addEventListener("click", () =>
  confirmWrite({
    title: `Write these gains to ${loop}?`,
    text: "They go in without a bump. The daemon then watches the loop, perhaps with a small nudge, and puts the present gains back if it does worse than predicted.",
    button: "Write the gains",
    changes: shown.changes,
    // A redesign is stored only now, so that trying the slider leaves nothing in the history.
    act: async (how) => post(`/runs/${goal ? (await post(`/runs/${run}/redesign`, { goal }, SLOW)).run : run}/apply`, how),
  }),
);
$("#rollback")?.addEventListener("click", () =>
  confirmWrite({
    title: `Put the earlier gains back in ${loop}?`,
    text: "They are the very numbers that the loop had before this run, and go in without a bump.",
    button: "Roll back",
    changes: stored.changes.map((change) => ({ ...change, before: change.after, after: change.before })),
    act: (how) => post(`/runs/${run}/rollback`, how),
  }),
);
$("#reject")?.addEventListener("click", () =>
  post(`/runs/${run}/reject`).then(() => location.assign(loopPage(loop)), (error) => complain(error.message)),
);
if (slider) {
  $("#robustness").oninput = () => ask({ ms: slider.valueAsNumber, structure: structure.value });
  $("#reset").onclick = () => {
    ask(null);
    reset();
    slider.focus();
  };
}
new IntersectionObserver((changes) => {
  evidenceInView = changes.at(-1).isIntersecting;
  if (stored) load();
}).observe($("#evidence"));
setBusy(true);
load();
