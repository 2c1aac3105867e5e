// Sends requests to the gateway.
//
// The token is kept in `sessionStorage`, so only this tab has it. It is never put in a cookie, which the browser would
// send by itself, or in a URL.

const TOKEN_STORAGE_KEY = "bulkhead-token";

export const session = {
  token: sessionStorage.getItem(TOKEN_STORAGE_KEY) ?? "",
  readOnly: true,
  /** @type {() => void} Called when the gateway rejects the token. */
  onUnauthorized: () => {},
};

/**
 * Sets the token, and keeps it across reloads of the page. An empty one removes it.
 * @param {string} token
 */
export function storeToken(token) {
  session.token = token;
  if (token) sessionStorage.setItem(TOKEN_STORAGE_KEY, token);
  else sessionStorage.removeItem(TOKEN_STORAGE_KEY);
}

/** An error with one of the API's kinds, such as `not_found`. */
export class ApiError extends Error {
  /** @param {{kind: string, message: string}} error */
  constructor({ kind, message }) {
    super(message);
    this.kind = kind;
  }
}

/** @param {string} message */
function unavailable(message) {
  return new ApiError({ kind: "unavailable", message });
}

/**
 * A template tag that escapes each value as one segment of a path.
 * @param {TemplateStringsArray} parts
 * @param {string[]} values
 */
export function path(parts, ...values) {
  // A browser resolves these two segments even if they are escaped.
  const dots = values.find((value) => value === "." || value === "..");
  if (dots) throw new ApiError({ kind: "invalid", message: `a browser cannot ask for something named "${dots}"` });
  return String.raw(parts, ...values.map(encodeURIComponent));
}

/**
 * Sends a request with the token, and throws unless it succeeds.
 * @param {string} route The path after `/api/v1/`.
 * @param {RequestInit} options
 */
export async function send(route, options = {}) {
  const headers = { ...options.headers, Authorization: `Bearer ${session.token}` };
  const response = await fetch(`api/v1/${route}`, { ...options, headers }).catch((error) => {
    if (error.name === "AbortError") throw error;
    throw unavailable("the daemon does not answer; check that it is running");
  });
  if (response.ok) return response;

  if (response.status === 401) session.onUnauthorized();
  const body = await response.json().catch(() => null);
  // An error from a proxy does not have the gateway's JSON body.
  if (body?.error == null) throw unavailable(`the answer has the status ${response.status}`);
  throw new ApiError(body.error);
}

/**
 * @param {string} route
 * @param {AbortSignal} [signal]
 */
export async function get(route, signal) {
  const response = await send(route, { signal });
  return response.json();
}

/**
 * @param {string} route
 * @param {AbortSignal} signal Frees the connection when the user leaves the view. The daemon still completes a change.
 * @param {unknown} body
 */
export async function post(route, signal, body = {}) {
  const response = await send(route, { method: "POST", body: JSON.stringify(body), signal });
  return response.status === 204 ? null : response.json();
}

/**
 * Yields a response's server-sent events, in the batches in which they arrive. It throws if the stream fails or is
 * truncated. `EventSource` is not used because it cannot send the `Authorization` header.
 * @param {Response} response
 * @returns {AsyncGenerator<{name: string, data: string}[]>}
 */
export async function* readEvents(response) {
  const body = /** @type {ReadableStream} */ (response.body);
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let incompleteBlock = "";
  try {
    while (true) {
      const chunk = await reader.read();
      if (chunk.done) throw unavailable("the connection was lost before the end");

      const blocks = (incompleteBlock + chunk.value).split("\n\n");
      incompleteBlock = blocks.pop() ?? "";
      // A block that begins with a colon is a keep-alive comment.
      const events = blocks.filter((block) => !block.startsWith(":")).map(parseEvent);
      const hasEnded = ["end", "error"].includes(events.at(-1)?.name ?? "");
      const finalEvent = hasEnded ? events.pop() : null;

      yield events;
      if (finalEvent?.name === "error") throw new ApiError(JSON.parse(finalEvent.data).error);
      if (hasEnded) return;
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}

/** @param {string} block */
function parseEvent(block) {
  const lines = block.split("\n");
  /** @param {string} prefix */
  function fieldValue(prefix) {
    const matching = lines.filter((line) => line.startsWith(prefix));
    return matching.map((line) => line.slice(prefix.length)).join("\n");
  }
  return { name: fieldValue("event: "), data: fieldValue("data: ") };
}
