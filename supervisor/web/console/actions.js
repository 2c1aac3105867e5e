// The card that calls one of a container's actions and shows the reply.
//
// A reply can be huge and a stream endless, so only the beginning of either is shown.

import { path, readEvents, send } from "./api.js";
import { h, renderIfChanged, setChildren } from "./dom.js";
import { formatCount, formatDuration, indentJson } from "./format.js";
import { refresh } from "./live.js";
import { button, card, commandButton, form, labelled, outputBlock, resultArea, successNote } from "./widgets.js";

const MAX_SHOWN_ITEMS = 1000;
const MAX_SHOWN_BYTES = 256 << 10;

/**
 * @param {AbortSignal} signal
 * @param {string} id
 */
export function actionCard(signal, id) {
  const actionSelect = h("select");
  const input = h("textarea", { rows: 3, spellcheck: "false", placeholder: "Sent as it is; JSON by convention" });
  const result = resultArea();
  const replyArea = h("div");
  let currentCall = new AbortController();
  const cancelButton = button("Cancel", () => currentCall.abort());
  cancelButton.hidden = true;
  const callButton = commandButton("Call", result, call);

  async function call() {
    if (!actionSelect.value) {
      const hasActions = actionSelect.length > 1;
      throw new Error(hasActions ? "Choose an action." : "It has told no actions yet. Start it first.");
    }
    currentCall = new AbortController();
    cancelButton.hidden = false;
    setChildren(replyArea);

    const startTime = performance.now();
    try {
      const response = await send(path`containers/${id}/actions/${actionSelect.value}`, {
        method: "POST",
        body: input.value,
        headers: { Accept: "text/event-stream, */*" },
        signal: AbortSignal.any([signal, currentCall.signal]),
      });
      const isStream = response.headers.get("Content-Type") === "text/event-stream";
      const summary = isStream ? await showStream(response, replyArea) : await showReply(response, replyArea);
      const seconds = (performance.now() - startTime) / 1000;
      return successNote(`${summary}, in ${formatDuration(seconds)}.`);
    } catch (error) {
      throw currentCall.signal.aborted ? new Error("The call was cancelled.") : error;
    } finally {
      if (document.activeElement === cancelButton) callButton.focus();
      cancelButton.hidden = true;
      refresh();
    }
  }

  /** @param {Status} status */
  function update({ actions }) {
    const selected = actionSelect.value;
    renderIfChanged(actionSelect, actions, () => [
      h("option", { value: "" }, "Choose one"),
      ...actions.map(({ name, streaming }) =>
        h("option", { value: name, selected: name === selected }, name, streaming && " (stream)"),
      ),
    ]);
  }

  const controls = h("div", { class: "controls" }, callButton, cancelButton);
  const callForm = form(callButton, labelled("Action", actionSelect), labelled("Input", input), controls);
  return { element: card("Try an action", callForm, result, replyArea), update };
}

/**
 * Shows a single reply, and returns a summary of it.
 * @param {Response} response
 * @param {Element} target
 */
async function showReply(response, target) {
  const body = await response.blob();
  const text = await body.slice(0, MAX_SHOWN_BYTES).text();
  setChildren(target, body.size > 0 && outputBlock(indentJson(text)));

  const size = formatCount(body.size, "byte");
  if (body.size <= MAX_SHOWN_BYTES) return size;
  return `${size}, of which the first ${formatCount(MAX_SHOWN_BYTES, "byte")} are shown`;
}

/**
 * Shows a stream's items as they arrive, and returns a summary of them. Returning early cancels the call.
 * @param {Response} response
 * @param {Element} target
 */
async function showStream(response, target) {
  const items = outputBlock();
  let count = 0;
  let totalLength = 0;
  for await (const events of readEvents(response)) {
    for (const { name, data } of events) {
      if (count === MAX_SHOWN_ITEMS || totalLength > MAX_SHOWN_BYTES) {
        return `Stopped after ${formatCount(count, "item")}`;
      }
      if (count === 0) setChildren(target, items);
      count += 1;
      totalLength += data.length;

      const text = data.length > MAX_SHOWN_BYTES ? `${data.slice(0, MAX_SHOWN_BYTES)}…` : data;
      items.append(h("span", {}, name && `(${name}) `, name !== "empty" && text, "\n"));
    }
  }
  return formatCount(count, "item");
}
