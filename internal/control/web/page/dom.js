// Building and updating elements. Text only ever goes in as text.

/** @typedef {Record<string, HTMLElement>} Parts A template's elements by their data-part, and its root. */

/** @param {string} id */
export const byId = (id) => document.getElementById(id);

/** @param {string} templateId @returns {Parts} */
export function instantiate(templateId) {
  const root = byId(templateId).content.firstElementChild.cloneNode(true);
  const parts = { root };
  for (const element of root.querySelectorAll("[data-part]")) parts[element.dataset.part] = element;
  return parts;
}

/** Leaves unchanged text alone, which keeps a selection and saves layout. @param {Element} element @param {string} text */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** For text that may be cut short, so that hovering shows it all. @param {HTMLElement} element @param {string} text */
export function setClipped(element, text) {
  if (element.title !== text) element.textContent = element.title = text;
}

/** Chooses the element's colour. @param {HTMLElement} element @param {string} state */
export function setState(element, state) {
  if (element.dataset.state !== state) element.dataset.state = state;
}

/**
 * Returns a function that makes the parent's children match a list. An item keeps its element, and so its focus.
 * @template Item
 * @param {Element} parent
 * @param {(item: Item) => unknown} keyOf
 * @param {(item: Item) => {root: Element, update: (item: Item) => void}} create
 * @returns {(items: Item[]) => void}
 */
export function keyedList(parent, keyOf, create) {
  let views = new Map();
  return (items) => {
    const kept = new Map();
    for (const item of items) {
      const view = views.get(keyOf(item)) ?? create(item);
      view.update(item);
      kept.set(keyOf(item), view);
    }
    for (const [key, view] of views) if (!kept.has(key)) view.root.remove();
    let next = parent.firstElementChild;
    for (const { root } of kept.values()) {
      if (root === next) next = next.nextElementSibling;
      else parent.insertBefore(root, next);
    }
    views = kept;
  };
}
