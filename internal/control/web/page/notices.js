// What the page says about its connection, its token and requests that failed.

import { byId, setState, setText } from "./dom.js";
import { hasToken } from "./token.js";

/** @param {"live"|"offline"|"locked"} state */
export function showConnection(state) {
  setText(byId("connection"), state);
  setState(byId("connection"), state);
  byId("lost").hidden = state !== "offline";
  document.body.classList.toggle("stale", state !== "live");
}

/** @param {string} why "" takes the notice away */
export function askForToken(why) {
  setText(byId("locked-why"), why);
  byId("locked").hidden = !why;
}

export function showTokenRefused() {
  askForToken(hasToken() ? "The server does not accept this token." : "This needs the server's token.");
}

/** Runs a request, and says so if it fails. @param {() => Promise<unknown>} work */
export async function attempt(work) {
  byId("problem").hidden = true;
  try {
    await work();
  } catch (error) {
    if (error.needsToken) return showTokenRefused();
    setText(byId("problem-text"), error.message);
    byId("problem").hidden = false;
  }
}

/** Gives a button a request to make, one at a time. @param {HTMLElement} button @param {() => Promise<unknown>} work */
export function onPress(button, work) {
  // Disabling the button would cost it the keyboard's focus.
  let busy = false;
  button.addEventListener("click", async () => {
    if (busy) return;
    busy = true;
    await attempt(work);
    busy = false;
  });
}

byId("dismiss").addEventListener("click", () => (byId("problem").hidden = true));
