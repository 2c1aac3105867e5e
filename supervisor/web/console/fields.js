// Builds the fields of a configuration form from a JSON Schema, with one kind of field for each kind of option.
//
// The fields form a tree that mirrors the schema. A field learns its flat key, such as `rows[0].name`, only when it is
// read, because the key changes when an earlier item of a list is removed.

import { h, newId, setChildren } from "./dom.js";
import { enumValues, isActive, isRequired, layoutRows, optionKind, toFlatValue, unwrapOptional } from "./schema.js";
import { button, withInlineCode } from "./widgets.js";

/**
 * An option that is set, under its flat key.
 * @typedef {{key: string, value: string, isSecret: boolean}} Entry
 */

/**
 * What a form holds at one moment.
 * @typedef {object} FormState
 * @property {Entry[]} entries
 * @property {Map<string, (message: string) => void>} errorSetters By key, the function that shows an error at that
 *   field. An empty message clears it.
 */

/**
 * @typedef {object} Field
 * @property {HTMLElement} element
 * @property {(key: string, state: FormState) => void} read Adds the field to `state`. It also shows or hides each
 *   conditional option within the field.
 * @property {() => unknown} [value] The value that the conditions of other options are compared with.
 */

/**
 * @typedef {object} Option
 * @property {string} name
 * @property {Schema} schema
 * @property {boolean} [required]
 * @property {boolean} [isItem] Whether it is in a list or a map, where even an empty text counts as set.
 */

/**
 * Creates the buttons of an option's typed actions. `setValue` is given only for an option that is a single value.
 * @typedef {(schema: Schema, getKey: () => string, setValue?: (value: string) => void) => ActionControls} MakeActions
 * @typedef {{buttons: HTMLElement[], result: HTMLElement}} ActionControls
 */

/**
 * @param {Option} option
 * @param {MakeActions} makeActions
 * @returns {Field}
 */
function optionField(option, makeActions) {
  const schema = unwrapOptional(option.schema);
  const unwrapped = { ...option, schema };
  const kind = optionKind(schema);
  switch (kind) {
    case "struct":
      return inFieldset(unwrapped, structField(schema, makeActions), makeActions);
    case "list":
    case "map":
      return inFieldset(unwrapped, collectionField(schema, makeActions), makeActions);
    default:
      return scalarField(unwrapped, kind, makeActions);
  }
}

/**
 * @param {Schema} schema
 * @param {MakeActions} makeActions
 * @returns {Field}
 */
export function structField(schema, makeActions) {
  /** @type {Map<string, Field>} */
  const members = new Map();
  const element = h("div", { class: "stack" });
  for (const names of layoutRows(schema)) {
    const row = h("div", { class: "row" });
    for (const name of names) {
      const option = { name, schema: schema.properties[name], required: isRequired(schema, name) };
      const member = optionField(option, makeActions);
      members.set(name, member);
      row.append(member.element);
    }
    element.append(row);
  }

  /** @param {string} name */
  const valueOf = (name) => members.get(name)?.value?.();
  return {
    element,
    read(key, state) {
      for (const [name, member] of members) {
        const isShown = isActive(schema, name, valueOf);
        member.element.hidden = !isShown;
        if (isShown) member.read(key ? `${key}.${name}` : name, state);
      }
    },
  };
}

/**
 * A list or a map, with buttons to add and remove its items.
 * @param {Schema} schema
 * @param {MakeActions} makeActions
 * @returns {Field}
 */
function collectionField(schema, makeActions) {
  const columns = collectionColumns(schema);
  /** @type {Set<Field[]>} Each item has one field for each column. */
  const items = new Set();
  const addButton = button("Add an item", addItem);

  function addItem() {
    const cells = columns.map(({ name, schema }) => optionField({ name, schema, isItem: true }, makeActions));
    const removeButton = button("Remove", () => {
      items.delete(cells);
      row.remove();
      addButton.focus();
      notifyForm(addButton);
    });
    const row = h("div", { class: "row item" }, ...cells.map(({ element }) => element), removeButton);
    items.add(cells);
    addButton.before(row);

    const firstControl = /** @type {HTMLElement | null} */ (row.querySelector("input, select, textarea, button"));
    firstControl?.focus();
    notifyForm(addButton);
  }

  return {
    element: h("div", { class: "stack" }, addButton),
    read(key, state) {
      for (const [index, cells] of [...items].entries()) {
        for (const [column, cell] of cells.entries()) cell.read(`${key}${columns[column].keySuffix}[${index}]`, state);
      }
    },
  };
}

/**
 * The flat keys of a list's item are `name[0]`, and those of a map's are `name.key[0]` and `name.value[0]`.
 * @param {Schema} schema
 */
