// Turns what was picked or dropped into things to send, and those into the API's form.

/** @import { Options } from "./types.js" */

/** @typedef {{path: string, file?: File}} Entry Something in a folder. Without a file, it is a folder itself. */
/** @typedef {{name: string, file?: File, entries?: Entry[], hidden?: number}} Choice A file, or a folder's entries. */

/** @param {string} name */
const isHidden = (name) => name.startsWith(".");

/** @param {Iterable<File>} files @returns {Choice[]} */
export const fromFiles = (files) => [...files].map((file) => ({ name: file.name, file }));

/** A folder picker lists files alone, so empty folders are lost. @param {Iterable<File>} files @returns {Choice[]} */
export function fromPickedFolder(files) {
  let name = "";
  const entries = [];
  const hidden = new Set();
  for (const file of files) {
    const [top, ...steps] = file.webkitRelativePath.split("/");
    name = top;
    const firstHidden = steps.findIndex(isHidden);
    if (firstHidden < 0) entries.push({ path: steps.join("/"), file });
    else hidden.add(steps.slice(0, firstHidden + 1).join("/"));
  }
  return name ? [{ name, entries, hidden: hidden.size }] : [];
}

/** @param {FileSystemDirectoryEntry} folder @param {string} prefix @param {Choice} choice */
async function walk(folder, prefix, choice) {
  const reader = folder.createReader();
  const nextBatch = () => new Promise((resolve, reject) => reader.readEntries(resolve, reject));
  for (let batch = await nextBatch(); batch.length > 0; batch = await nextBatch()) {
    for (const entry of batch) {
      const path = prefix + entry.name;
      if (isHidden(entry.name)) choice.hidden++;
      else if (entry.isFile) choice.entries.push({ path, file: await new Promise((resolve, reject) => entry.file(resolve, reject)) });
      else {
        choice.entries.push({ path });
        await walk(entry, `${path}/`, choice);
      }
    }
  }
}

/** @param {DataTransfer} dropped @returns {Promise<Choice[]>} */
export function fromDrop(dropped) {
  // The items can be read only during the event, so each is read before its first await.
  const items = [...dropped.items].filter((item) => item.kind === "file");
  return Promise.all(items.map(async (item) => {
    const entry = item.webkitGetAsEntry();
    if (!entry?.isDirectory) return fromFiles([item.getAsFile()])[0];
    const choice = { name: entry.name, entries: [], hidden: 0 };
    await walk(entry, "", choice);
    return choice;
  }));
}

/** @param {Choice} choice @returns {File[]} */
export const filesOf = (choice) => (choice.entries ?? [choice]).flatMap(({ file }) => file ?? []);

/** @param {Choice} choice */
export const sizeOf = (choice) => filesOf(choice).reduce((sum, file) => sum + file.size, 0);

/** @param {Choice[]} choices @param {Options} options */
export function toForm(choices, options) {
  const describe = (file) => ({ size: file.size, modified: new Date(file.lastModified).toISOString() });
  const describeEntry = ({ path, file }) => (file ? { path, ...describe(file) } : { path, folder: true });
  const files = choices.map(({ name, file, entries }) => (file ? { name, ...describe(file) } : { name, entries: entries.map(describeEntry) }));
  const form = new FormData();
  form.append("submission", JSON.stringify({ files, options }));
  for (const file of choices.flatMap(filesOf)) form.append("file", file, "file");
  return form;
}
