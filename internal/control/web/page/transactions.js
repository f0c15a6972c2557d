// A row for each transaction of the CCSDS entity.

/** @import { Transaction } from "./types.js" */
import { post } from "./api.js";
import { byId, instantiate, keyedList, setClipped, setState, setText } from "./dom.js";
import * as format from "./format.js";
import { onPress } from "./notices.js";

const UNSETTLED = ["queued", "active", "suspended"];

/** A receiver knows no name until the Metadata has come. @param {Transaction} t */
const nameOf = (t) => t.destination || t.source || (t.kind === "file" ? "name not known" : t.kind);

/** @param {Transaction} t */
function amount(t) {
  if (t.size < 0) return format.size(t.progress_bytes);
  return t.progress_bytes < t.size ? `${format.size(t.progress_bytes)} of ${format.size(t.size)}` : format.size(t.size);
}

/** @param {Transaction} t */
function summary(t) {
  return format.facts(
    `${t.outgoing ? "to" : "from"} ${t.peer_name}`,
    `class ${t.class}`,
    (t.kind === "file" || t.size > 0) && amount(t),
    t.resent_bytes && `${format.size(t.resent_bytes)} resent`,
    t.state === "done" && !t.delivered && "unconfirmed",
    `ID ${t.id}`,
    format.time(t.ended ?? t.started),
  );
}

/** The other names, where they say more than the title. @param {Transaction} t */
function otherNames(t) {
  const renamed = !t.outgoing && t.path && !t.path.endsWith(`/${nameOf(t)}`);
  return format.facts(t.source !== nameOf(t) && t.source && `source ${t.source}`, renamed && `saved as ${t.path}`);
}

/** @param {Transaction} transaction */
function row(transaction) {
  const parts = instantiate("transaction-template");
  // The answer is not shown, since an event that is older than it may still be on its way.
  const command = (verb) => post(`ccsds/transactions/${transaction.id}/${verb}`);
  // One button does both, so that it keeps the keyboard's focus.
  onPress(parts.pause, () => command(transaction.state === "suspended" ? "resume" : "suspend"));
  onPress(parts.cancel, () => command("cancel"));
  const update = (t) => {
    transaction = t;
    const open = UNSETTLED.includes(t.state);
    const verb = t.state === "suspended" ? "Resume" : "Suspend";
    const share = t.size > 0 ? Math.min(t.progress_bytes / t.size, 1) : 0;
    setState(parts.root, t.state);
    setClipped(parts.name, nameOf(t));
    setText(parts.state, t.state);
    parts.frozen.hidden = !t.frozen || Boolean(t.ended);
    setText(parts.pause, verb);
    parts.pause.ariaLabel = `${verb} ${nameOf(t)}`;
    // Nothing could stop the sender of a class 1 file.
    parts.pause.hidden = !open || (verb === "Suspend" && !t.outgoing && t.class === 1);
    parts.cancel.ariaLabel = `Cancel ${nameOf(t)}`;
    parts.cancel.hidden = !open;
    parts.overall.hidden = !open || t.size <= 0;
    parts.bar.value = share;
    setText(parts.percent, format.progress(share));
    setText(parts.summary, summary(t));
    setClipped(parts.source, otherNames(t));
    setText(parts.reason, format.facts(t.condition !== "NoError" && t.condition, t.reason));
  };
  return { root: parts.root, update };
}

const showRows = keyedList(byId("transactions"), (t) => t.id, row);

/** @param {{transactions: Transaction[], unlisted: number}} list */
export function showTransactions({ transactions, unlisted }) {
  showRows(transactions);
  byId("no-transactions").hidden = transactions.length > 0;
  byId("unlisted-transactions").hidden = !unlisted;
  setText(byId("unlisted-transactions"), `Not listed: ${format.count(unlisted, "more open transaction")}.`);
}
