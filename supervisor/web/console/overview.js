// The view that lists all containers, with the latest events.
//
// A container keeps its row from one refresh to the next, so that its link keeps the focus.

import { METRICS, chart } from "./chart.js";
import { h, renderIfChanged, setChildren } from "./dom.js";
import { eventList } from "./events.js";
import { formatCount, shortName } from "./format.js";
import { live, subscribe } from "./live.js";
import { badge, card, containerLink, placeholder, table, timestamp } from "./widgets.js";

const MAX_CONTAINER_ROWS = 100;
const MAX_EVENT_ROWS = 8;

/** @param {AbortSignal} signal */
export function overview(signal) {
  const filterInput = h("input", {
    type: "search",
    "aria-label": "Filter by id or state",
    placeholder: "Filter by id or state",
  });
  const summary = h("span", { class: "hint" });
  const body = h("tbody");
  const notice = h("div");
  const headings = ["Container", "State", ...METRICS.map(({ name }) => name), "Generation", "Restarts"];
  const containerTable = table(headings, body);
  /** @type {Map<string, ReturnType<typeof containerRow>>} */
  let rows = new Map();

  /** @param {Status[]} containers */
  function updateRows(containers) {
    const previousRows = rows;
    rows = new Map();
    for (const status of containers) {
      const row = previousRows.get(status.id) ?? containerRow(status.id);
      row.update(status);
      rows.set(status.id, row);
    }
    renderIfChanged(body, [...rows.keys()], () => [...rows.values()].map(({ element }) => element));
  }

  function update() {
    const containers = live.containers ?? [];
    const filter = filterInput.value.trim().toLowerCase();
    const matching = containers.filter(({ id, state }) => id.toLowerCase().includes(filter) || state === filter);
    updateRows(matching.slice(0, MAX_CONTAINER_ROWS));
    containerTable.hidden = !matching.length;
    filterInput.hidden = !containers.length;
    setChildren(summary, countByState(containers));

    const counts = { isLoading: !live.containers, total: containers.length, matching: matching.length };
    renderIfChanged(notice, counts, () => [tableNotice(counts)]);
  }

  filterInput.addEventListener("input", update);
  subscribe(signal, update);
  return [
    h("div", { class: "title" }, h("h1", {}, "Containers"), summary, filterInput),
    h("div", { class: "card" }, containerTable, notice),
    card("Latest events", eventList(signal, MAX_EVENT_ROWS)),
  ];
}

/**
 * Returns, for example, "1 failed · 3 ready".
 * @param {Status[]} containers
 */
function countByState(containers) {
  const states = [...new Set(containers.map(({ state }) => state))].sort();
  /** @param {string} state */
  const countIn = (state) => containers.filter((status) => status.state === state).length;
  return states.map((state) => `${countIn(state)} ${state}`).join(" · ");
}

/**
 * Explains why the table is empty or incomplete, if it is.
 * @param {{isLoading: boolean, total: number, matching: number}} counts
 */
function tableNotice({ isLoading, total, matching }) {
  if (isLoading) return placeholder("Loading…");
  if (total === 0) {
    const example = h("code", {}, "bulkhead create dev.bulkhead:probe:1.0.0");
    return placeholder("There are no containers yet. To try one: ", example);
  }
  if (matching === 0) return placeholder("No container matches the filter.");
  if (matching <= MAX_CONTAINER_ROWS) return null;
  const count = formatCount(matching, "container");
  return placeholder(`These are the first ${MAX_CONTAINER_ROWS} of ${count}. The filter finds the rest.`);
}

/** @param {string} id */
function containerRow(id) {
  const moduleName = h("div", { class: "hint" });
  const nameCell = h("th", { scope: "row" }, containerLink(id), moduleName);
  const stateCell = h("td");
  const charts = METRICS.map((metric) => chart(id, metric));
  const chartCells = charts.map(({ element }) => h("td", {}, element));
  const generationCell = h("td");
  const restartsCell = h("td");

  /** @param {Status} status */
  function update(status) {
    const crash = status.last_crash;
    renderIfChanged(moduleName, status.module.name, () => [shortName(status.module)]);
    renderIfChanged(stateCell, status.state, () => [badge(status.state)]);
    setChildren(generationCell, status.generation);
    renderIfChanged(restartsCell, [status.restarts, crash], () => [
      status.restarts,
      crash && h("div", { class: "hint bad", title: crash.summary }, "crashed at ", timestamp(crash.time)),
    ]);
    for (const metricChart of charts) metricChart.update();
  }
  return { element: h("tr", {}, nameCell, stateCell, ...chartCells, generationCell, restartsCell), update };
}
