// The elements that several views share, so that they look the same and are equally accessible everywhere.

import { ApiError, session } from "./api.js";
import { h, newId, setChildren } from "./dom.js";
import { formatTime } from "./format.js";

/** @typedef {import("./dom.js").Child} Child */

/** The states and kinds of event that have a coloured badge, by CSS class. */
const BADGE_CLASSES = {
  good: ["ready", "created", "swapped", "restarted"],
  warn: ["starting", "backoff", "refused", "fault", "missed"],
  bad: ["failed", "crashed", "stop_failed"],
};

/** @param {string} name A state, or a kind of event. */
export function badge(name) {
  const [className] = Object.entries(BADGE_CLASSES).find(([, names]) => names.includes(name)) ?? [""];
  return h("span", { class: `badge ${className}` }, name.replace("_", " "));
}

/**
 * @param {string} title
 * @param {Child[]} children
 */
export function card(title, ...children) {
  const id = newId();
  return h("section", { class: "card", "aria-labelledby": id }, h("h2", { id }, title), ...children);
}

/**
 * Text that stands in for content that is missing or still loading.
 * @param {Child[]} children
 */
export function placeholder(...children) {
  return h("p", { class: "empty" }, ...children);
}

/** @param {string} time */
export function timestamp(time) {
  return h("time", { datetime: time, title: time }, formatTime(time));
}

/** @param {string} id */
export function containerLink(id) {
  return h("a", { href: `#/containers/${encodeURIComponent(id)}` }, id);
}

/**
 * @param {string[]} headings
 * @param {HTMLElement} body
 */
export function table(headings, body) {
  const head = h("tr", {}, ...headings.map((heading) => h("th", { scope: "col" }, heading)));
  return h("div", { class: "wide" }, h("table", {}, h("thead", {}, head), body));
}

/** @param {Child[][]} rows */
export function tableBody(rows) {
  /** @param {Child[]} cells */
  const tableRow = (cells) => h("tr", {}, ...cells.map((cell) => h("td", {}, cell)));
  return h("tbody", {}, ...rows.map(tableRow));
}

/**
 * Preformatted text that may be long. It can take the focus, so that the keyboard can scroll it.
 * @param {Child[]} children
 */
export function outputBlock(...children) {
  return h("pre", { tabindex: 0 }, ...children);
}

/**
 * Splits a message into text and `code` elements, one for each part in backquotes.
 * @param {string} message
 */
export function withInlineCode(message) {
  // `split` puts the captured parts at the odd indices.
  return message.split(/`([^`\n]+)`/).map((part, index) => (index % 2 ? h("code", {}, part) : part));
}

/** @param {unknown} error */
export function errorNote(error) {
  const kind = error instanceof ApiError && h("strong", {}, `${error.kind.replace("_", " ")}: `);
  const message = error instanceof Error ? error.message : String(error);
  return h("p", { class: "note bad" }, kind, ...withInlineCode(message));
}

/** @param {Child[]} children */
export function successNote(...children) {
  return h("p", { class: "note good" }, ...children);
}

/** The area for the result of a request. A screen reader announces what is put in it. */
export function resultArea() {
  return h("div", { class: "outcome", role: "status" });
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export function labelled(label, control) {
  control.id = newId();
  return h("div", { class: "field" }, h("label", { for: control.id }, label), control);
}

/**
 * @param {string} label
 * @param {() => void} onClick
 */
export function button(label, onClick) {
  const element = h("button", { type: "button" }, label);
  element.addEventListener("click", onClick);
  return element;
}

/**
 * A button that sends a POST request, and so is disabled for the read-only token.
 * @param {string} label
 * @param {Element} result Shows what `run` returns, or its error.
 * @param {() => Promise<Child>} run
 */
export function commandButton(label, result, run) {
  // A busy button is marked with `ariaDisabled`, because `disabled` would take the focus away from it.
  const element = button(label, async () => {
    if (element.ariaDisabled) return;
    element.ariaDisabled = "true";
    setChildren(result, h("p", { class: "note" }, "Working…"));
    const note = await run().catch(errorNote);
    setChildren(result, note);
    element.ariaDisabled = null;
  });
  element.disabled = session.readOnly;
  if (session.readOnly) element.title = "This token may only read";
  return element;
}

/**
 * A form in which Enter presses `submitButton`. The caller puts that button among the children.
 * @param {HTMLButtonElement} submitButton
 * @param {Child[]} children
 */
export function form(submitButton, ...children) {
  submitButton.type = "submit";
  submitButton.className = "primary";
  const element = h("form", { novalidate: true }, ...children);
  element.addEventListener("submit", (event) => event.preventDefault());
  return element;
}
