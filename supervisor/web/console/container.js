// The view of one container: its status, and the operations on it.
//
// The cards are built once, when the container appears, and are then updated in place. A refresh therefore does not
// disturb what the user is typing or reading.

import { actionCard } from "./actions.js";
import { path, post, session } from "./api.js";
import { METRICS, chart } from "./chart.js";
import { dependenciesCard } from "./dependencies.js";
import { h, renderIfChanged } from "./dom.js";
import { formatCount } from "./format.js";
import { historyCards } from "./history.js";
import { live, refresh, subscribe } from "./live.js";
import { logCard } from "./log.js";
import { badge, card, commandButton, errorNote, placeholder, resultArea, successNote } from "./widgets.js";

/**
 * @param {AbortSignal} signal
 * @param {string} id
 */
export function containerView(signal, id) {
  const stateBadge = h("span");
  const controls = h("div", { class: "controls" });
  const body = h("div", { class: "stack" });
  // Aborted when the container disappears, which ends the requests of its cards.
  let detailsLifetime = new AbortController();
  /** @type {(status: Status) => void} */
  let updateDetails = () => {};

  /** @param {boolean} exists */
  function renderBody(exists) {
    detailsLifetime.abort();
    detailsLifetime = new AbortController();
    controls.replaceChildren();
    if (!exists) {
      const message = live.containers ? "There is no such container. It may have been closed." : "Loading…";
      return [h("div", { class: "card" }, placeholder(message))];
    }
    const details = containerDetails(AbortSignal.any([signal, detailsLifetime.signal]), id, controls);
    updateDetails = details.update;
    return details.elements;
  }

  subscribe(signal, () => {
    const status = live.containers?.find((container) => container.id === id);
    const isLoading = !live.containers;
    const exists = status !== undefined;
    renderIfChanged(stateBadge, status?.state ?? "", () => [status && badge(status.state)]);
    renderIfChanged(body, { isLoading, exists }, () => renderBody(exists));
    if (exists) updateDetails(status);
  });
  return [h("div", { class: "title" }, h("h1", {}, id), stateBadge, controls), body];
}

/**
 * @param {AbortSignal} signal
 * @param {string} id
 * @param {HTMLElement} controls Where the lifecycle buttons go.
 */
function containerDetails(signal, id, controls) {
  const lifecycle = lifecycleButtons(signal, id);
  controls.append(...lifecycle.buttons);

  const summary = h("p", { class: "hint facts" });
  const errorArea = h("div", { class: "outcome" });
  const settings = h("dl");
  const charts = METRICS.map((metric) => chart(id, metric));
  const actions = actionCard(signal, id);
  const dependencies = dependenciesCard(signal, id);
  const history = historyCards(signal, id);

  const chartCards = charts.map(({ element }, index) => card(METRICS[index].name, element));
  const leftColumn = h("div", { class: "stack" }, actions.element, dependencies.element, history.generations);
  const rightColumn = h("div", { class: "stack" }, logCard(signal, id), history.crashes, card("Settings", settings));
  const elements = [
    summary,
    lifecycle.result,
    errorArea,
    h("div", { class: "thirds" }, ...chartCards),
    h("div", { class: "halves" }, leftColumn, rightColumn),
  ];

  /** @param {Status} status */
  function update(status) {
    const summaryText = summarize(status);
    renderIfChanged(summary, summaryText, () => [summaryText]);
    renderIfChanged(errorArea, status.error, () => [status.error && errorNote(status.error)]);
    renderIfChanged(settings, status.settings, () => Object.entries(status.settings).map(settingEntry));
    for (const part of [lifecycle, ...charts, actions, dependencies, history]) part.update(status);
  }
  return { elements, update };
}

/**
 * The buttons that start, restart and roll back a container, with the area for their result.
 * @param {AbortSignal} signal
 * @param {string} id
 */
function lifecycleButtons(signal, id) {
  const result = resultArea();

  /**
   * @param {string} label
   * @param {string} operation The last segment of the route.
   * @param {string} confirmation
   */
  function operationButton(label, operation, confirmation) {
    return commandButton(label, result, async () => {
      const { generation } = await post(path`containers/${id}/${operation}`, signal).finally(refresh);
      return successNote(`${confirmation}. It is in generation ${generation}.`);
    });
  }
  const start = operationButton("Start", "start", "Started");
  const restart = operationButton("Restart", "restart", "Restarted");
  const rollback = operationButton("Roll back", "rollback", "Rolled back");

  /** @type {string | undefined} */
  let lastCrashTime;

  /** @param {Status} status */
  function update(status) {
    const isUp = ["ready", "starting"].includes(status.state);
    if (isUp && document.activeElement === start) restart.focus();
    start.hidden = isUp;
    rollback.disabled = session.readOnly || status.generation < 2;

    // A note of success is out of date once the container has crashed again.
    if (status.last_crash?.time !== lastCrashTime) result.querySelector(".good")?.remove();
    lastCrashTime = status.last_crash?.time;
  }
  return { buttons: [start, restart, rollback], result, update };
}

/** @param {Status} status */
function summarize(status) {
  const parts = [
    status.module.name,
    `generation ${status.generation}`,
    status.pids.length ? `pid ${status.pids.join(", ")}` : "no process",
    formatCount(status.restarts, "restart"),
    status.offshoots.length && formatCount(status.offshoots.length, "offshoot"),
  ];
  return parts.filter(Boolean).join(" · ");
}

/** @param {[string, string]} setting */
function settingEntry([name, value]) {
  return h("div", {}, h("dt", {}, name), h("dd", {}, value || "–"));
}
