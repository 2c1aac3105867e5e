// The form for a component's configuration, beside the URI that it amounts to.
//
// The form validates nothing itself. It asks the plugin, so its verdict is the one that a job would get.

import { ApiError, path, post } from "./api.js";
import { h, setChildren } from "./dom.js";
import { structField } from "./fields.js";
import { optionKind, unwrapOptional } from "./schema.js";
import { queryButton, toFlatMap, typedActionControls } from "./typed-actions.js";
import { componentUri } from "./uri.js";
import { card, form, outputBlock, placeholder, resultArea, successNote } from "./widgets.js";

/**
 * @typedef {import("./fields.js").Entry} Entry
 * @typedef {import("./fields.js").FormState} FormState
 */

/** Finds each option's key and mistake in the message of an `invalid` error, whether that has one mistake or a list. */
const MISTAKE_PATTERN = /(?:^ {2}|is not valid: )`([^`]+)` (.+)$/gm;

/**
 * @param {AbortSignal} signal
 * @param {Family} family
 * @param {Component} component
 */
export function configurationForm(signal, family, component) {
  const schema = unwrapOptional(component.schema);
  const context = { family, signal, readEntries, edits: new EventTarget() };
  /** @type {import("./fields.js").MakeActions} */
  const makeActions = (optionSchema, getKey, setValue) => typedActionControls(context, optionSchema, getKey, setValue);
  const root = optionKind(schema) === "struct" ? structField(schema, makeActions) : null;
  const result = resultArea();
  const uriOutput = outputBlock();

  function readState() {
    /** @type {FormState} */
    const state = { entries: [], errorSetters: new Map() };
    root?.read("", state);
    return state;
  }

  function readEntries() {
    return readState().entries;
  }

  /** @param {Entry[]} entries */
  async function check(entries) {
    const { errorSetters } = readState();
    for (const setError of errorSetters.values()) setError("");
    try {
      const route = path`containers/${family.container}/components/${family.name}/${component.name}/check`;
      await post(route, signal, toFlatMap(entries));
      return successNote("The options fit the schema. Nothing was opened, so a run may still refuse them.");
    } catch (error) {
      showMistakes(error, errorSetters);
      const firstInvalid = /** @type {HTMLElement | null} */ (optionsForm.querySelector("[aria-invalid]"));
      firstInvalid?.focus();
      throw error;
    }
  }

  function onEdit() {
    setChildren(uriOutput, componentUri(family, component, readEntries()));
    context.edits.dispatchEvent(new Event("edit"));
  }

  const checkButton = queryButton(context, "Check", result, readEntries, check);
  const fields = root?.element ?? placeholder("It has no options.");
  const optionsForm = form(checkButton, fields, h("div", { class: "controls" }, checkButton));
  optionsForm.addEventListener("input", onEdit);
  onEdit();

  const uriHint = h(
    "p",
    { class: "hint" },
    "For ",
    h("code", {}, "bulkhead run"),
    ", which takes each secret from the variable named in its place.",
  );
  return h("div", { class: "halves uneven" }, card("Options", optionsForm, result), card("URI", uriOutput, uriHint));
}

/**
 * Shows each mistake of a validation error at its field.
 * @param {unknown} error
 * @param {FormState["errorSetters"]} errorSetters
 */
function showMistakes(error, errorSetters) {
  if (!(error instanceof ApiError) || error.kind !== "invalid") return;
  for (const [, key, mistake] of error.message.matchAll(MISTAKE_PATTERN)) {
    const setError = errorSetters.get(key);
    setError?.(`This ${mistake}.`);
  }
}
