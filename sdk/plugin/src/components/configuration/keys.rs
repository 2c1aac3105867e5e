//! The flat form of a configuration: one text value for each path.
//!
//! A URI's query gives this form directly, and JSON is converted to it. Migrations and validation therefore handle
//! only one form.

use serde_json::Value;
use std::collections::BTreeMap;

/// A configuration as text values by path, such as `datastore.url` and `rows[1].name`.
pub type FlatMap = BTreeMap<String, String>;

/// The key that states the version of a configuration, or of the part that it is in.
pub const VERSION_KEY: &str = "__version";

/// Whether `key` is `path` itself, or a field or an item inside it.
pub fn is_within(key: &str, path: &str) -> bool {
    key.strip_prefix(path).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}

/// A string without its quotes, or any other value as JSON.
pub fn to_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
