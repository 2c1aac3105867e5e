// Keeps the console up to date: polls all containers each second, and follows streams with reconnection.
//
// One poll serves every view, so the charts keep their history when the user moves from one view to another.

import { get, readEvents, send } from "./api.js";

const POLL_INTERVAL_MS = 1000;
const REQUEST_TIMEOUT_MS = 10 * POLL_INTERVAL_MS;

/** After a gap this long, as when the tab was hidden, a chart starts again. */
const MAX_SAMPLE_GAP_MS = 15 * POLL_INTERVAL_MS;

/** How many samples a chart spans. */
const MAX_SAMPLES = 60;

/**
 * Calls per second, their mean latency in seconds, and bytes of memory. A null means that there is no value.
 * @typedef {{calls: number | null, latency: number | null, memory: number}} Sample
 */

/**
 * One container's samples, with the latest statistics and their time, from which the next sample is computed.
 * @typedef {{stats: Stats, time: number, samples: Sample[]}} Series
 */

export const live = {
  /** @type {Status[] | null} Null until the first response. */
  containers: null,
  /** @type {Map<string, Series>} By container id. */
  series: new Map(),
  /** @type {Error | null} Why the latest refresh failed, if it did. */
  error: null,
};

const changes = new EventTarget();

// Refreshes can overlap. They are numbered, so that a late response does not overwrite a newer one.
let lastStartedRefresh = 0;
let lastAppliedRefresh = 0;

/**
 * Calls `listener` now, and after each refresh until `signal` is aborted.
 * @param {AbortSignal} signal
 * @param {() => void} listener
 */
export function subscribe(signal, listener) {
  changes.addEventListener("change", listener, { signal });
  listener();
}

/** Fetches the containers now. Call it after a change, so that the user does not wait for the next poll. */
export async function refresh() {
  lastStartedRefresh += 1;
  const thisRefresh = lastStartedRefresh;
  try {
    const containers = await get("containers", AbortSignal.timeout(REQUEST_TIMEOUT_MS));
    if (thisRefresh < lastAppliedRefresh) return;
    lastAppliedRefresh = thisRefresh;
    live.containers = containers;
    live.error = null;
  } catch (error) {
    live.error = /** @type {Error} */ (error);
  }
  changes.dispatchEvent(new Event("change"));
}

/** @param {AbortSignal} signal */
export async function poll(signal) {
  live.containers = null;
  live.error = null;
  while (!signal.aborted) {
    // An error is ignored here, because the refresh reports it.
    await get("stats", AbortSignal.timeout(REQUEST_TIMEOUT_MS)).then(addSamples, () => {});
    await refresh();
    await waitForNextPoll();
  }
}

/**
 * Adds a sample to each container's series, and drops the series of containers that are gone.
 * @param {Stats[]} allStats
 */
function addSamples(allStats) {
  const time = performance.now();
  /** @type {Map<string, Series>} */
  const updated = new Map();
  for (const stats of allStats) {
    const known = live.series.get(stats.id);
    const previous = known && time - known.time < MAX_SAMPLE_GAP_MS ? known : null;
    const samples = [...(previous?.samples ?? []), computeSample(stats, time, previous)];
    updated.set(stats.id, { stats, time, samples: samples.slice(-MAX_SAMPLES) });
  }
  live.series = updated;
}

/**
 * @param {Stats} stats
 * @param {number} time
 * @param {Series | null} previous
 * @returns {Sample}
 */
function computeSample(stats, time, previous) {
  const memory = stats.memory_bytes;
  if (!previous) return { calls: null, latency: null, memory };

  /** @param {(stats: Stats) => number} counter It can go down, because it starts from zero when the daemon does. */
  const increaseOf = (counter) => Math.max(0, counter(stats) - counter(previous.stats));
  const endedCalls = increaseOf(({ calls }) => sum(Object.values(calls)));
  const timedCalls = increaseOf(({ latency }) => sum(latency.counts));
  const totalLatency = increaseOf(({ latency }) => latency.sum);
  return {
    calls: (endedCalls * 1000) / (time - previous.time),
    latency: timedCalls ? totalLatency / timedCalls : null,
    memory,
  };
}

/** @param {number[]} numbers */
function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}

/** Waits for one interval, and then for as long as the tab is hidden. */
async function waitForNextPoll() {
  await new Promise((resolve) => setTimeout(resolve, POLL_INTERVAL_MS));
  if (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

/**
 * Follows a stream of JSON events, and reconnects when it ends. Each connection starts with the items that the daemon
 * has kept, so `onConnect` must discard those of the last connection.
 *
 * A hidden tab closes its connection, because a browser allows only six for all tabs of one site.
 * @param {string} route
 * @param {AbortSignal} signal
 * @param {{onConnect(): void, onItems(items: any[]): void, onError(error: Error): void}} listener
 */
export async function followStream(route, signal, listener) {
  while (!signal.aborted) {
    const connection = new AbortController();
    const connectionSignal = AbortSignal.any([signal, connection.signal]);
    document.addEventListener("visibilitychange", () => connection.abort(), { signal: connectionSignal });
    try {
      const response = await send(route, { signal: connectionSignal });
      listener.onConnect();
      for await (const events of readEvents(response)) {
        listener.onItems(events.map((event) => JSON.parse(event.data)));
      }
    } catch (error) {
      if (!connectionSignal.aborted) listener.onError(/** @type {Error} */ (error));
    }
    connection.abort();
    await waitForNextPoll();
  }
}
