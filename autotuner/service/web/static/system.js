import { post } from "./api.js";
import { $, $$, make, rebuild } from "./dom.js";
import { complain, statusListeners } from "./shell.js";

statusListeners.push(({ connections }) => {
  for (const cell of $$("[data-connection]")) {
    const problem = connections[cell.dataset.connection];
    const words = problem ? "No answer" : problem === null ? "Answering" : "Not used";
    rebuild(cell, [words, problem], () => [make("span", { className: problem ? "state warning" : "state" }, words), make("div", {}, problem ?? "")]);
  }
});

$("#reload")?.addEventListener("click", async (event) => {
  event.target.disabled = true;
  try {
    await post("/reload", undefined, { seconds: 180 });
  } catch (error) {
    // A mistake in the file is shown by the page itself.
    if (error.status !== 422) return complain(error.message);
  } finally {
    event.target.disabled = false;
  }
  location.reload();
});
