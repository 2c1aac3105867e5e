// Shows a metric's latest value, with a small chart of its last minute. The chart is plain SVG, stretched by CSS to
// whatever size it is given.

import { h, setChildren } from "./dom.js";
import { formatDuration, formatRate, formatSize } from "./format.js";
import { live } from "./live.js";

/** @typedef {[number, number]} Point In a template string it becomes `x,y`, as an SVG path needs. */

const WIDTH = 100;
const HEIGHT = 20;

/** The part of the height that the peak reaches. */
const PEAK_HEIGHT_RATIO = 0.85;

/** A chart with few samples is stretched, but its width is never divided into fewer steps than this. */
const MIN_STEPS = 15;

export const METRICS = /** @type {const} */ ([
  { key: "calls", name: "Calls", format: formatRate },
  { key: "latency", name: "Mean latency", format: formatDuration },
  { key: "memory", name: "Memory", format: formatSize },
]);

/**
 * @param {string} id The container's id.
 * @param {(typeof METRICS)[number]} metric
 */
export function chart(id, { key, name, format }) {
  const area = svgElement("path", { class: "area" });
  const line = svgElement("path", { class: "line" });
  const svg = svgElement("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" });
  svg.append(area, line);
  const latestLabel = h("span", { class: "figure" });
  const peakLabel = h("span", { class: "peak" });

  function update() {
    const samples = live.series.get(id)?.samples ?? [];
    const values = samples.map((sample) => sample[key]);
    const latest = values.at(-1);
    const peak = Math.max(0, ...values.map((value) => value ?? 0));

    const segments = lineSegments(values, peak);
    line.setAttribute("d", segments.map(linePath).join(""));
    area.setAttribute("d", segments.map(areaPath).join(""));
    svg.setAttribute("aria-label", `${name} in the last minute: ${peak ? `at most ${format(peak)}` : "none"}`);
    setChildren(latestLabel, latest == null ? "–" : format(latest));
    setChildren(peakLabel, peak > 0 && `peak ${format(peak)}`);
  }
  return { element: h("div", { class: `chart ${key}` }, latestLabel, peakLabel, svg), update };
}

/**
 * Converts values to points, with the latest at the right edge. A missing value starts a new segment of the line.
 * @param {(number | null)[]} values
 * @param {number} peak
 */
function lineSegments(values, peak) {
  const lastIndex = values.length - 1;
  const step = WIDTH / Math.max(lastIndex, MIN_STEPS);
  /** @type {Point[][]} */
  const segments = [];
  /** @type {Point[] | null} */
  let segment = null;
  for (const [index, value] of values.entries()) {
    if (value === null) {
      segment = null;
      continue;
    }
    const x = WIDTH - (lastIndex - index) * step;
    const y = HEIGHT * (1 - (PEAK_HEIGHT_RATIO * value) / (peak || 1));
    if (!segment) {
      // A segment begins half a step early, so that it is visible even if it has only one value.
      segment = [[Math.max(0, x - step / 2), y]];
      segments.push(segment);
    }
    segment.push([x, y]);
  }
  return segments;
}

/** @param {Point[]} points */
function linePath(points) {
  return `M${points.join("L")}`;
}

/** @param {Point[]} points */
function areaPath(points) {
  const [firstX] = points[0];
  return `M${firstX},${HEIGHT}L${points.join("L")}V${HEIGHT}Z`;
}

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 */
function svgElement(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}
