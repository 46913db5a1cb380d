// The page of one loop, cascade or group.

import { get, poll, post } from "./api.js";
import { $, $$, confirm, make, rebuild, write } from "./dom.js";
import { canAct, refreshStatus } from "./shell.js";
import { Trend } from "./trend.js";
import { MODES, ago, capital, elapsed, outcome, phase, reading, runPage, setting, stamp, state } from "./words.js";

const name = $("#loop").dataset.name;
const path = `/loops/${encodeURIComponent(name)}`;
const trends = $$(".member").map((section) => new Trend(section));
const STEPS = {
  tune: { Listen: ["starting", "listening"], Test: [], Design: ["fitting", "designing"] },
  write: { Check: ["starting", "settling"], Write: ["writing"], Watch: ["watching"] },
};
const RECENT_MS = 30 * 60000;
let listed;
let watched = false;

function showRun(run) {
  $("#at-rest").hidden = Boolean(run);
  $("#under-way").hidden = !run;
  write($("#test-title"), { apply: "Applying new gains", rollback: "Rolling back" }[run?.kind] ?? "Test");
  if (!run) return;
  const writing = run.kind !== "tune" || ["settling", "writing", "watching"].includes(run.phase);
  const steps = Object.entries(STEPS[writing ? "write" : "tune"]).slice(0, run.kind === "rollback" ? 2 : 3);
  const known = steps.findIndex(([, phases]) => phases.includes(run.phase));
  const now = run.status === "queued" || run.aborting || run.phase === "restoring" ? -1 : known < 0 ? 1 : known;
  rebuild($("#steps"), [steps, now], () =>
    steps.map(([step], index) => make("li", { className: index < now ? "done" : "", ariaCurrent: index === now ? "step" : null }, step)),
  );
  rebuild($("#phase"), [phase(run), run.who], () => [make("b", {}, phase(run)), make("br"), make("small", { ariaHidden: "true" })]);
  write($("#phase small"), `${elapsed(run.seconds)} since ${run.who} started it`);
}

// The headline, its text, its level, and the words on the link to the result.
function news(loop) {
  const last = loop.last_run;
  if (loop.state === "needs_person") {
    return ["This loop needs a person", last?.stranded ? last.reason : "A run left it changed. Check its mode, output and gains on the DCS.", "alarm", "Details"];
  }
  if (loop.run?.link_lost) return ["The PLC does not answer", `${loop.problem} The daemon puts the loop back as soon as it can. Check it on the DCS.`, "warning"];
  if (loop.problem && !loop.run) return [state(loop)[0], loop.problem, "warning"];
  if (loop.state === "proposed") return ["New gains are proposed", "The loop is back as it was, and still has its own gains.", "decide", "Review the result"];
  if (loop.run || !last || last.rejected || (Date.now() - new Date(last.started) > RECENT_MS && !watched)) return null;
  if (last.status === "applied") return ["The new gains are in the PLC", "The result page compares them with the old, and can roll them back.", "", "Open the result"];
  const failed = ["refused", "aborted"].includes(last.status) || (last.status === "rolled_back" && last.kind !== "rollback");
  return [outcome(last), last.reason ?? "", failed ? "warning" : "", "Open the result"];
}

function showNews(loop) {
  const [box, found] = [$("#outcome"), news(loop)];
  box.hidden = !found;
  if (!found) return;
  const [headline, text, level, link] = found;
  box.className = `verdict decision ${level}`;
  write($("h2", box), headline);
  write($("p", box), text);
  $("a", box).hidden = !(link && loop.last_run);
  write($("a", box), link ?? "", level === "decide" ? "button primary" : "button");
  if (loop.last_run) $("a", box).href = runPage(loop.last_run.run);
  if ($("#dismiss")) $("#dismiss").hidden = level !== "alarm";
}

function showMember(member, index) {
  const [values, condition] = [$$(".member")[index], $$(".condition")[index]];
  for (const role of ["pv", "sp", "op"]) write($(`[data-shows=${role}]`, values), reading(member[role]));
  write($("[data-shows=mode]", values), MODES[member.mode]);
  for (const each of [values, condition]) each.classList.toggle("old", member.stale);
  $$("[data-setting]", condition).forEach((cell) => write(cell, setting(member.settings[cell.dataset.setting] ?? null)));
  const { verdict, findings } = member.health ?? { verdict: "too little data", findings: [] };
  const calm = verdict === "healthy" || verdict === "too little data";
  rebuild($(".health", condition), [verdict, findings], () => [
    make("span", { className: calm ? "state" : "state warning" }, verdict === "too little data" ? "Not judged yet" : capital(verdict)),
    ...findings.slice(0, 3).map((finding) => make("p", {}, finding)),
  ]);
}

async function listRuns() {
  const runs = (await get(`/runs?loop=${encodeURIComponent(name)}&limit=40`)).filter((run) => run.status !== "running");
  const row = (run) => [
    make("a", { href: runPage(run.run), title: ago(run.started) }, stamp(new Date(run.started))),
    run.kind === "tune" ? `test, ${run.method}` : run.kind,
    outcome(run),
    make("span", { className: "muted", title: run.reason ?? "" }, [run.who, run.reason].filter(Boolean).join(" · ")),
  ];
  $("#recent tbody").replaceChildren(...runs.slice(0, 6).map((run) => make("tr", {}, ...row(run).map((cell) => make("td", {}, cell)))));
  $("#no-runs").hidden = runs.length > 0;
  const written = runs.find((run) => run.status === "applied" || (run.kind === "rollback" && run.status === "rolled_back"));
  $("#in-force").hidden = written?.status !== "applied";
  if (!written) return;
  write($("#in-force span"), `Last applied ${stamp(new Date(written.started)).slice(0, -3)}${written.who ? ` by ${written.who}` : ""}.`);
  $("#in-force a").href = runPage(written.run);
}

const refresh = poll(async () => {
  const loop = await get(path, { seconds: 3 });
  // After a reload of the configuration, the limits on this page would no longer be those of a test.
  if (!loop.run && loop.fingerprint !== $("#loop").dataset.fingerprint) return location.reload();
  watched ||= Boolean(loop.run);
  write($("#state"), state(loop)[0], `${state(loop)[1]} live`);
  $("#tune").disabled = !canAct || loop.state === "in_use" || loop.members.some((member) => member.stale);
  $("#sticks").hidden = !loop.members.some((member) => member.health?.verdict === "repair the valve");
  showRun(loop.run);
  showNews(loop);
  loop.members.forEach(showMember);
  const last = JSON.stringify(loop.last_run);
  if (last !== listed) await listRuns();
  listed = last;
  for (const trend of trends) await trend.refresh();
}, 700);

function settings(text) {
  const pairs = (text ?? "").split(",").filter((pair) => pair.trim());
  return Object.fromEntries(pairs.map((pair) => [pair.split("=")[0].trim(), pair.split("=").slice(1).join("=").trim()]));
}

$("#tune").onclick = () =>
  confirm($("#confirm-tune"), async (form) => {
    await post(`${path}/runs`, { method: form.get("method"), options: settings(form.get("options")) });
    $("#tune").disabled = true;
    refreshStatus();
    refresh();
  });
$("#dismiss")?.addEventListener("click", () => confirm($("#confirm-dismiss"), () => post(`${path}/dismiss`).then(refresh)));
