// The plugin's side of docs/protocol.md. It knows nothing of any action: see plugin.js for those.

import { Server, ServerCredentials } from "@grpc/grpc-js";
import { CallError, NO_SIZE_LIMITS, service, toWireError } from "./protocol.js";

/** @import {sendUnaryData, ServerDuplexStream, ServerUnaryCall} from "@grpc/grpc-js" */
/** @import {Call, CallbackResult, CalleeFrame, CallerFrame, Pong} from "./protocol.js" */

/**
 * @typedef {object} Context The second argument of a handler.
 * @property {AbortSignal} signal Aborted when the call is cancelled, which also happens at its deadline.
 * @property {(name: string, input: Buffer) => Promise<Buffer>} callback Runs a function of the caller.
 */

/**
 * An action has `reply` if it answers once, or else `stream`.
 *
 * @typedef {{reply: (input: Buffer, context: Context) => Buffer | Promise<Buffer>}} Replying
 * @typedef {{stream: (input: Buffer, context: Context) => Iterable<Buffer> | AsyncIterable<Buffer>}} Streaming
 * @typedef {(Replying | Streaming) & {idempotent?: boolean}} Action
 * @typedef {ServerDuplexStream<CallerFrame, CalleeFrame>} Exchange
 */

const MAX_UNANSWERED_CALLBACKS = 64;

/** @type {Set<ActiveCall>} The calls of all exchanges, since a pong reports on the whole process. */
const running = new Set();
let maxPayload = Infinity;

/** One call, from its arrival until its handler has ended. */
class ActiveCall {
  #abort = new AbortController();
  /** @type {Set<(reason: unknown) => void>} For each wait for the caller, the function that interrupts it. */
  #pendingWaits = new Set();
  /** @type {Map<string, (result: CallbackResult) => void>} Receives the result of each sent callback, by number. */
  #unansweredCallbacks = new Map();
  /** @type {(() => void)[]} Functions that send the callbacks which were held back by the limit. */
  #queuedCallbacks = [];
  #lastCallbackNumber = 0;
  #streaming = false;
  /** When the time-out began to run. For a stream, it begins again after each wait for the caller. */
  #timeoutStart = performance.now();

  /**
   * @param {Exchange} exchange
   * @param {string} id
   * @param {Call} call
   */
  constructor(exchange, id, call) {
    this.exchange = exchange;
    this.id = id;
    this.call = call;
  }

