// The card that lists a container's dependencies, and adds and removes them. One that the module itself lists cannot
// be removed, so it has no button.

import { path, post } from "./api.js";
import { h, renderIfChanged } from "./dom.js";
import { shortName } from "./format.js";
import { refresh } from "./live.js";
import {
  card,
  commandButton,
  form,
  labelled,
  placeholder,
  resultArea,
  successNote,
  table,
  tableBody,
} from "./widgets.js";

const SHOWN_CHECKSUM_DIGITS = 12;

/**
 * @param {AbortSignal} signal
 * @param {string} id
 */
export function dependenciesCard(signal, id) {
  const list = h("div", { class: "dependencies" });
  const result = resultArea();
  const artifactInput = h("input", {
    placeholder: "group:artifact:1.0, or a path on the daemon's machine",
    spellcheck: "false",
  });
  let generation = 0;

  /** @param {{add?: string[], remove?: string[]}} request */
  async function changeDependencies(request) {
    const previousGeneration = generation;
    const status = await post(path`containers/${id}/dependencies`, signal, request).finally(refresh);
    // The focus may have been on a button whose row is now gone.
    artifactInput.focus();
    if (status.generation === previousGeneration) return successNote("It has that already, so nothing changed.");
    return successNote(`Swapped to generation ${status.generation}.`);
  }

  const addButton = commandButton("Add", result, async () => {
    const artifact = artifactInput.value.trim();
    if (!artifact) throw new Error("Name the artifact to add.");
    const note = await changeDependencies({ add: [artifact] });
    artifactInput.value = "";
    return note;
  });

  /** @param {Artifact} dependency */
  function dependencyCells(dependency) {
    const removeButton = commandButton("Remove", result, () => changeDependencies({ remove: [dependency.name] }));
    removeButton.ariaLabel = `Remove ${shortName(dependency)}`;
    const displaced =
      dependency.displaced.length > 0 && h("div", { class: "hint" }, `in place of ${dependency.displaced.join(", ")}`);
    return [
      h("div", { class: "name", title: dependency.name }, shortName(dependency), displaced),
      h("code", { title: dependency.sha256 }, dependency.sha256.slice(0, SHOWN_CHECKSUM_DIGITS)),
      dependency.dynamic ? removeButton : h("span", { class: "hint" }, "listed by the module"),
    ];
  }

  /** @param {Artifact[]} dependencies */
  function dependencyTable(dependencies) {
    if (!dependencies.length) return placeholder("It has none.");
    return table(["Artifact", "SHA-256", "Change"], tableBody(dependencies.map(dependencyCells)));
  }

  /** @param {Status} status */
  function update(status) {
    generation = status.generation;
    renderIfChanged(list, status.dependencies, () => [dependencyTable(status.dependencies)]);
  }

  const addRow = h("div", { class: "inline" }, labelled("Add a dependency", artifactInput), addButton);
  return { element: card("Dependencies", list, form(addButton, addRow), result), update };
}
