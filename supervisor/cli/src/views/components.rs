//! The listing of `bulkhead components`: each component, with a table of its options.
//!
//! Options are read from the component's JSON Schema. A plugin supplies that schema, so any part of it may be missing
//! or have the wrong type. Indexing a `Value` then gives `null`, which is treated as absent.

use super::format::{NONE, table};
use bulkhead_jobs::{ComponentInfo, DEFAULT, Offered};
use serde_json::Value;

/// An option's path, type, default and description.
type OptionRow = [String; 4];

pub fn listing(families: &[Offered]) -> String {
    let mut paragraphs = Vec::new();
    for offered in families {
        paragraphs.extend(offered.family.components.iter().map(|info| component(offered, info)));
    }
    if paragraphs.is_empty() {
        return "No container has components. `bulkhead create dev.bulkhead:csv:1.0.0` adds some.".to_owned();
    }
    paragraphs.join("\n\n")
}

fn component(offered: &Offered, info: &ComponentInfo) -> String {
    let mut lines = vec![heading(offered, info)];
    if let Some(description) = info.schema["description"].as_str() {
        lines.push(format!("  {}", description.replace('\n', " ")));
    }

    let rows = option_rows("", &info.schema);
    if !rows.is_empty() {
        let options = table(["OPTION", "TYPE", "DEFAULT", ""], rows);
        lines.extend(options.lines().map(|line| format!("  {line}")));
    }
    lines.join("\n")
}

fn heading(offered: &Offered, info: &ComponentInfo) -> String {
    let kind = format!("{:?}", info.kind).to_lowercase();
    let mut branches = String::new();
    for (side, names) in [("inputs", &info.inputs), ("outputs", &info.outputs)] {
        if names.iter().any(|name| name != DEFAULT) {
            branches += &format!(", {side} {}", names.join(" "));
        }
    }
    format!(
        "{}://{} ({kind}, version {}{branches}, in container {})",
        offered.family.name, info.name, info.version, offered.container
    )
}

/// One row for each option of an object's schema. Nested objects are flattened into dotted paths.
fn option_rows(prefix: &str, schema: &Value) -> Vec<OptionRow> {
    let mut rows = Vec::new();
    for (name, property) in properties_in_layout_order(schema) {
        // The schema of an optional value is `anyOf: [SCHEMA, null]`.
        let value_schema = if property["anyOf"][0].is_object() { &property["anyOf"][0] } else { property };
        let path = format!("{prefix}{name}");

        if value_schema["properties"].is_object() {
            rows.extend(option_rows(&format!("{path}."), value_schema));
        } else if value_schema["items"]["properties"].is_object() {
            rows.extend(option_rows(&format!("{path}[N]."), &value_schema["items"]));
        } else {
            let (suffix, element_schema) = element_of(value_schema);
            let is_required = as_slice(&schema["required"]).iter().any(|required| required == name);
            let default = if is_required { "required".to_owned() } else { default_value(property) };
            rows.push([path + suffix, type_name(element_schema), default, description(property)]);
        }
    }
    rows
}

/// The properties in the order of `x-layout`, followed by those that it does not mention.
fn properties_in_layout_order(schema: &Value) -> Vec<(&String, &Value)> {
    let layout: Vec<&Value> = as_slice(&schema["x-layout"]).iter().flat_map(as_slice).collect();
    let mut properties: Vec<_> = schema["properties"].as_object().into_iter().flatten().collect();
    properties.sort_by_key(|(name, _)| layout.iter().position(|entry| *entry == *name).unwrap_or(usize::MAX));
    properties
}

/// For an array or a map, the suffix that addresses one element, and the element's schema. Otherwise no suffix, and
/// the schema itself.
fn element_of(schema: &Value) -> (&'static str, &Value) {
    if schema["items"].is_object() {
        ("[N]", &schema["items"])
    } else if schema["additionalProperties"].is_object() {
        (".NAME", &schema["additionalProperties"])
    } else {
        ("", schema)
    }
}

fn default_value(property: &Value) -> String {
    match &property["default"] {
        value @ (Value::Bool(_) | Value::Number(_) | Value::String(_)) => unquoted(value),
        _ => NONE.to_owned(),
    }
}

/// The description on one line, followed by the conditions under which the option applies.
fn description(property: &Value) -> String {
    let mut description = property["description"].as_str().unwrap_or_default().replace('\n', " ");
    for (other_option, values) in property["x-active-if"].as_object().into_iter().flatten() {
        let values: Vec<_> = as_slice(values).iter().map(unquoted).collect();
        description += &format!(" Only if {other_option} is {}.", values.join(" or "));
    }
    description
}

fn type_name(schema: &Value) -> String {
    let choices = allowed_values(schema);
    if !choices.is_empty() {
        return choices.join("|");
    }
    if schema["writeOnly"] == true {
        return "secret".to_owned();
    }
    // The type of an optional value is a list, such as `["string", "null"]`.
    let name = schema["type"].as_str().or(schema["type"][0].as_str());
    name.unwrap_or("JSON").to_owned()
}

/// The values that a schema or its `oneOf` variants list in `enum` or `const`, without `null`.
fn allowed_values(schema: &Value) -> Vec<String> {
    let mut values = Vec::new();
    for variant in as_slice(&schema["oneOf"]).iter().chain([schema]) {
        values.extend(as_slice(&variant["enum"]));
        values.push(&variant["const"]);
    }
    values.into_iter().filter(|value| !value.is_null()).map(unquoted).collect()
}

/// The items of an array. Any other value has none.
fn as_slice(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// A value as JSON, except that a string has no quotes.
fn unquoted(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}
