// Builds and updates elements. A string only ever becomes text, so nothing from a plugin can be parsed as markup.

/**
 * `false`, `null` and `undefined` are skipped, so an optional child can be written `condition && child`.
 * @typedef {Node | string | number | false | null | undefined} Child
 */

/** Control characters, and the characters that change the direction of the text around them. */
const INVISIBLE_CHARACTERS = /(?![\n\t])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

/** @param {string} text */
function escapeInvisible(text) {
  return text.replace(INVISIBLE_CHARACTERS, (character) => `\\u{${character.charCodeAt(0).toString(16)}}`);
}

/** @param {Child[]} children */
function toNodes(children) {
  const present = children.filter((child) => child !== false && child != null);
  return present.map((child) => (child instanceof Node ? child : escapeInvisible(String(child))));
}

/**
 * Creates an HTML element, like `h` in Preact or Vue. An attribute that is `false` or `undefined` is left out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | undefined>} attributes
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value === false || value === undefined) continue;
    element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...toNodes(children));
  return element;
}

/**
 * Replaces an element's children. With none, it empties the element.
 * @param {Element} element
 * @param {Child[]} children
 */
export function setChildren(element, ...children) {
  const focused = document.activeElement;
  element.replaceChildren(...toNodes(children));
  // A child loses the focus even if it is only put back.
  if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

/** @type {WeakMap<Element, string>} The data that each element was last rendered from, as JSON. */
const renderedData = new WeakMap();

/**
 * Replaces an element's children only if `data` has changed, so that focus and selection survive a refresh.
 * @param {Element} element
 * @param {unknown} data
 * @param {() => Child[]} render
 */
export function renderIfChanged(element, data, render) {
  const json = JSON.stringify(data);
  if (renderedData.get(element) === json) return;
  renderedData.set(element, json);
  setChildren(element, ...render());
}

let idCount = 0;

/** Returns an element id that is unique in the page. */
export function newId() {
  idCount += 1;
  return `e${idCount}`;
}
