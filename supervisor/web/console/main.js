// The console's entry point: signs in and out, draws the header, and shows the view that the URL's fragment names.
//
// The console is plain modules with no build step. A view is a function that returns elements. It is given an
// `AbortSignal` that is aborted when the user leaves it, which ends all of its requests and listeners.

import { ApiError, get, session, storeToken } from "./api.js";
import { componentsView } from "./components.js";
import { containerView } from "./container.js";
import { h, renderIfChanged, setChildren } from "./dom.js";
import { eventList } from "./events.js";
import { live, poll, subscribe } from "./live.js";
import { overview } from "./overview.js";
import { showSignIn } from "./sign-in.js";
import { themeButton } from "./theme.js";
import { button, errorNote, placeholder } from "./widgets.js";

const MAX_EVENT_ROWS = 500;

/**
 * The views, by the first segment of the fragment. Each is given the remaining segments.
 * @type {Map<string, (signal: AbortSignal, ...segments: string[]) => HTMLElement[]>}
 */
const VIEWS = new Map([
  ["containers", (signal, id) => (id ? containerView(signal, id) : overview(signal))],
  ["components", componentsView],
  ["events", eventsView],
]);

/** @param {AbortSignal} signal */
function eventsView(signal) {
  return [h("h1", {}, "Events"), h("div", { class: "card" }, eventList(signal, MAX_EVENT_ROWS))];
}

function notFoundView() {
  return [h("h1", {}, "No such page"), placeholder("Choose a view above.")];
}

/**
 * Shows the console if the gateway accepts the token, and throws otherwise.
 * @param {string} token
 */
async function signIn(token) {
  session.token = token;
  try {
    const access = await get("access");
    session.readOnly = access.read_only;
  } catch (error) {
    const isWrongToken = error instanceof ApiError && error.kind === "denied";
    throw isWrongToken ? new Error("This is not one of the daemon's tokens.") : error;
  }
  storeToken(token);

  const sessionLifetime = new AbortController();
  /** @param {string} [reason] */
  function signOut(reason) {
    sessionLifetime.abort();
    session.onUnauthorized = () => {};
    storeToken("");
    showSignIn(signIn, reason);
  }
  session.onUnauthorized = () => signOut("The daemon no longer takes that token. Sign in again.");
  poll(sessionLifetime.signal);
  showConsole(sessionLifetime.signal, () => signOut());
}

/**
 * @param {AbortSignal} signal
 * @param {() => void} signOut
 */
function showConsole(signal, signOut) {
  const links = [...VIEWS.keys()].map((name) => h("a", { href: `#/${name}` }, name[0].toUpperCase() + name.slice(1)));
  const banner = h("div", { class: "banner", role: "alert" });
  const main = h("main", { tabindex: -1 });
  setChildren(document.body, pageHeader(links, main, signOut), banner, main);

  subscribe(signal, () => {
    const { error } = live;
    main.classList.toggle("stale", Boolean(error));
    renderIfChanged(banner, error?.message ?? "", () => [
      error && errorNote(`What is shown is out of date: ${error.message}. Trying again…`),
    ]);
  });

  let viewLifetime = new AbortController();
  function showCurrentView() {
    viewLifetime.abort();
    viewLifetime = new AbortController();
    const [name, ...segments] = fragmentSegments();
    const view = VIEWS.get(name) ?? notFoundView;
    for (const link of links) link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
    setChildren(main, ...view(AbortSignal.any([signal, viewLifetime.signal]), ...segments));
    document.title = `${main.querySelector("h1")?.textContent} · Bulkhead`;
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  addEventListener("hashchange", showCurrentView, { signal });
  showCurrentView();
}

/**
 * @param {HTMLElement[]} links
 * @param {HTMLElement} main
 * @param {() => void} signOut
 */
function pageHeader(links, main, signOut) {
  const skipButton = button("Skip to the content", () => main.focus());
  skipButton.className = "skip";
  return h(
    "header",
    {},
    skipButton,
    h("span", { class: "brand" }, h("img", { src: "console/icon.svg", alt: "" }), "Bulkhead"),
    h("nav", { "aria-label": "Views" }, ...links, h("a", { href: "docs/" }, "API")),
    session.readOnly && h("span", { class: "badge warn" }, "read only"),
    themeButton,
    button("Sign out", signOut),
  );
}

/** Returns the decoded segments after `#/`. A fragment that cannot be decoded names no view. */
function fragmentSegments() {
  const fragment = location.hash.slice("#/".length) || "containers";
  try {
    return fragment.split("/").map(decodeURIComponent);
  } catch {
    return [""];
  }
}

if (session.token) signIn(session.token).catch((error) => showSignIn(signIn, error));
else showSignIn(signIn);
