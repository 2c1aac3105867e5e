// The cards with a container's generations and crash reports, newest first. One request serves both.

import { get, path } from "./api.js";
import { h, renderIfChanged } from "./dom.js";
import { shortName } from "./format.js";
import { card, errorNote, outputBlock, placeholder, table, tableBody, timestamp, withInlineCode } from "./widgets.js";

/**
 * @param {AbortSignal} signal
 * @param {string} id
 */
export function historyCards(signal, id) {
  const generationsArea = h("div", {}, placeholder("Loading…"));
  const crashesArea = h("div", {}, placeholder("Loading…"));
  /** @type {Map<string, HTMLElement>} The elements are reused, so that an open report stays open while it is read. */
  let reports = new Map();

  /** @param {Crash[]} crashes */
  function renderCrashes(crashes) {
    const previousReports = reports;
    reports = new Map();
    for (const [index, crash] of crashes.toReversed().entries()) {
      const key = crash.time + crash.pid;
      const startsOpen = index === 0 && previousReports.size === 0;
      reports.set(key, previousReports.get(key) ?? crashReport(crash, startsOpen));
    }
    return reports.size ? [...reports.values()] : [placeholder("It has not crashed since the daemon started.")];
  }

  async function update() {
    try {
      const { generations, crashes } = await get(path`containers/${id}/history`, signal);
      renderIfChanged(generationsArea, generations, () => [generationTable(generations)]);
      renderIfChanged(crashesArea, crashes, () => renderCrashes(crashes));
    } catch (error) {
      for (const area of [generationsArea, crashesArea]) renderIfChanged(area, String(error), () => [errorNote(error)]);
    }
  }
  return { generations: card("Generations", generationsArea), crashes: card("Crash reports", crashesArea), update };
}

/** @param {Generation[]} generations Oldest first. */
function generationTable(generations) {
  if (!generations.length) return placeholder("It has never run.");
  const rows = generations.map((generation, index) => {
    const isCurrent = index === generations.length - 1;
    const changes = describeChanges(generations[index - 1], generation);
    return [
      h("span", {}, generation.number, " ", isCurrent && h("span", { class: "badge good" }, "in force")),
      generation.time ? timestamp(generation.time) : h("span", { class: "hint" }, "an earlier daemon"),
      h("div", { class: "name" }, ...changes.map((change) => h("div", {}, change))),
    ];
  });
  return table(["Number", "Since", "What changed"], tableBody(rows.reverse()));
}

/**
 * Returns a line for each artifact or setting that was added or removed. For the oldest generation, it lists them all.
 * @param {Generation | undefined} previous
 * @param {Generation} current
 */
function describeChanges(previous, current) {
  const after = contentsOf(current);
  if (!previous) return [...after.values()];

  const before = contentsOf(previous);
  const added = [...after].filter(([key]) => !before.has(key)).map(([, label]) => `+ ${label}`);
  const removed = [...before].filter(([key]) => !after.has(key)).map(([, label]) => `− ${label}`);
  const changes = [...added, ...removed];
  return changes.length ? changes : ["Its variables, its folder, or the order of its dependencies"];
}

/**
 * Returns a label for each artifact and setting, under a key that changes whenever its content does.
 * @param {Generation} generation
 */
function contentsOf({ module, dependencies, settings }) {
  /** @type {Map<string, string>} */
  const labels = new Map();
  for (const artifact of [module, ...dependencies]) labels.set(artifact.name + artifact.sha256, shortName(artifact));
  for (const [name, value] of Object.entries(settings)) labels.set(`${name}=${value}`, `${name} = ${value}`);
  return labels;
}

/**
 * @param {Crash} crash
 * @param {boolean} open
 */
function crashReport(crash, open) {
  const calls = [...new Set(crash.calls)].join(", ") || "none";
  return h(
    "details",
    { open },
    h("summary", {}, timestamp(crash.time), ` pid ${crash.pid} `, ...withInlineCode(crash.summary)),
    h("p", { class: "hint" }, `Generation ${crash.generation}. Calls in flight: ${calls}.`),
    crash.log.length ? outputBlock(crash.log.join("\n")) : h("p", { class: "hint" }, "It had written nothing."),
  );
}
