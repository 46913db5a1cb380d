// The upload page. The daemon keeps nothing, so the file is sent again with each question.

import { send } from "./api.js";
import { $, $$, make, showSheet, write } from "./dom.js";
import "./shell.js";
import { capital } from "./words.js";

const form = $("#upload");
const file = () => $("#file").files[0];

function say(problem) {
  $("#problem").hidden = !problem;
  write($("#problem"), problem ?? "");
  // The message names a flag of the command, and the field of that name may be folded away.
  if (problem?.includes("--")) [$("#settings").hidden, $("#more").open] = [false, true];
}

async function ask(task, format, doing, show) {
  if (file().size > form.dataset.limit) return say("This file is too large for the console. `autotuner fit` reads it.");
  const query = new URLSearchParams([...new FormData(form), ["name", file().name], ["format", format]]);
  const controls = $$("button, #file", form);
  controls.forEach((control) => (control.disabled = true));
  write($("#busy"), doing);
  say(null);
  try {
    await show(await send("POST", `/api/v1/files/${task}?${query}`, { body: file(), seconds: 600 }));
  } catch (error) {
    say(error.message);
    showSheet($("#answer"), "");
  }
  write($("#busy"), "");
  controls.forEach((control) => (control.disabled = false));
}

async function showColumns(answer) {
  const { names, guess, problem } = await answer.json();
  for (const select of $$("[data-column]").filter((each) => !each.value)) {
    const guessed = [guess[select.name] ?? []].flat().join(", ");
    select.replaceChildren(new Option(guessed ? `${guessed} (guessed)` : "none found", ""), ...names.map((name) => new Option(name)));
  }
  $("#settings").hidden = false;
  say(problem);
}

async function showFit(answer) {
  showSheet($("#answer"), (await answer.json()).html);
  $("#download").hidden = false;
}

async function showHealth(answer) {
  const section = ({ loop, verdict, findings }) =>
    make("section", { className: "wide" }, make("h2", {}, loop),
      make("span", { className: ["healthy", "too little data"].includes(verdict) ? "state" : "state warning" }, capital(verdict)),
      ...findings.map((finding) => make("p", {}, finding)));
  const { loops } = await answer.json();
  showSheet($("#answer"), "");
  $("#answer").append(...loops.map(section));
}

async function save(answer) {
  const href = URL.createObjectURL(await answer.blob());
  make("a", { href, download: `${file().name}.html` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

if (form) {
  $("#file").onchange = () => {
    $$("[data-column]").forEach((select) => select.replaceChildren());
    $("#download").hidden = true;
    showSheet($("#answer"), "");
    if (file()) ask("preview", "json", "Reading the file…", showColumns);
  };
  $("#more").onchange = (event) => ["encoding", "sheet", "decimal"].includes(event.target.name) && ask("preview", "json", "Reading the file…", showColumns);
  $("#assess").onclick = () => ask("assess", "json", "Assessing…", showHealth);
  $("#download").onclick = () => ask("fit", "report", "Writing the report…", save);
  form.onsubmit = (event) => {
    event.preventDefault();
    ask("fit", "sections", "Fitting a model…", showFit);
  };
}
