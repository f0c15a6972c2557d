// A tile for each machine, with filters and search.

/** @import { Live, Machine } from "./types.js" */
import { byId, instantiate, keyedList, setClipped, setState, setText } from "./dom.js";
import * as format from "./format.js";

// In the order shown: trouble first.
const STATES = ["failed", "silent", "lagging", "unicast", "receiving", "done", "cancelled", "idle"];
const ALL = "all";

/** @type {Machine[]} */
let machines = [];
let chosen = ALL;

function tile() {
  const parts = instantiate("machine-template");
  /** @param {Machine} m */
  const update = (m) => {
    const idle = m.state === "idle";
    setState(parts.root, m.state);
    setClipped(parts.host, m.host || m.address);
    setText(parts.state, m.state);
    setClipped(parts.where, format.facts(m.host && m.address, m.name));
    parts.bar.style.width = format.progress(m.share);
    setText(parts.progress, idle ? "ready" : format.progress(m.share));
    setText(parts.loss, idle ? "" : `${format.percent(m.loss)} loss`);
    setText(parts.reason, m.reason ?? "");
  };
  return { root: parts.root, update };
}

/** @param {[string, number]} filter a state and how many machines are in it */
function chip([state]) {
  const root = document.createElement("button");
  setState(root, state);
  root.addEventListener("click", () => {
    chosen = chosen === state ? ALL : state;
    render();
  });
  const update = ([, count]) => {
    setText(root, `${format.number(count)} ${state === ALL ? "in all" : state}`);
    root.ariaPressed = String(state === chosen);
  };
  return { root, update };
}

const showTiles = keyedList(byId("machines"), (m) => `${m.address} ${m.receiver}`, tile);
const showChips = keyedList(byId("filters"), ([state]) => state, chip);

function render() {
  const counts = new Map([[ALL, machines.length], ...STATES.map((state) => [state, 0])]);
  for (const { state } of machines) counts.set(state, (counts.get(state) ?? 0) + 1);
  showChips([...counts].filter(([state, count]) => count > 0 || state === chosen));

  const query = byId("search").value.trim().toLowerCase();
  const matches = (m) => [m.host, m.address, m.name, m.reason].some((text) => text?.toLowerCase().includes(query));
  const shown = machines.filter((m) => (chosen === ALL || m.state === chosen) && matches(m));
  showTiles(shown);
  byId("no-machines").hidden = machines.length > 0;
  byId("no-match").hidden = machines.length === 0 || shown.length > 0;
}

/** @param {Live} live */
export function showMachines(live) {
  // The sort is stable, so machines in one state stay in order of address.
  machines = (live.machines ?? []).sort((a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state));
  byId("unlisted").hidden = !live.unlisted;
  setText(byId("unlisted"), `Not listed: ${format.count(live.unlisted, "more machine")}.`);
  render();
}

byId("search").addEventListener("input", render);
