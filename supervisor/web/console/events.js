// The table of the supervisor's events, newest first. The overview and the view of events both use it, with different
// lengths.

import { h, setChildren } from "./dom.js";
import { followStream } from "./live.js";
import { badge, containerLink, errorNote, placeholder, table, timestamp, withInlineCode } from "./widgets.js";

/**
 * @param {AbortSignal} signal
 * @param {number} maxRows
 */
export function eventList(signal, maxRows) {
  const body = h("tbody");
  const notice = h("div", {}, placeholder("Loading…"));
  const eventTable = table(["Time", "Container", "Event", "Details"], body);
  eventTable.classList.add("events");
  eventTable.hidden = true;

  followStream("events", signal, {
    onConnect() {
      setChildren(body);
      eventTable.hidden = true;
      setChildren(notice, placeholder("Nothing has happened since the daemon started."));
    },
    /** @param {SupervisorEvent[]} events */
    onItems(events) {
      if (!events.length) return;
      const newestFirst = events.slice(-maxRows).reverse();
      body.prepend(...newestFirst.map(eventRow));
      for (const oldRow of [...body.children].slice(maxRows)) oldRow.remove();
      eventTable.hidden = false;
      setChildren(notice);
    },
    onError(error) {
      setChildren(notice, errorNote(error));
    },
  });
  return h("div", {}, eventTable, notice);
}

/** @param {SupervisorEvent} event */
function eventRow(event) {
  return h(
    "tr",
    {},
    h("td", {}, timestamp(event.time)),
    h("td", {}, event.container && containerLink(event.container)),
    h("td", {}, badge(event.kind)),
    h("td", {}, ...withInlineCode(event.message)),
  );
}
