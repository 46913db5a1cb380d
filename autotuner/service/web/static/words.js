// The API's values as an operator would say them.

export const loopPage = (name) => `/loop?name=${encodeURIComponent(name)}`;
export const runPage = (run) => `/runs/${encodeURIComponent(run)}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// A reading keeps its trailing zeros, so that it does not jump about.
export function reading(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size >= 1e7 || (size > 0 && size < 1e-3)) return value.toExponential(2);
  return value.toFixed(size >= 10000 ? 0 : size >= 1000 ? 1 : size >= 1 || size === 0 ? 2 : 4);
}

export const setting = (value) => (value === null ? "–" : String(Number.isInteger(value) ? value : +value.toPrecision(4)));

const two = (number) => String(Math.floor(number)).padStart(2, "0");
export const clock = (date) => [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
export const stamp = (date) => `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())} ${clock(date)}`;

export function elapsed(seconds) {
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(seconds % 60)}`;
}

export function ago(time) {
  const minutes = (Date.now() - new Date(time)) / 60000;
  if (minutes < 1) return "just now";
  if (minutes < 90) return `${Math.round(minutes)} min ago`;
  return minutes < 2160 ? `${Math.round(minutes / 60)} h ago` : `${Math.round(minutes / 1440)} days ago`;
}

const PHASES = {
  starting: "Getting ready",
  listening: "Listening to the process",
  relay: "Relay test",
  PLL: "Checking the model",
  fitting: "Fitting the model",
  designing: "Designing the gains",
  settling: "Waiting for a calm moment",
  writing: "Writing the gains",
  watching: "Watching the new gains",
  restoring: "Putting the loop back",
};

export function phase(run) {
  if (run.link_lost && run.status === "running") return "No answer from the PLC";
  if (run.aborting) return "Aborting: putting the loop back";
  if (run.status === "queued") return `Waiting for ${run.waits_for.slice(0, 3).join(", ") || "a free turn"}`;
  return PHASES[run.phase] ?? capital(run.phase);
}

const STATES = {
  needs_person: ["Needs a person", "alarm"],
  testing: ["Testing", "active"],
  applying: ["Changing the gains", "active"],
  in_use: ["In use by a command", "active"],
  proposed: ["New gains to review", "decide"],
  queued: ["Queued", "active"],
  offline: ["Offline", "warning"],
  stale: ["No fresh values", "warning"],
  bad_quality: ["Bad quality", "warning"],
  idle: ["Normal", ""],
};

// The words and the class that colours them.
export function state(loop) {
  const [words, level] = STATES[loop.state] ?? [capital(loop.advice ?? "check its loops"), "warning"];
  return [words, `state ${level}`];
}

export function outcome(run) {
  if (run.rejected) return "Rejected";
  return capital(run.status.replace("_", " "));
}

export const MODES = { auto: "Auto", manual: "Manual", cascade: "Cascade", other: "Other", null: "–" };
