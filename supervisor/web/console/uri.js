// Writes a component's configuration as a URI for `bulkhead run`.
//
// The URI is meant to be pasted into a shell. So it can stand between single quotes, and it has a reference to an
// environment variable in the place of each secret.

/**
 * @param {Family} family
 * @param {Component} component
 * @param {import("./fields.js").Entry[]} entries
 */
export function componentUri(family, component, entries) {
  const pairs = [`__version=${component.version}`];
  for (const { key, value, isSecret } of entries) {
    const text = isSecret ? variableReference([family.name, component.name, key]) : encode(value);
    pairs.push(`${encode(key)}=${text}`);
  }
  return `${encode(family.name)}://${encode(component.name)}?${pairs.join("&")}`;
}

/**
 * Percent-encodes text, single quotes included, but leaves `/`, `:`, `[` and `]` readable.
 * @param {string} text
 */
function encode(text) {
  const encoded = encodeURIComponent(text).replaceAll("'", "%27");
  return encoded.replace(/%(2F|3A|5B|5D)/g, decodeURIComponent);
}

/**
 * Returns, for example, `${env.SQL_READ_URL}`.
 * @param {string[]} names
 */
function variableReference(names) {
  const upperCase = names.join("_").toUpperCase();
  const variable = upperCase.replace(/[^A-Z0-9]+/g, "_");
  return `\${env.${variable}}`;
}
