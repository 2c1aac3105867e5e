// A client of a daemon, in Node. HOME is the daemon's home. After `npm ci --omit=dev`:
//
//   node client.js HOME --create . node
//   node client.js HOME node count '{"to": 3}'
//   node client.js HOME node ask '["nested", {"name": "Ada"}]'

import { once } from "node:events";
import { resolve } from "node:path";
import { Client, credentials } from "@grpc/grpc-js";
import { CallError, fromJson, NO_SIZE_LIMITS, service, toJson, toWireError } from "./protocol.js";

/** @import {ServiceError} from "@grpc/grpc-js" */
/** @import {Call, Callback, CallbackResult, CalleeFrame} from "./protocol.js" */
/** @typedef {Map<string, (callback: Callback) => Buffer | Promise<Buffer>>} Functions */

/** @type {Record<number, string>} The kind that each gRPC status code stands for, as in errors.proto. */
const KINDS = {
  1: "CANCELLED",
  2: "PLUGIN_ERROR",
  3: "INVALID",
  4: "TIMEOUT",
  5: "NOT_FOUND",
  6: "ALREADY_EXISTS",
  7: "DENIED",
  8: "TOO_LARGE",
  9: "LOAD_FAILED",
  10: "CRASHED",
  14: "UNAVAILABLE",
};

/** @param {ServiceError} status */
const fromStatus = ({ code, details }) => new CallError(`ERROR_KIND_${KINDS[code] ?? "INTERNAL"}`, details);

/**
 * @param {Client} daemon
 * @param {string} module
 * @param {string} id
 * @returns {Promise<{state: string}>}
 */
function create(daemon, module, id) {
  const { path, requestSerialize, responseDeserialize } = service("Supervisor").Create;
  // The daemon has another working folder, so it is told where a relative path starts.
  const request = { module, id, folder: Buffer.from(process.cwd()) };
  return new Promise((succeed, fail) => {
    daemon.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, (error, status) => {
      if (error) fail(fromStatus(error));
      else succeed(status);
    });
  });
}

/**
 * Yields the reply, or each item of a stream. A call that streams or takes callbacks needs an exchange of its own.
 *
 * @param {Client} daemon
 * @param {Call} request
 * @param {Functions} functions
 * @returns {AsyncGenerator<Buffer>}
 */
async function* call(daemon, request, functions) {
  const { path, requestSerialize, responseDeserialize } = service("Calls").Exchange;
  const exchange = daemon.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
  const id = "1";
  let hasEnded = false;
  exchange.write({ id, call: { ...request, accept_callbacks: true } });
  try {
    for await (const frame of /** @type {AsyncIterable<CalleeFrame>} */ (exchange)) {
      const { reply, item, end, error, callback } = frame;
      if (callback) {
        // This is not awaited, because more callbacks, or the last frame, may arrive while the function runs.
        runCallback(callback, functions).then((result) => {
          if (!hasEnded) exchange.write({ id, result });
        });
      }
      if (reply || end || error) {
        hasEnded = true;
        exchange.end();
      }
      if (error) throw new CallError(error.kind, error.message);
      const output = reply ?? item;
      if (output) yield output;
    }
  } catch (error) {
    throw error instanceof CallError ? error : fromStatus(/** @type {ServiceError} */ (error));
  } finally {
    if (!hasEnded) exchange.cancel();
  }
  if (!hasEnded) throw new CallError("ERROR_KIND_UNAVAILABLE", "the exchange ended before the call did");
}

/**
 * @param {Callback} callback
 * @param {Functions} functions
 * @returns {Promise<CallbackResult>}
 */
async function runCallback(callback, functions) {
  const { number, name } = callback;
  try {
    const run = functions.get(name);
    if (!run) throw new CallError("ERROR_KIND_NOT_FOUND", `the client has no function ${name}`);
    return { number, reply: await run(callback) };
  } catch (error) {
    return { number, error: toWireError(error) };
  }
}

/**
 * The functions that a plugin can call back.
 *
 * @param {Client} daemon
 * @param {string} container
 * @returns {Functions}
 */
function callbackFunctions(daemon, container) {
  /** @param {Callback} callback */
  function upper({ input }) {
    const text = fromJson(input);
    if (typeof text !== "string") throw new CallError("ERROR_KIND_INVALID", "upper takes a string");
    return toJson(text.toUpperCase());
  }

  /** @param {Callback} callback */
  async function nested({ input, timeout_micros, within }) {
    // Without `within`, this call could wait for a new process that waits for the outer call to end.
    const request = { container, action: "greet", input, timeout_micros, within };
    const outputs = [];
    for await (const output of call(daemon, request, new Map())) outputs.push(output);
    return outputs[0];
  }

  return new Map(Object.entries({ upper, nested }));
}

const [home, ...args] = process.argv.slice(2);
const creating = args[0] === "--create";
const allowedCounts = creating ? [3] : [2, 3];
if (!allowedCounts.includes(args.length)) {
  console.error("usage: node client.js HOME ID ACTION [JSON]\n       node client.js HOME --create MODULE ID");
  process.exit(2);
}

const daemon = new Client(`unix:${resolve(home, "bulkhead.sock")}`, credentials.createInsecure(), NO_SIZE_LIMITS);
try {
  if (creating) {
    const [, module, id] = args;
    const status = await create(daemon, module, id);
    console.log(status.state);
  } else {
    const [container, action, json = ""] = args;
    const request = { container, action, input: Buffer.from(json), accept_stream: true };
    for await (const output of call(daemon, request, callbackFunctions(daemon, container))) {
      const hasRoom = process.stdout.write(Buffer.concat([output, Buffer.from("\n")]));
      // Waiting here applies back-pressure, so a slow reader slows the plugin down.
      if (!hasRoom) await once(process.stdout, "drain");
    }
  }
} catch (error) {
  // Any other error arose in this program, such as from a closed pipe, and has no kind.
  console.error(error instanceof CallError ? `${error.kind}: ${error.message}` : String(error));
  process.exitCode = 1;
} finally {
  daemon.close();
}
