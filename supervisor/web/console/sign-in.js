// The page that asks for the token. It replaces the whole document, because nothing else can be shown without one.

import { h, setChildren } from "./dom.js";
import { button, errorNote, form, labelled, resultArea } from "./widgets.js";

/** Printable ASCII with no spaces, as the gateway requires of a token. */
const TOKEN_PATTERN = /^[!-~]+$/;

/**
 * @param {(token: string) => Promise<void>} signIn
 * @param {unknown} [reason] Why the last token no longer works.
 */
export function showSignIn(signIn, reason) {
  const tokenInput = h("input", { type: "password", autocomplete: "off", spellcheck: "false" });
  const result = resultArea();
  if (reason) setChildren(result, errorNote(reason));

  const submitButton = button("Sign in", async () => {
    const token = tokenInput.value.trim();
    if (TOKEN_PATTERN.test(token)) {
      await signIn(token).catch((error) => setChildren(result, errorNote(error)));
    } else {
      setChildren(result, errorNote("Paste the token, which is one word of ASCII characters."));
    }
    tokenInput.select();
  });

  const title = h("h1", { class: "brand" }, h("img", { src: "console/icon.svg", alt: "" }), "Bulkhead");
  const help = h(
    "p",
    { class: "hint" },
    "It is the file ",
    h("code", {}, "http-token"),
    " in the daemon's home. The one in ",
    h("code", {}, "http-read-token"),
    " shows everything and changes nothing.",
  );
  const signInForm = form(submitButton, labelled("Token", tokenInput), help, submitButton, result);
  setChildren(document.body, h("main", { class: "sign-in card" }, title, signInForm));
  document.title = "Sign in · Bulkhead";
  tokenInput.focus();
}
