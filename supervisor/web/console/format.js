// Formats numbers, times and names for display. The locales are fixed, because the rest of the console is in English.

const MIB = 2 ** 20;
const GIB = 2 ** 30;

/** @param {number} value */
function formatNumber(value) {
  return value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

/** @param {number} bytes */
export function formatSize(bytes) {
  return bytes < GIB ? `${formatNumber(bytes / MIB)} MiB` : `${formatNumber(bytes / GIB)} GiB`;
}

/** @param {number} seconds */
export function formatDuration(seconds) {
  if (seconds < 1e-3) return `${formatNumber(seconds * 1e6)} µs`;
  if (seconds < 1) return `${formatNumber(seconds * 1e3)} ms`;
  return `${formatNumber(seconds)} s`;
}

/** @param {number} perSecond */
export function formatRate(perSecond) {
  return `${formatNumber(perSecond)}/s`;
}

/**
 * Returns, for example, "1 item" or "1,000 items".
 * @param {number} count
 * @param {string} noun
 */
export function formatCount(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * Returns the local time, with the date unless that is today.
 * @param {string} time
 */
export function formatTime(time) {
  const date = new Date(time);
  const timeOfDay = date.toLocaleTimeString("en-GB");
  if (date.toDateString() === new Date().toDateString()) return timeOfDay;
  return `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${timeOfDay}`;
}

/**
 * Returns an artifact's coordinate, or the last part of its path.
 * @param {Artifact} artifact
 */
export function shortName(artifact) {
  return artifact.name.slice(artifact.name.lastIndexOf("/") + 1);
}

/**
 * Indents compact JSON. Any other text is returned as it is, and so is JSON with a number that parsing would round.
 * @param {string} text
 */
export function indentJson(text) {
  try {
    const value = JSON.parse(text);
    const isLossless = JSON.stringify(value) === text;
    return isLossless ? JSON.stringify(value, null, 2) : text;
  } catch {
    return text;
  }
}
