// The card that follows a container's log.
//
// A plugin can log faster than a browser can draw. So lines are drawn once a frame, and only the latest are kept.

import { path } from "./api.js";
import { h, setChildren } from "./dom.js";
import { followStream } from "./live.js";
import { card, errorNote, outputBlock, placeholder, timestamp } from "./widgets.js";

const MAX_LINES = 500;

/** The log scrolls to new lines only if the user is within this many pixels of its end. */
const AUTO_SCROLL_MARGIN = 20;

/**
 * @param {AbortSignal} signal
 * @param {string} id
 */
export function logCard(signal, id) {
  const log = outputBlock();
  log.role = "log";
  log.ariaLive = "off";
  log.ariaLabel = "The latest lines";
  log.className = "log";
  log.hidden = true;
  const notice = h("div", {}, placeholder("Loading…"));
  /** @type {LogLine[]} */
  let pendingLines = [];

  function drawPendingLines() {
    if (!pendingLines.length) return;
    const isAtEnd = log.scrollHeight - log.scrollTop - log.clientHeight < AUTO_SCROLL_MARGIN;
    log.hidden = false;
    setChildren(notice);
    log.append(...pendingLines.map(lineElement));
    pendingLines = [];
    for (const oldLine of [...log.children].slice(0, -MAX_LINES)) oldLine.remove();
    if (isAtEnd) log.scrollTop = log.scrollHeight;
  }

  const route = path`containers/${id}/logs`;
  followStream(`${route}?tail=${MAX_LINES}`, signal, {
    onConnect() {
      pendingLines = [];
      log.hidden = true;
      setChildren(log);
      setChildren(notice, placeholder("It has written nothing yet."));
    },
    onItems(lines) {
      if (!pendingLines.length) requestAnimationFrame(drawPendingLines);
      pendingLines = pendingLines.concat(lines).slice(-MAX_LINES);
    },
    onError(error) {
      setChildren(notice, errorNote(error));
    },
  });
  return card("Log", log, notice);
}

/** @param {LogLine} line */
function lineElement({ time, level, pid, message }) {
  const source = String(pid ?? "bulkhead");
  const prefix = h("span", { class: "origin" }, timestamp(time), ` ${level.padEnd(5)} ${source.padEnd(8)} `);
  return h("span", { class: `entry level-${level}` }, prefix, h("span", {}, message));
}
