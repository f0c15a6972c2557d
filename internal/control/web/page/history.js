// Transfers that have ended, with their receipts.

/** @import { Job, Receipt } from "./types.js" */
import { download, get, post } from "./api.js";
import { byId, instantiate, keyedList, setClipped, setState, setText } from "./dom.js";
import * as format from "./format.js";
import { attempt, onPress } from "./notices.js";

// As many as an event holds.
const PAGE = 50;

let wanted = PAGE;
let latestRequest = 0;

/** @param {Receipt} receipt */
function receiptRow({ host, address, outcome, at, detail }) {
  const row = document.createElement("tr");
  setState(row, outcome);
  for (const text of [host, address, outcome, format.time(at), detail]) row.insertCell().textContent = text ?? "";
  return row;
}

/** @param {Job} job */
function details(job) {
  return format.facts(
    `Job ${job.id}`,
    job.sent_bytes && `${format.size(job.sent_bytes)} sent in ${format.duration(job.seconds)}`,
    job.sent_bytes && `${format.percent(job.repair_bytes / job.sent_bytes)} repair`,
    job.options.priority && `priority ${job.options.priority}`,
    ...Object.entries(job.options.meta ?? {}).map(([key, value]) => `${key}=${value}`),
  );
}

/** @param {Job} job */
function row({ id }) {
  const parts = instantiate("ended-template");
  const showReceipts = async () => {
    const { receipts } = await get(`receipts?job=${id}`);
    receipts.sort((a, b) => (a.outcome === "delivered") - (b.outcome === "delivered"));
    parts.receipts.replaceChildren();
    for (const receipt of receipts) parts.receipts.append(receiptRow(receipt));
    parts.table.hidden = receipts.length === 0;
    parts.none.hidden = receipts.length > 0;
  };
  parts.details.addEventListener("toggle", () => parts.details.open && attempt(showReceipts));
  onPress(parts.csv, () => download(`receipts.csv?job=${id}`, `receipts-${id}.csv`));
  onPress(parts.resend, async () => {
    await post(`transfers/${id}/resend`);
    byId("live").scrollIntoView({ block: "nearest" });
  });
  /** @param {Job} job */
  const update = (job) => {
    setState(parts.root, job.state);
    setClipped(parts.name, job.name);
    setText(parts.state, job.state);
    setText(parts.summary, format.facts(
      `${format.number(job.delivered)} delivered`,
      job.failed && `${format.number(job.failed)} failed`,
      job.size >= 0 && format.size(job.size),
      format.time(job.ended),
    ));
    setText(parts.error, job.state === "cancelled" ? "" : (job.error ?? ""));
    setText(parts.facts, details(job));
    parts.resend.hidden = !job.resendable;
    parts.resend.ariaLabel = `Send again to those who missed ${job.name}`;
    parts.csv.ariaLabel = `CSV of the receipts for ${job.name}`;
  };
  return { root: parts.root, update };
}

const showRows = keyedList(byId("history"), (job) => job.id, row);

/** @param {Job[]} jobs */
function render(jobs) {
  showRows(jobs.sort((a, b) => Date.parse(b.ended) - Date.parse(a.ended) || b.id - a.id));
  byId("no-history").hidden = jobs.length > 0;
  byId("older").hidden = jobs.length < wanted;
}

async function fetchHistory() {
  const mine = ++latestRequest;
  const { transfers } = await get(`transfers?ended=${wanted}`);
  if (mine === latestRequest) render(transfers.filter((job) => job.ended));
}

let lastSeen = "";

/** @param {Job[]} jobs the latest that have ended */
export function showHistory(jobs) {
  const seen = JSON.stringify(jobs);
  if (seen === lastSeen) return;
  lastSeen = seen;
  if (wanted === PAGE) render(jobs);
  else attempt(fetchHistory);
}

onPress(byId("older"), () => {
  wanted += PAGE;
  return fetchHistory();
});
onPress(byId("all-csv"), () => download("receipts.csv", "receipts.csv"));
