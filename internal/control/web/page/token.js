// The token, which arrives in the link's fragment and lasts as long as the tab.

const KEY = "cfdp-token";
let token = "";

try {
  token = sessionStorage.getItem(KEY) ?? "";
} catch {
  // With storage blocked, the token lasts until the page is reloaded.
}

export const hasToken = () => token !== "";

/** @returns {Record<string, string>} */
export const authorization = () => (token ? { Authorization: `Bearer ${token}` } : {});

/** @param {string} text a token, a link that holds one, or "" to forget it */
export function setToken(text) {
  const fragment = new URLSearchParams(text.trim().split("#")[1]);
  // fetch would throw on a header with other characters, which would look like a lost server.
  token = (fragment.get("token") ?? text.trim()).replace(/[^ -~]/g, "?");
  try {
    sessionStorage.setItem(KEY, token);
  } catch {
    // As above.
  }
}

/** Moves a token out of the address bar, where a projector would show it. Returns whether there was one. */
export function takeTokenFromAddress() {
  if (!new URLSearchParams(location.hash.slice(1)).has("token")) return false;
  setToken(location.hash);
  history.replaceState(null, "", location.pathname + location.search);
  return true;
}
