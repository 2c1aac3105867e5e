// The buttons with which a form asks the plugin about its options.
//
// A typed action is an action of a known kind, such as a health check or a list of suggestions. An option's schema
// names one with a keyword, and the form then shows a button for it beside that option.

import { path, post } from "./api.js";
import { h, setChildren } from "./dom.js";
import { formatCount } from "./format.js";
import { commandButton, resultArea, successNote } from "./widgets.js";

/** @typedef {import("./fields.js").Entry} Entry */

/**
 * @typedef {object} FormContext
 * @property {Family} family
 * @property {AbortSignal} signal
 * @property {() => Entry[]} readEntries Returns all options that are set now.
 * @property {EventTarget} edits Fires `edit` after each change of the form.
 */

/**
 * A button that asks the plugin about some options. The answer is shown only for as long as they stay unchanged.
 * @param {FormContext} context
 * @param {string} label
 * @param {HTMLElement} result
 * @param {() => Entry[]} readInputs Returns the options that the answer depends on.
 * @param {(inputs: Entry[]) => Promise<HTMLElement>} query
 */
export function queryButton({ edits }, label, result, readInputs, query) {
  let queriedJson = "";
  const haveInputsChanged = () => JSON.stringify(readInputs()) !== queriedJson;
  edits.addEventListener("edit", () => {
    if (queriedJson && haveInputsChanged()) setChildren(result);
  });

  return commandButton(label, result, () => {
    const inputs = readInputs();
    queriedJson = JSON.stringify(inputs);
    return query(inputs).finally(() => {
      if (haveInputsChanged()) throw new Error("The options were changed meanwhile. Ask again.");
    });
  });
}

/**
 * Creates a button for each typed action that an option's schema names and the family offers.
 * @param {FormContext} context
 * @param {Schema} schema
 * @param {() => string} getKey
 * @param {(value: string) => void} [setValue]
 */
export function typedActionControls(context, schema, getKey, setValue) {
  const { family, signal, readEntries } = context;
  const result = resultArea();
  const buttons = [];

  /** @param {string} action */
  function call(action) {
    return post(path`containers/${family.container}/actions/${action}`, signal, actionInput(readEntries(), getKey()));
  }

  const suggestions = findTypedAction(family, schema["x-suggestions"], ["suggestions", "dynamic_values"]);
  if (suggestions && setValue) {
    // Choosing a suggestion changes this option, which must not remove the list.
    const readOtherEntries = () => readEntries().filter((entry) => entry.key !== getKey());
    const suggest = async () => suggestionPicker(await call(suggestions.action), setValue);
    buttons.push(queryButton(context, "Suggest", result, readOtherEntries, suggest));
  }

  const healthCheck = findTypedAction(family, schema["x-health-check"], ["health_check"]);
  if (healthCheck) {
    const testConnection = async () => healthCheckNote(await call(healthCheck.action));
    buttons.push(queryButton(context, "Test connection", result, readEntries, testConnection));
  }
  return { buttons, result };
}

/**
 * @param {Family} family
 * @param {unknown} name
 * @param {string[]} kinds
 */
function findTypedAction(family, name, kinds) {
  return family.actions.find((action) => kinds.includes(action.kind) && action.name === name);
}

/** @param {Entry[]} entries */
export function toFlatMap(entries) {
  return Object.fromEntries(entries.map(({ key, value }) => [key, value]));
}

/**
 * Builds the input of a typed action for the option at `key`.
 *
 * The action may have been written for the whole configuration, or for any struct on the path to `key`, and it ignores
 * the keys that it does not know. So each option is sent under its full key, and again relative to each such struct
 * that holds it. Where two keys collide, the innermost struct wins.
 * @param {Entry[]} entries
 * @param {string} key
 */
function actionInput(entries, key) {
  const inputs = [...entries];
  let prefix = "";
  for (const segment of key.split(".")) {
    prefix += `${segment}.`;
    for (const entry of entries) {
      if (entry.key.startsWith(prefix)) inputs.push({ ...entry, key: entry.key.slice(prefix.length) });
    }
  }
  return toFlatMap(inputs);
}

/**
 * @param {{id: string, label: string}[]} suggestions
 * @param {(value: string) => void} setValue
 */
function suggestionPicker(suggestions, setValue) {
  if (!Array.isArray(suggestions)) throw new Error("The plugin's answer is not a list of suggestions.");
  if (!suggestions.length) return h("p", { class: "note" }, "The plugin has nothing to suggest.");

  const prompt = h("option", { value: "" }, `Choose among ${formatCount(suggestions.length, "suggestion")}`);
  const select = h("select", { "aria-label": "Suggestions" }, prompt);
  for (const { id, label } of suggestions) select.append(h("option", { value: id }, label));
  select.addEventListener("change", () => {
    if (select.selectedIndex !== 0) setValue(select.value);
  });
  return select;
}

/** @param {{ok?: unknown, message?: unknown} | null} reply */
function healthCheckNote(reply) {
  if (reply?.ok !== true) throw new Error(`The test failed: ${reply?.message}`);
  return successNote("The connection works.");
}
