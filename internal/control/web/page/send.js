// The form that uploads files and queues them.

/** @import { Choice } from "./choices.js" */
import { upload } from "./api.js";
import { filesOf, fromDrop, fromFiles, fromPickedFolder, sizeOf, toForm } from "./choices.js";
import { byId, instantiate, keyedList, setClipped, setState, setText } from "./dom.js";
import * as format from "./format.js";
import { showTokenRefused } from "./notices.js";
import { hasToken } from "./token.js";

/** @type {Choice[]} */
let choices = [];
/** @type {?AbortController} */
let uploading = null;

/** @param {string} text @param {string} [state] */
function say(text, state = "idle") {
  setText(byId("send-status"), text);
  setState(byId("send-status"), state);
}

/** @param {Choice} choice */
function chosenRow(choice) {
  const parts = instantiate("chosen-template");
  setClipped(parts.name, choice.entries ? `${choice.name}/` : choice.name);
  setText(parts.detail, format.facts(
    format.size(sizeOf(choice)),
    choice.entries && format.count(filesOf(choice).length, "file"),
    choice.hidden && `${format.count(choice.hidden, "hidden item")} left out`,
  ));
  parts.remove.ariaLabel = `Remove ${choice.name}`;
  parts.remove.addEventListener("click", () => {
    choices = choices.filter((other) => other !== choice);
    render();
    byId("pick-files").focus();
  });
  return { root: parts.root, update() {} };
}

const showChosen = keyedList(byId("chosen"), (choice) => choice, chosenRow);

function render() {
  showChosen(choices);
  byId("submit").disabled = choices.length === 0;
  byId("send-fields").disabled = uploading !== null;
  byId("uploading").hidden = uploading === null;
}

/** @param {Choice[]} more each replaces an earlier choice of its name */
function add(more) {
  const usable = more.filter((choice) => choice.file || choice.entries.length > 0);
  choices = [...new Map([...choices, ...usable].map((choice) => [choice.name, choice])).values()];
  say(usable.length > 0 && usable.length === more.length ? "" : "A folder that is empty, or holds only hidden files, was left out.", "lagging");
  render();
  byId("submit").focus();
}

/** @param {string} text lines of KEY=VALUE @returns {Record<string, string>} */
function parseMeta(text) {
  const lines = text.split("\n").map((line) => line.trim()).filter(Boolean);
  return Object.fromEntries(lines.map((line) => {
    const equals = line.indexOf("=");
    if (equals < 1) throw new Error(`The metadata “${line}” is not KEY=VALUE. Write it like room=12.`);
    return [line.slice(0, equals).trim(), line.slice(equals + 1).trim()];
  }));
}

async function send() {
  try {
    const form = toForm(choices, { priority: Number(byId("priority").value), meta: parseMeta(byId("meta").value) });
    uploading = new AbortController();
    byId("uploaded").value = 0;
    say(`Uploading ${format.size(choices.reduce((sum, choice) => sum + sizeOf(choice), 0))} to the server…`);
    render();
    byId("stop-upload").focus();
    await upload("transfers", form, (share) => (byId("uploaded").value = share), uploading.signal);
    say(`Queued ${choices.length === 1 ? choices[0].name : format.count(choices.length, "item")}.`, "done");
    choices = [];
  } catch (error) {
    if (error.needsToken) showTokenRefused();
    say(error.message, "failed");
  }
  const hadFocus = document.activeElement === byId("stop-upload");
  uploading = null;
  render();
  if (hadFocus) byId("pick-files").focus({ preventScroll: true });
}

byId("send-form").addEventListener("submit", (event) => {
  event.preventDefault();
  if (hasToken()) return send();
  showTokenRefused();
  byId("token").focus();
});
byId("stop-upload").addEventListener("click", () => uploading?.abort());
addEventListener("beforeunload", (event) => uploading && event.preventDefault());

for (const [id, read] of [["files", fromFiles], ["folder", fromPickedFolder]]) {
  const input = byId(id);
  byId(`pick-${id}`).addEventListener("click", () => input.click());
  input.addEventListener("change", () => {
    add(read(input.files));
    input.value = "";
  });
}

// The whole window takes drops, since a near miss would make the browser open the file instead.
const acceptsDrop = () => !byId("send").hidden && !uploading;
addEventListener("dragover", (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  event.dataTransfer.dropEffect = acceptsDrop() ? "copy" : "none";
  document.body.classList.toggle("dragging", acceptsDrop());
});
addEventListener("dragleave", () => document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.remove("dragging");
  if (acceptsDrop()) fromDrop(event.dataTransfer).then(add, (error) => say(`What was dropped cannot be read: ${error.message}`, "failed"));
});
