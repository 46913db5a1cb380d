import { send } from "./api.js";
import { $, write } from "./dom.js";

const form = $("#login");

async function signIn(token) {
  try {
    await send("POST", "/login", { json: { token } });
    const next = new URL(new URLSearchParams(location.search).get("next") ?? "/", location.origin);
    location.replace(next.origin === location.origin ? next : "/");
  } catch (error) {
    $("#problem").hidden = false;
    write($("#problem"), error.message);
    form.token.select();
  }
}

form.onsubmit = (event) => {
  event.preventDefault();
  signIn(form.token.value);
};
