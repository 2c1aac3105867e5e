// A plugin in Node. This folder is its module. With a daemon running:
//
//   npm ci --omit=dev
//   bulkhead create . --id node
//   bulkhead call node greet '{"name": "Ada"}'

import { readFile } from "node:fs/promises";
import { setTimeout } from "node:timers/promises";
import { CallError, fromJson, toJson } from "./protocol.js";
import { serve } from "./serve.js";

/** @type {Buffer[]} Holds what `alloc` allocates, so that it is never garbage-collected. */
const allocations = [];

/** @param {string} shape */
const invalidInput = (shape) => new CallError("ERROR_KIND_INVALID", `the input must be ${shape}`);

/**
 * Reads an integer from 0 to `max` from a JSON object.
 *
 * @param {Buffer} input
 * @param {string} key
 * @param {number} max
 * @returns {number}
 */
function readInteger(input, key, max = Number.MAX_SAFE_INTEGER) {
  const value = Object(fromJson(input))[key];
  if (!Number.isInteger(value) || value < 0 || value > max) throw invalidInput(`{"${key}": 0 to ${max}}`);
  return value;
}

serve({
  greet: {
    reply(input) {
      const { name } = Object(fromJson(input));
      if (typeof name !== "string") throw invalidInput('{"name": a string}');
      return toJson(`Hello, ${name}!`);
    },
  },
  echo: { idempotent: true, reply: (input) => input },
  pid: { reply: () => toJson(process.pid) },
  sleep: {
    async reply(input, { signal }) {
      // Node fires a timer at once if its delay is over this limit.
      await setTimeout(readInteger(input, "ms", 2 ** 31 - 1), null, { signal });
      return toJson(process.pid);
    },
  },
  count: {
    *stream(input) {
      const to = readInteger(input, "to");
      for (let n = 1; n <= to; n++) yield toJson(n);
    },
  },
  ask: {
    reply(input, { callback }) {
      const pair = fromJson(input);
      if (!Array.isArray(pair) || pair.length !== 2 || typeof pair[0] !== "string") throw invalidInput("[name, value]");
      return callback(pair[0], toJson(pair[1]));
    },
  },
  dependencies: { reply: () => readFile(String(process.env.BULKHEAD_DEPENDENCIES)) },

  // Faults, for watching the supervisor at work. It detects `hang` because pongs report an overdue call, and
  // `spin` because no pong arrives.
  hang: { reply: () => new Promise(() => {}) },
  spin: {
    reply() {
      for (;;);
    },
  },
  exit: { reply: (input) => process.exit(readInteger(input, "code", 255)) },
  alloc: {
    reply(input) {
      const mib = readInteger(input, "mib");
      // The buffers are filled with ones, because pages of zeros would not become resident.
      for (let count = 0; count < mib; count++) allocations.push(Buffer.alloc(2 ** 20, 1));
      return toJson(process.pid);
    },
  },
});
