// A card for each transfer under way, and a row for each that waits.

/** @import { Job, Live, LiveTransfer } from "./types.js" */
import { post } from "./api.js";
import { drawWanted, RateHistory } from "./charts.js";
import { byId, instantiate, keyedList, setClipped, setState, setText } from "./dom.js";
import * as format from "./format.js";
import { onPress } from "./notices.js";

/** @type {LiveTransfer[]} */
let open = [];
/** @type {Job[]} */
let queue = [];
let now = 0;

/** @param {LiveTransfer} t */
function summary(t) {
  return format.facts(
    t.size < 0 ? "stream" : format.size(t.size),
    format.duration(t.seconds),
    `${format.number(t.receiving)} receiving`,
    `${format.number(t.delivered)} done`,
    t.failed && `${format.number(t.failed)} failed`,
  );
}

/** @param {LiveTransfer} t */
function saving(t) {
  const times = t.unicast_bytes / t.sent_bytes;
  return t.sent_bytes && times >= 1.1 ? `${times.toFixed(times < 10 ? 1 : 0)} times as much` : "";
}

/** @param {LiveTransfer} t */
const cancelOpen = (t) => post(t.job ? `transfers/${t.job}/cancel` : `live/${t.ticket}/cancel`);

/** @param {LiveTransfer} transfer */
function card(transfer) {
  const parts = instantiate("transfer-template");
  const rates = new RateHistory();
  onPress(parts.cancel, () => cancelOpen(transfer));
  const update = (t) => {
    transfer = t;
    setClipped(parts.name, t.name);
    setText(parts.state, !t.active ? "waiting for machines" : t.pushed ? "sending" : "being fetched");
    setState(parts.state, t.active ? "sending" : "idle");
    parts.cancel.hidden = !t.pushed;
    parts.cancel.ariaLabel = `Cancel ${t.name}`;
    parts.bar.value = t.share;
    setText(parts.percent, t.size < 0 ? "" : format.progress(t.share));
    setText(parts.summary, summary(t));

    rates.add(now, t.sent_bytes);
    rates.draw(parts.line, parts.area);
    setText(parts.rate, rates.samples.length ? format.rate(rates.samples.at(-1).rate) : "–");
    setText(parts.peak, rates.seconds ? `peak ${format.rate(rates.peak)} in the last ${format.duration(rates.seconds)}` : "measuring");

    setText(parts.sent, format.size(t.sent_bytes));
    setText(parts.unicast, `unicast would take ${format.size(t.unicast_bytes)}`);
    setText(parts.saving, saving(t));
    setText(parts.repair, format.percent(t.sent_bytes ? t.repair_bytes / t.sent_bytes : 0));
    setText(parts.repairBytes, `${format.size(t.repair_bytes)} of what was sent`);
    parts.map.hidden = !t.wanted?.length;
    if (t.wanted?.length) drawWanted(parts.wanted, parts.cells, t.wanted);
  };
  return { root: parts.root, update };
}

/** @typedef {{key: string, name: string, size: number, priority?: number, cancel: () => Promise<unknown>}} Waiting */

/** @param {Waiting} waiting */
function waitingRow(waiting) {
  const parts = instantiate("waiting-template");
  onPress(parts.cancel, waiting.cancel);
  const update = ({ name, size, priority }) => {
    setClipped(parts.name, name);
    setText(parts.detail, format.facts(size >= 0 && format.size(size), priority && `priority ${priority}`));
    parts.cancel.ariaLabel = `Cancel ${name}`;
  };
  return { root: parts.root, update };
}

const showCards = keyedList(byId("transfers"), (t) => t.ticket, card);
const showWaiting = keyedList(byId("waiting"), (waiting) => waiting.key, waitingRow);

/** @param {LiveTransfer} t */
const underWay = (t) => t.started || !t.pushed;

function render() {
  const shown = open.filter(underWay);
  const jobsShown = new Set(shown.map((t) => t.job));
  const waiting = [
    ...queue
      .filter((job) => !jobsShown.has(job.id))
      .map(({ id, name, size, options }) => (
        { key: `job ${id}`, name, size, priority: options.priority ?? 0, cancel: () => post(`transfers/${id}/cancel`) }
      ))
      .sort((a, b) => b.priority - a.priority),
    ...open
      .filter((t) => !underWay(t) && !t.job)
      .map((t) => ({ key: `ticket ${t.ticket}`, name: t.name, size: t.size, cancel: () => cancelOpen(t) })),
  ];
  showCards(shown);
  showWaiting(waiting);
  byId("no-transfers").hidden = shown.length + waiting.length > 0;
}

/** @param {Live} live */
export function showLive(live) {
  open = live.transfers ?? [];
  now = Date.parse(live.at) / 1000;
  render();
}

/** @param {Job[]} jobs those that have not ended */
export function showQueue(jobs) {
  queue = jobs;
  render();
}
