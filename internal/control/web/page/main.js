// Keeps the page connected, and hands each event to the part that shows it.

import { get } from "./api.js";
import { byId, setText } from "./dom.js";
import { events } from "./events.js";
import { facts } from "./format.js";
import { showHistory } from "./history.js";
import { showMachines } from "./machines.js";
import { askForToken, showConnection, showTokenRefused } from "./notices.js";
import "./send.js";
import { hasToken, setToken, takeTokenFromAddress } from "./token.js";
import { showTransactions } from "./transactions.js";
import { showLive, showQueue } from "./transfers.js";

// The server speaks every second, and a pulled cable closes no connection.
const SILENCE_MS = 6000;
const RETRY_MS = 2000;

let connection = new AbortController();
let retry = 0;

/** @param {{dir: string, wire: string, queue: boolean, ccsds: boolean}} about */
function showAbout(about) {
  const folder = about.dir?.split(/[\\/]/).at(-1);
  setText(byId("about"), facts(about.ccsds && "CCSDS entity", folder && `folder “${folder}”`, about.wire && `${about.wire} wire`));
  byId("about").title = about.dir ?? "";
  byId("send").hidden = byId("past").hidden = !about.queue;
  byId("ccsds").hidden = !about.ccsds;
  byId("live").hidden = byId("room").hidden = about.wire === "";
  askForToken(hasToken() ? "" : "You can watch, but changes need the token.");
}

/** @param {{name: string, data: string}} event */
function show({ name, data }) {
  if (name === "live") {
    const live = JSON.parse(data);
    showLive(live);
    showMachines(live);
  } else if (name === "transfers") {
    const jobs = JSON.parse(data).transfers ?? [];
    showQueue(jobs.filter((job) => !job.ended));
    showHistory(jobs.filter((job) => job.ended));
  } else if (name === "ccsds") {
    showTransactions(JSON.parse(data));
  }
}

async function connect() {
  clearTimeout(retry);
  connection.abort();
  const mine = (connection = new AbortController());
  let watchdog = 0;
  const heard = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => mine.abort(), SILENCE_MS);
  };
  let locked = false;
  try {
    heard();
    showAbout(await get("server", mine.signal));
    for await (const event of events(mine.signal, heard)) {
      showConnection("live");
      show(event);
    }
  } catch (error) {
    locked = Boolean(error.needsToken);
    console.warn(error);
  }
  clearTimeout(watchdog);
  if (mine !== connection) return;
  showConnection(locked ? "locked" : "offline");
  if (locked) showTokenRefused();
  else retry = setTimeout(connect, RETRY_MS);
}

byId("locked").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  byId("token").value = "";
  connect();
});
addEventListener("hashchange", () => takeTokenFromAddress() && connect());

takeTokenFromAddress();
connect();
