// Interprets the JSON Schema of a configuration, by the same rules that the SDK validates it with.
//
// A schema comes from a plugin and can hold anything, so a keyword of the wrong type is treated as absent.

/** @param {unknown} value */
function isObject(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * @param {unknown} value
 * @returns {any[]}
 */
function arrayOrEmpty(value) {
  return Array.isArray(value) ? value : [];
}

/**
 * Returns a value as the text that it has under a flat key.
 * @param {unknown} value
 */
export function toFlatValue(value) {
  return typeof value === "string" ? value : JSON.stringify(value);
}

/**
 * An optional value has the schema `anyOf: [inner, {type: "null"}]`. This merges `inner` with the keywords around it,
 * and returns any other schema unchanged.
 * @param {Schema} schema
 * @returns {Schema}
 */
export function unwrapOptional(schema) {
  if (!isObject(schema)) return {};
  const [inner, second, third] = arrayOrEmpty(schema.anyOf);
  const isOptional = second?.type === "null" && !third;
  return isOptional ? { ...inner, ...schema, anyOf: undefined } : schema;
}

/**
 * Returns the values of an enum whose variants hold no data, or null for any other schema.
 * @param {Schema} schema
 */
export function enumValues(schema) {
  const variants = listedValues(schema).length ? [schema] : arrayOrEmpty(schema.oneOf);
  const valuesByVariant = variants.map(listedValues);
  const isEnum = variants.length > 0 && valuesByVariant.every((values) => values.length > 0);
  if (!isEnum) return null;
  const values = valuesByVariant.flat().filter((value) => value !== null);
  return values.map(toFlatValue);
}

/**
 * Returns the values of a schema's own `const` or `enum`.
 * @param {Schema} schema
 */
function listedValues(schema) {
  return schema?.const !== undefined ? [schema.const] : arrayOrEmpty(schema?.enum);
}

/**
 * Returns `struct`, `map`, `list`, a scalar's JSON type, or `json` for anything that the user must enter as JSON.
 * @param {Schema} schema
 * @returns {string}
 */
export function optionKind(schema) {
  const type = [schema.type].flat().find((type) => type !== "null");
  if (type === "object" && isObject(schema.properties)) return schema.oneOf ? "json" : "struct";
  if (type === "object" && isObject(schema.additionalProperties)) return "map";
  if (type === "array" && isObject(schema.items)) return "list";
  if (["string", "integer", "number", "boolean"].includes(type)) return type;
  return enumValues(schema) ? "string" : "json";
}

/**
 * @param {Schema} struct
 * @param {string} name
 */
export function isRequired(struct, name) {
  return arrayOrEmpty(struct.required).includes(name);
}

/**
 * Returns the names of a struct's options, row by row. Each appears once, whatever `x-layout` leaves out or repeats.
 * @param {Schema} struct
 * @returns {string[][]}
 */
export function layoutRows(struct) {
  const unplaced = new Set(Object.keys(struct.properties));
  const rows = [];
  for (const declaredRow of arrayOrEmpty(struct["x-layout"])) {
    const row = [];
    for (const name of arrayOrEmpty(declaredRow)) {
      if (!unplaced.has(name)) continue;
      unplaced.delete(name);
      row.push(name);
    }
    if (row.length) rows.push(row);
  }
  for (const name of unplaced) rows.push([name]);
  return rows;
}

/**
 * Returns whether all of an option's `x-active-if` conditions hold. In a condition, an inactive option counts as null.
 * @param {Schema} struct
 * @param {string} name
 * @param {(name: string) => unknown} valueOf
 * @param {Map<string, boolean>} cache
 * @returns {boolean}
 */
export function isActive(struct, name, valueOf, cache = new Map()) {
  const cached = cache.get(name);
  if (cached !== undefined) return cached;
  // This ends the recursion if the conditions form a cycle.
  cache.set(name, false);

  const keyword = unwrapOptional(struct.properties[name])["x-active-if"];
  const conditions = isObject(keyword) ? Object.entries(keyword) : [];
  const allHold = conditions.every(([otherName, accepted]) => {
    const value = isActive(struct, otherName, valueOf, cache) ? (valueOf(otherName) ?? null) : null;
    return [accepted].flat().some((candidate) => isSameValue(candidate, value));
  });
  cache.set(name, allHold);
  return allHold;
}

/**
 * Compares as text, because that is what the controls hold. Null equals only null.
 * @param {unknown} first
 * @param {unknown} second
 */
function isSameValue(first, second) {
  if (first === null || second === null) return first === second;
  return toFlatValue(first) === toFlatValue(second);
}
