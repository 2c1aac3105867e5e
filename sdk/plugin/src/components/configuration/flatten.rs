//! Converts nested JSON, flat keys, or a mixture of the two to a [`FlatMap`].
//!
//! The schema is needed because JSON writes a struct and a map alike, while their flat keys differ.

use super::keys::{FlatMap, to_text};
use super::schema::{Node, Shape};
use crate::{Error, Result, redaction};
use serde_json::Value;

/// A prefix that any key may have. It is removed, unless the configuration has an option of this name.
const OPTIONAL_PREFIX: &str = "configuration";

pub fn flatten(given: &Value, schema: Node) -> Result<FlatMap> {
    let mut flat = FlatMap::new();
    let options = match given {
        Value::Object(options) => options,
        Value::Null => return Ok(flat),
        _ => return Err(Error::invalid("a configuration must be a JSON object")),
    };
    let prefix_is_an_option = schema.find(OPTIONAL_PREFIX).is_some();
    for (key, value) in options {
        let path = if prefix_is_an_option { key } else { strip_optional_prefix(key) };
        insert(&mut flat, path.to_owned(), value, schema);
    }
    Ok(flat)
}

fn strip_optional_prefix(key: &str) -> &str {
    match key.strip_prefix(OPTIONAL_PREFIX) {
        Some(rest) if rest.is_empty() || rest.starts_with('.') => rest.trim_start_matches('.'),
        _ => key,
    }
}

/// Inserts `value`, and everything in it, at `path`. `schema` is that of the whole configuration.
fn insert(flat: &mut FlatMap, path: String, value: &Value, schema: Node) {
    let node = schema.find(&path);
    match (value, node.map(Node::shape)) {
        (Value::Null, _) => {}
        (Value::Object(entries), Some(Shape::Map(_))) => {
            flat.insert(format!("{path}.key[length]"), entries.len().to_string());
            for (index, (key, value)) in entries.iter().enumerate() {
                flat.insert(format!("{path}.key[{index}]"), key.clone());
                insert(flat, format!("{path}.value[{index}]"), value, schema);
            }
        }
        (_, Some(Shape::Json)) if !value.is_string() => {
            flat.insert(path, value.to_string());
        }
        (Value::Object(fields), _) => {
            for (name, value) in fields {
                let field_path = if path.is_empty() { name.clone() } else { format!("{path}.{name}") };
                insert(flat, field_path, value, schema);
            }
        }
        (Value::Array(items), _) => {
            flat.insert(format!("{path}[length]"), items.len().to_string());
            for (index, item) in items.iter().enumerate() {
                insert(flat, format!("{path}[{index}]"), item, schema);
            }
        }
        (scalar, _) => {
            let text = to_text(scalar);
            // Register it now: a migration or a validation error could quote it before it is read as a `Secret`.
            if node.is_some_and(Node::is_secret) {
                redaction::register(&text);
            }
            flat.insert(path, text);
        }
    }
}
