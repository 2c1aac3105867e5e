// The view that lists all components, and the page of one component.
//
// Unlike the other views, these load once and are not refreshed: listing components can start idle containers.

import { get, path } from "./api.js";
import { h, setChildren } from "./dom.js";
import { configurationForm } from "./form.js";
import { containerLink, errorNote, placeholder, withInlineCode } from "./widgets.js";

/**
 * @param {AbortSignal} signal
 * @param {string[]} names None for the list; or a container, a family and a component.
 */
export function componentsView(signal, ...names) {
  const [id, familyName, componentName] = names;
  const body = h("div", { class: "stack" }, placeholder("Loading…"));
  const loading = componentName ? loadComponentPage(signal, id, familyName, componentName) : loadCatalog(signal);
  loading.then(
    (elements) => setChildren(body, ...elements),
    (error) => setChildren(body, errorNote(error)),
  );
  return [h("h1", {}, componentName ? `${familyName}://${componentName}` : "Components"), body];
}

/** @param {AbortSignal} signal */
async function loadCatalog(signal) {
  /** @type {{families: Family[], errors: {message: string}[]}} */
  const { families, errors } = await get("components", signal);
  const errorNotes = errors.map(({ message }) => errorNote(message));
  if (families.length) return [...errorNotes, h("div", { class: "thirds" }, ...families.map(familyCard))];

  const example = h("code", {}, "bulkhead create dev.bulkhead:csv:1.0.0");
  const advice = placeholder("No running container has components. To try some: ", example);
  return [...errorNotes, h("div", { class: "card" }, advice)];
}

/** @param {Family} family */
function familyCard(family) {
  const items = family.components.map((component) => {
    const href = `#/components/${[family.container, family.name, component.name].map(encodeURIComponent).join("/")}`;
    const link = h("a", { href }, `${family.name}://${component.name}`);
    return h("li", {}, link, " ", h("span", { class: "badge" }, component.kind), description(component));
  });
  const categories = family.categories.map((category) => `${category} · `);
  const subtitle = h("p", { class: "hint" }, ...categories, "in ", containerLink(family.container));
  const heading = h("div", { class: "family" }, familyIcon(family), h("div", {}, h("h2", {}, family.name), subtitle));
  return h("section", { class: "card" }, heading, h("ul", {}, ...items));
}

/**
 * @param {AbortSignal} signal
 * @param {string} id
 * @param {string} familyName
 * @param {string} componentName
 */
async function loadComponentPage(signal, id, familyName, componentName) {
  /** @type {Family[]} */
  const families = await get(path`containers/${id}/components`, signal);
  const family = families.find(({ name }) => name === familyName);
  const component = family?.components.find(({ name }) => name === componentName);
  if (!family || !component) throw new Error(`Container \`${id}\` offers no such component now. It may be stopped.`);

  const version = `, with version ${component.version} of its options.`;
  const summary = h("p", {}, `A ${component.kind} in `, containerLink(id), version);
  return [
    h("div", { class: "family" }, familyIcon(family), h("div", {}, summary, description(component))),
    configurationForm(signal, family, component),
  ];
}

/**
 * Shows a plugin's SVG in an `img`, where it can run no script and fetch nothing. The fallback is the family's initial.
 * @param {Family} family
 */
function familyIcon(family) {
  const initial = h("span", { class: "icon", "aria-hidden": "true" }, [...family.name][0]);
  if (!family.icon) return initial;
  const image = h("img", { class: "icon", alt: "", src: `data:image/svg+xml,${encodeURIComponent(family.icon)}` });
  image.addEventListener("error", () => image.replaceWith(initial));
  return image;
}

/** @param {Component} component */
function description({ schema }) {
  return typeof schema?.description === "string" && h("p", { class: "hint" }, ...withInlineCode(schema.description));
}