function collectionColumns(schema) {
  if (optionKind(schema) === "list") return [{ name: "item", keySuffix: "", schema: schema.items }];
  return [
    { name: "key", keySuffix: ".key", schema: { type: "string" } },
    { name: "value", keySuffix: ".value", schema: schema.additionalProperties },
  ];
}

/**
 * Gives a struct or a collection its title, description, buttons and place for an error.
 * @param {Option} option
 * @param {Field} inner
 * @param {MakeActions} makeActions
 * @returns {Field}
 */
function inFieldset(option, inner, makeActions) {
  let currentKey = "";
  const error = h("p", { class: "hint bad" });
  const { buttons, result } = makeActions(option.schema, () => currentKey);
  const legend = h("legend", {}, ...labelContent(option));
  return {
    element: h("fieldset", {}, legend, descriptionHint(option.schema), inner.element, ...buttons, error, result),
    read(key, state) {
      currentKey = key;
      state.errorSetters.set(key, (message) => setChildren(error, message));
      inner.read(key, state);
    },
  };
}

/**
 * An option that has one control.
 * @param {Option} option
 * @param {string} kind
 * @param {MakeActions} makeActions
 * @returns {Field}
 */
function scalarField(option, kind, makeActions) {
  const { schema } = option;
  const defaultValue = schema.default == null ? null : toFlatValue(schema.default);
  // A checkbox cannot show "not set", so a boolean with no default gets a `select`.
  const isCheckbox = kind === "boolean" && defaultValue !== null;
  const checkbox = isCheckbox ? h("input", { type: "checkbox", checked: defaultValue === "true" }) : null;
  const control = checkbox ?? inputControl(schema, kind, defaultValue);
  const currentText = () => (checkbox ? String(checkbox.checked) : control.value);

  /** @param {string} value */
  function setValue(value) {
    control.value = value;
    notifyForm(control);
  }
  let currentKey = "";
  const { buttons, result } = makeActions(schema, () => currentKey, setValue);

  const description = descriptionHint(schema);
  const error = h("p", { class: "hint bad", id: newId() });
  control.id = newId();
  control.required = Boolean(option.required) && !isCheckbox;
  control.setAttribute("aria-describedby", `${error.id} ${description.id}`);

  /** @param {string} message */
  function setError(message) {
    setChildren(error, message);
    control.ariaInvalid = message ? "true" : null;
  }
  control.addEventListener("input", () => setError(""));

  const label = h("label", { for: control.id }, ...labelContent(option));
  const labelAndControl = isCheckbox
    ? [h("div", { class: "switch" }, control, label)]
    : [label, h("div", { class: "inline" }, control, ...buttons)];
  return {
    element: h("div", { class: "field" }, ...labelAndControl, error, description, result),
    value: () => currentText() || defaultValue,
    read(key, state) {
      currentKey = key;
      state.errorSetters.set(key, setError);
      const value = currentText();
      const isSet = value !== "" && (value !== defaultValue || option.required);
      if (isSet || option.isItem) state.entries.push({ key, value, isSecret: isSecret(schema) });
    },
  };
}

/**
 * A number gets a text input, so that the plugin parses it and the browser does not round it.
 * @param {Schema} schema
 * @param {string} kind
 * @param {string | null} defaultValue
 */
function inputControl(schema, kind, defaultValue) {
  const choices = kind === "boolean" ? ["true", "false"] : enumValues(schema);
  if (choices) {
    const options = choices.map((value) => h("option", { value, selected: value === defaultValue }, value));
    return h("select", {}, defaultValue === null && h("option", { value: "" }, "(not set)"), ...options);
  }
  if (isSecret(schema)) return h("input", { type: "password", autocomplete: "new-password" });
  if (kind === "json") return h("textarea", { rows: 2, spellcheck: "false", placeholder: defaultValue ?? "JSON" });
  const inputmode = kind === "string" ? undefined : "decimal";
  return h("input", { inputmode, autocomplete: "off", spellcheck: "false", placeholder: defaultValue ?? undefined });
}

/** @param {Schema} schema */
function isSecret(schema) {
  return schema.writeOnly === true;
}

/**
 * Tells the form of a change that a script made, for which the browser fires no `input` event.
 * @param {HTMLElement} source
 */
function notifyForm(source) {
  source.dispatchEvent(new Event("input", { bubbles: true }));
}

/** @param {Option} option */
function labelContent({ name, required }) {
  return [name, required && h("span", { class: "hint", "aria-hidden": "true" }, " required")];
}

/** @param {Schema} schema */
function descriptionHint(schema) {
  const description = typeof schema.description === "string" ? schema.description : "";
  return h("p", { class: "hint", id: newId() }, ...withInlineCode(description));
}
