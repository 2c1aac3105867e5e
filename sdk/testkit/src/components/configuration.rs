//! Writes a configuration struct as flat keys or as a URI.
//!
//! A test can then build a configuration from the plugin's own types, and still pass it in the form that a user would.

use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_jobs::Node;
use serde::Serialize;
use serde_json::{Map, Value};
use std::collections::BTreeMap;

/// A configuration as flat keys, such as `datastore.url` and `rows[1].name`. A `Secret` is written in plain text.
///
/// Flat keys cannot express null. `None` is left out, so the plugin uses the option's default, and a struct that holds
/// nothing else is left out too. `None` in a list is an error.
pub fn flat_map(configuration: &(impl Serialize + ?Sized)) -> Result<BTreeMap<String, String>> {
    let mut flat = BTreeMap::new();
    match serde_json::to_value(configuration).map_err(invalid_configuration)? {
        Value::Object(options) => {
            for (name, value) in options {
                insert(&mut flat, name, value)?;
            }
        }
        Value::Null => {}
        _ => return Err(invalid_configuration("it must be a struct or a map")),
    }
    Ok(flat)
}

/// A component's address, such as `csv://read`, with a configuration after it.
pub fn uri(component: &str, configuration: &(impl Serialize + ?Sized)) -> Result<String> {
    let options = flat_map(configuration)?;
    let mut node: Node = component.parse()?;
    for (key, value) in options {
        node = node.set(key, value);
    }
    node.to_uri().ok_or_else(|| ErrorKind::Internal.error("a flat map has no URI"))
}

/// Inserts `value`, and everything in it, at `path`.
fn insert(flat: &mut BTreeMap<String, String>, path: String, value: Value) -> Result<()> {
    match value {
        Value::Null if path.ends_with(']') => {
            return Err(invalid_configuration(format!("{path} is null, which flat keys cannot say")));
        }
        Value::Null => {}
        Value::String(text) => {
            flat.insert(path, text);
        }
        Value::Array(items) if items.is_empty() => {
            flat.insert(format!("{path}[length]"), "0".to_owned());
        }
        Value::Array(items) => {
            for (index, item) in items.into_iter().enumerate() {
                insert(flat, format!("{path}[{index}]"), item)?;
            }
        }
        Value::Object(fields) if could_be_struct(&fields) => {
            for (name, value) in fields {
                insert(flat, format!("{path}.{name}"), value)?;
            }
        }
        Value::Object(entries) => {
            let keys: Value = entries.keys().cloned().collect();
            insert(flat, format!("{path}.key"), keys)?;
            for (index, value) in entries.into_values().enumerate() {
                insert(flat, format!("{path}.value[{index}]"), value)?;
            }
        }
        scalar => {
            flat.insert(path, scalar.to_string());
        }
    }
    Ok(())
}

/// JSON writes a map and a struct alike. An object is taken for a map if it is empty, or has a key that could not be
/// the name of a field.
fn could_be_struct(object: &Map<String, Value>) -> bool {
    let is_field_name = |key: &String| !key.is_empty() && !key.contains(['.', '[', ']']);
    !object.is_empty() && object.keys().all(is_field_name)
}

fn invalid_configuration(reason: impl std::fmt::Display) -> Error {
    ErrorKind::Invalid.error(format!("this is no configuration: {reason}"))
}
