// What the plugin and the client share: the services, the types of their frames, and errors.
// The .proto files are loaded at run time, so the example needs no code generation.

import { fileURLToPath } from "node:url";
import { loadSync } from "@grpc/proto-loader";

/**
 * A frame has its id and exactly one other field.
 *
 * @typedef {{kind: string, message: string}} WireError
 * @typedef {{container?: string, action: string, input: Buffer, timeout_micros?: string,
 *   accept_stream?: boolean, accept_callbacks?: boolean, within?: Buffer}} Call
 * @typedef {{number: string, name: string, input: Buffer, timeout_micros?: string, within?: Buffer}} Callback
 * @typedef {{number: string, reply?: Buffer, error?: WireError}} CallbackResult
 * @typedef {{running: number, overdue_micros: number, overdue_action: string}} Pong
 * @typedef {{id: string, call?: Call, cancel?: {}, ping?: {}, result?: CallbackResult}} CallerFrame
 * @typedef {{id: string, reply?: Buffer, error?: WireError, opened?: {}, item?: Buffer, end?: {},
 *   pong?: Pong, callback?: Callback}} CalleeFrame
 */

const definitions = loadSync("bulkhead/v1/supervisor.proto", {
  includeDirs: [fileURLToPath(new URL("proto", import.meta.url))],
  keepCase: true,
  // Ids have 64 bits, which a number cannot hold.
  longs: String,
  enums: String,
  // An empty input is absent on the wire, and should still arrive as a Buffer.
  defaults: true,
});

/** @param {"Calls" | "Plugin" | "Supervisor"} name */
export const service = (name) =>
  /** @type {import("@grpc/grpc-js").ServiceDefinition} */ (definitions[`bulkhead.v1.${name}`]);

/** The supervisor enforces `max_payload`; gRPC's own limit of 4 MiB would end the whole exchange. */
export const NO_SIZE_LIMITS = { "grpc.max_receive_message_length": -1, "grpc.max_send_message_length": -1 };

export class CallError extends Error {
  /**
   * @param {string} kind An `ErrorKind` of errors.proto, such as `ERROR_KIND_INVALID`.
   * @param {string} message
   */
  constructor(kind, message) {
    super(message);
    this.kind = kind;
  }
}

/**
 * @param {unknown} error Anything that was thrown.
 * @returns {WireError}
 */
export const toWireError = (error) => ({
  kind: error instanceof CallError ? error.kind : "ERROR_KIND_PLUGIN_ERROR",
  message: error instanceof Error ? error.message : String(error),
});

/** @param {unknown} value */
export const toJson = (value) => Buffer.from(JSON.stringify(value));

/**
 * @param {Buffer} input
 * @returns {unknown}
 */
export function fromJson(input) {
  try {
    return JSON.parse(input.toString());
  } catch (error) {
    throw new CallError("ERROR_KIND_INVALID", `the input is not JSON: ${toWireError(error).message}`);
  }
}
