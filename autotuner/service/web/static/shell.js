// What every page has: Abort, the runs under way, alarms, the warning of lost contact, and the keyboard.

import { get, poll, post, send, staleFeed } from "./api.js";
import { $, $$, keepInStep, make, rebuild, write } from "./dom.js";
import { clock, elapsed, loopPage, phase, stamp } from "./words.js";

export const canAct = document.body.dataset.canAct === "true";
export const statusListeners = [];
const thisLoop = $("#loop")?.dataset.name;
const abortButton = $("#abort");
let runs = [];

export function complain(text, level = "warning") {
  write($("#message span"), text);
  $("#message").className = `banner ${level}`;
  $("#message").hidden = false;
}

const ownRun = () => runs.find((run) => run.loop === thisLoop || run.members.includes(thisLoop));

async function abort(path) {
  try {
    await post(path, undefined, { seconds: 4 });
    $("#message").hidden = true;
  } catch (error) {
    const remedy = "Change the loop's mode on the DCS: the tuner stops when it sees that.";
    if (error.status !== 409) complain(`THE ABORT WAS NOT CONFIRMED. ${error.message} ${remedy}`, "alarm");
  }
  refreshStatus();
}

// It asks even when the page knows of no run, because the page may be a second behind.
function abortNow() {
  if (canAct) abort(ownRun() ? `/runs/${ownRun().run}/abort` : "/abort");
}

function showRuns() {
  const own = ownRun();
  const label = own ? `Abort ${own.loop}` : runs.length > 1 ? `Abort all ${runs.length}` : `Abort ${runs[0]?.loop ?? ""}`;
  write($("span", abortButton), label.trim());
  abortButton.ariaDisabled = String(!(canAct && runs.length));
  abortButton.title = !canAct ? "You may only watch" : runs.length ? "Stop, and put the loop back" : "No run is under way";
  $("#running").hidden = !runs.length;
  const create = (run) => {
    const button = make("button", { ariaLabel: `Abort ${run.loop}`, hidden: !canAct }, "Abort");
    button.onclick = () => abort(`/runs/${run.run}/abort`);
    return make("li", {}, make("a", { href: loopPage(run.loop) }, run.loop), make("span", { className: "live" }), button);
  };
  keepInStep($("#running"), runs, (run) => run.run, create, (item, run) => {
    write($("span", item), run.status === "queued" ? phase(run) : `${elapsed(run.seconds)} · ${phase(run)}`, run.link_lost ? "live state warning" : "live");
  });
}

function showAlarms(status) {
  const down = Object.keys(status.connections).filter((name) => status.connections[name]);
  const some = (names) => names.slice(0, 5).join(", ") + (names.length > 5 ? ` and ${names.length - 5} more` : "");
  const alarms = status.needs_person.slice(0, 3).map((name) => ["alarm", `${name} was not put back after a run, and needs a person.`, loopPage(name)]);
  if (down.length) alarms.push(["warning", `No answer from the PLC on ${some(down)}.`, "/system"]);
  if (status.reload_problem) alarms.push(["warning", "The configuration file has a mistake, and was not reloaded.", "/system"]);
  if (status.stopping) alarms.push(["warning", "The daemon is shutting down, and is putting its loops back.", "/"]);
  rebuild($("#alarms"), alarms, () =>
    alarms.map(([level, text, href]) => make("div", { className: `banner ${level}` }, text, make("a", { href }, "Details"))),
  );
}

export const refreshStatus = poll(async () => {
  const status = await get("/status", { seconds: 3 });
  runs = status.runs;
  showRuns();
  showAlarms(status);
  if (!staleFeed()) write($("#contact"), `Live ${clock(new Date())}`);
  statusListeners.forEach((listener) => listener(status));
});

function showContact() {
  const feed = staleFeed();
  document.body.classList.toggle("stale", Boolean(feed));
  $("#lost").hidden = !feed;
  if (!feed) return;
  const signedOut = feed.error?.status === 401;
  const cause = signedOut ? "You are signed out." : feed.error?.status ? feed.error.message : "No contact with the daemon.";
  const age = feed.at ? ` What this page shows is from ${clock(feed.at)}.` : "";
  write($("#contact"), signedOut ? "Signed out" : "Not live");
  rebuild($("#lost"), [cause, age, runs.length], () => [
    make("span", {}, make("b", {}, cause), age, runs.length ? " A run was under way: check its loop on the DCS." : ""),
    signedOut ? make("a", { href: `/login?next=${encodeURIComponent(location.pathname + location.search)}` }, "Sign in") : "Trying again",
  ]);
}

function moveInList(event) {
  const table = event.target.closest("[data-arrows]") ?? (event.target.matches("input[type=search]") && $("[data-arrows]"));
  const links = table ? $$("tbody tr", table).map((row) => $("a", row)).filter(Boolean) : [];
  if (!links.length) return;
  const here = links.findIndex((link) => link.closest("tr").contains(event.target));
  (links[here + (event.key === "ArrowDown" ? 1 : -1)] ?? (event.key === "ArrowUp" && $("input[type=search]")))?.focus?.();
  event.preventDefault();
}

addEventListener("keydown", (event) => {
  const dialog = $("dialog[open]");
  if (event.altKey && !event.ctrlKey && event.code === "KeyA") {
    event.preventDefault();
    abortNow();
  } else if (dialog) {
    if (event.key === "Escape") $("[data-cancel]", dialog).click();
  } else if (event.key === "ArrowDown" && $("#loops") && event.target.matches("body, main")) {
    $("#loops a")?.focus();
    event.preventDefault();
  } else if (event.key === "ArrowDown" || event.key === "ArrowUp") {
    moveInList(event);
  } else if (!(event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input:not([type=range]), select"))) {
    const target = $$("[data-key]").find((each) => each.dataset.key === event.key.toLowerCase() && each.offsetParent);
    if (!target) return;
    event.preventDefault();
    target.focus();
    target.click();
  }
});

abortButton.onclick = abortNow;
$("#message button").onclick = () => ($("#message").hidden = true);
$("#sign-out").onclick = () =>
  send("POST", "/logout").then(
    () => location.assign("/login"),
    (error) => (error.status === 401 ? location.assign("/login") : complain(`You are not signed out. ${error.message}`)),
  );
$$("time").forEach((time) => write(time, stamp(new Date(time.dateTime))));
addEventListener("pageshow", (event) => event.persisted && location.reload());
new ResizeObserver(() => document.documentElement.style.setProperty("--top", `${$("#top").offsetHeight}px`)).observe($("#top"));
setInterval(showContact, 250);