  /**
   * @param {Action | undefined} action
   * @returns {Promise<Omit<CalleeFrame, "id">>} The call's last frame.
   */
  async run(action) {
    const { signal } = this.#abort;
    const context = { signal, callback: this.#callback.bind(this) };
    try {
      if (!action) throw new CallError("ERROR_KIND_NOT_FOUND", `there is no action ${this.call.action}`);
      if ("reply" in action) {
        const reply = await action.reply(this.call.input, context);
        return { reply: checkSize(reply) };
      }

      if (!this.call.accept_stream) throw new CallError("ERROR_KIND_INVALID", `${this.call.action} is a stream`);
      this.#streaming = true;
      this.exchange.write({ id: this.id, opened: {} });
      for await (const item of action.stream(this.call.input, context)) {
        // The write completes only within the HTTP/2 window, so a slow reader pauses the handler here.
        await this.#wait((done) => this.exchange.write({ id: this.id, item: checkSize(item) }, done));
      }
      return { end: {} };
    } catch (error) {
      return { error: toWireError(signal.aborted ? signal.reason : error) };
    } finally {
      // No callback may follow the last frame, even one that the handler did not wait for.
      if (this.call.accept_callbacks) this.cancel();
    }
  }

  cancel() {
    this.#abort.abort(new CallError("ERROR_KIND_CANCELLED", "the call was cancelled"));
    this.#queuedCallbacks = [];
    for (const reject of this.#pendingWaits) reject(this.#abort.signal.reason);
  }

  /** @param {CallbackResult} result */
  receiveResult(result) {
    const deliver = this.#unansweredCallbacks.get(result.number);
    if (!deliver) return;
    deliver(result);
    this.#unansweredCallbacks.delete(result.number);

    const sendNext = this.#queuedCallbacks.shift();
    sendNext?.();
  }

  /** How long ago the deadline passed. Negative before the deadline. */
  overdueMicros() {
    if (this.#streaming && this.#pendingWaits.size > 0) return 0;
    const elapsedMicros = Math.floor((performance.now() - this.#timeoutStart) * 1000);
    return elapsedMicros - Number(this.call.timeout_micros);
  }

  /** @type {Context["callback"]} */
  async #callback(name, input) {
    if (!this.call.accept_callbacks) throw new CallError("ERROR_KIND_NOT_FOUND", `the caller has no function ${name}`);
    checkSize(input);
    this.#lastCallbackNumber += 1;
    const number = String(this.#lastCallbackNumber);
    /** @type {CallbackResult} */
    const { reply, error } = await this.#wait((done) => {
      const send = () => {
        this.#unansweredCallbacks.set(number, done);
        this.exchange.write({ id: this.id, callback: { number, name, input } });
      };
      if (this.#unansweredCallbacks.size < MAX_UNANSWERED_CALLBACKS) send();
      else this.#queuedCallbacks.push(send);
    });
    if (error) throw new CallError(error.kind, error.message);
    return reply ?? Buffer.alloc(0);
  }

  /**
   * Waits for the caller, or until the call is cancelled. That time does not count towards a stream's time-out.
   *
   * @template T
   * @param {(done: (value: T) => void) => void} begin
   * @returns {Promise<T>}
   */
  async #wait(begin) {
    this.#abort.signal.throwIfAborted();
    /** @type {(reason: unknown) => void} */
    let interrupt = () => {};
    try {
      return await new Promise((resolve, reject) => {
        interrupt = reject;
        this.#pendingWaits.add(interrupt);
        begin(resolve);
      });
    } finally {
      this.#pendingWaits.delete(interrupt);
      if (this.#streaming) this.#timeoutStart = performance.now();
    }
  }
}

/** @param {Buffer} payload */
function checkSize(payload) {
  if (payload.length <= maxPayload) return payload;
  throw new CallError("ERROR_KIND_TOO_LARGE", `${payload.length} bytes are more than max_payload, ${maxPayload}`);
}

/** @returns {Pong} */
function pong() {
  let mostOverdue = { overdue_micros: 0, overdue_action: "" };
  for (const activeCall of running) {
    const overdue_micros = activeCall.overdueMicros();
    if (overdue_micros > mostOverdue.overdue_micros) {
      mostOverdue = { overdue_micros, overdue_action: activeCall.call.action };
    }
  }
  return { running: running.size, ...mostOverdue };
}

/**
 * @param {Exchange} exchange
 * @param {Map<string, Action>} actions
 */
function serveExchange(exchange, actions) {
  /** @type {Map<string, ActiveCall>} */
  const activeCalls = new Map();
  const endIfDone = () => {
    if (exchange.readableEnded && activeCalls.size === 0) exchange.end();
  };

  exchange.on("data", async (/** @type {CallerFrame} */ { id, call, cancel, ping, result }) => {
    if (ping) exchange.write({ id, pong: pong() });
    else if (cancel) activeCalls.get(id)?.cancel();
    else if (result) activeCalls.get(id)?.receiveResult(result);
    else if (call && !exchange.cancelled) {
      const activeCall = new ActiveCall(exchange, id, call);
      activeCalls.set(id, activeCall);
      running.add(activeCall);
      const lastFrame = await activeCall.run(actions.get(call.action));
      running.delete(activeCall);
      activeCalls.delete(id);
      if (exchange.cancelled) return;
      exchange.write({ id, ...lastFrame });
      endIfDone();
    }
  });
  exchange.on("end", endIfDone);
  exchange.on("cancelled", () => activeCalls.forEach((activeCall) => activeCall.cancel()));
}

/**
 * Serves the actions until the supervisor stops the process.
 *
 * @param {Record<string, Action>} actions
 */
export function serve(actions) {
  const socket = process.env.BULKHEAD_SOCKET;
  if (!socket) throw new Error("BULKHEAD_SOCKET is not set: start this plugin with `bulkhead create`");
  const byName = new Map(Object.entries(actions));

  const server = new Server(NO_SIZE_LIMITS);
  server.addService(service("Plugin"), {
    /**
     * @param {ServerUnaryCall<{max_payload: string}, object>} handshake
     * @param {sendUnaryData<object>} respond
     */
    Handshake({ request }, respond) {
      maxPayload = Number(request.max_payload);
      respond(null, {
        actions: [...byName].map(([name, action]) => ({
          name,
          streaming: "stream" in action,
          idempotent: action.idempotent,
        })),
      });
    },
    // The supervisor has already drained the calls, and expects no reply to Stop.
    Stop: () => process.exit(0),
  });
  server.addService(service("Calls"), {
    Exchange: (/** @type {Exchange} */ exchange) => serveExchange(exchange, byName),
  });
  server.bindAsync(`unix:${socket}`, ServerCredentials.createInsecure(), (error) => {
    if (error) throw error;
  });
}
