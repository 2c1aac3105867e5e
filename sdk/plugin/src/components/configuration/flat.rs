//! JSON, a flat map, or a mixture of the two, as a flat map.

use super::FlatMap;
use super::schema::{Node, Shape};
use crate::{Error, Result, redaction};
use serde_json::Value;

const ROOT: &str = "configuration";

pub fn flatten(given: &Value, schema: Node) -> Result<FlatMap> {
    let mut flat = FlatMap::new();
    if !given.is_object() && !given.is_null() {
        return Err(Error::invalid("a configuration must be a JSON object"));
    }
    let is_an_option = schema.at(ROOT).is_some();
    for (key, value) in given.as_object().into_iter().flatten() {
        let key = match key.strip_prefix(ROOT).filter(|_| !is_an_option) {
            Some(rest) if rest.is_empty() || rest.starts_with('.') => rest.trim_start_matches('.'),
            _ => key,
        };
        add(&mut flat, key.to_owned(), value, schema);
    }
    Ok(flat)
}

fn add(flat: &mut FlatMap, path: String, value: &Value, schema: Node) {
    let node = schema.at(&path);
    match (value, node.map(Node::shape)) {
        (Value::Null, _) => {}
        (Value::Object(entries), Some(Shape::Map(_))) => {
            flat.insert(format!("{path}.key[length]"), entries.len().to_string());
            for (place, (key, value)) in entries.iter().enumerate() {
                flat.insert(format!("{path}.key[{place}]"), key.clone());
                add(flat, format!("{path}.value[{place}]"), value, schema);
            }
        }
        (_, Some(Shape::Free)) if !value.is_string() => _ = flat.insert(path, value.to_string()),
        (Value::Object(fields), _) => {
            fields.iter().for_each(|(name, value)| {
                add(flat, if path.is_empty() { name.clone() } else { format!("{path}.{name}") }, value, schema)
            });
        }
        (Value::Array(items), _) => {
            flat.insert(format!("{path}[length]"), items.len().to_string());
            items.iter().enumerate().for_each(|(place, item)| add(flat, format!("{path}[{place}]"), item, schema));
        }
        (scalar, _) => {
            let text = scalar.as_str().map_or_else(|| scalar.to_string(), str::to_owned);
            // Now, as a migration or a mistake could come before it is read as a `Secret`.
            if node.is_some_and(Node::is_secret) {
                redaction::hide(&text);
            }
            flat.insert(path, text);
        }
    }
}
