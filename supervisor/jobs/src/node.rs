//! A node of a job, and its notation as a URI. The methods that ask the node's plugin are in
//! `node_queries`.

use crate::errors::invalid;
use bulkhead_api::{Error, Result};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Map, Value};
use std::collections::BTreeMap;
use std::str::FromStr;

/// The characters that are percent-encoded in the keys and values of a URI.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'.')
    .remove(b'_')
    .remove(b'-')
    .remove(b'/')
    .remove(b':')
    .remove(b'[')
    .remove(b']')
    .remove(b'$');

/// An optional prefix of a key. With and without it, a key names the same option.
const KEY_ROOT: &str = "configuration.";

/// The names of the key's columns, for each input of a join.
pub(crate) type JoinKeys = BTreeMap<String, Vec<String>>;

/// A component with its configuration. It parses from `family://name?key=value&…`.
#[derive(Clone, PartialEq)]
pub struct Node {
    pub(crate) family: String,
    pub(crate) component: String,
    pub(crate) configuration: Map<String, Value>,
    pub(crate) container: Option<String>,
    pub(crate) keys: JoinKeys,
}

impl Node {
    /// Creates a node for a component, with no option set.
    pub fn new(family: impl Into<String>, component: impl Into<String>) -> Self {
        Self {
            family: family.into(),
            component: component.into(),
            configuration: Map::new(),
            container: None,
            keys: BTreeMap::new(),
        }
    }

    /// Sets an option by its flat key, such as `datastore.url`, or a whole group of options as JSON.
    pub fn set(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.configuration.insert(key.into(), value.into());
        self
    }

    /// Chooses the container that runs the node, for when several have its family.
    pub fn container(self, id: impl Into<String>) -> Self {
        Self { container: Some(id.into()), ..self }
    }

    /// Joins the node's inputs by key, and sets the columns that form the key in `input`. Without any
    /// key, several inputs are joined by position.
    pub fn key(mut self, input: impl Into<String>, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.keys.insert(input.into(), columns.into_iter().map(Into::into).collect());
        self
    }

    /// Returns the options as they were set, secrets included.
    pub fn configuration(&self) -> &Map<String, Value> {
        &self.configuration
    }

    /// Returns the node's URI, secrets included, or `None` if an option was set as a JSON object, array or null.
    pub fn to_uri(&self) -> Option<String> {
        let mut pairs = Vec::new();
        for (key, value) in &self.configuration {
            let text = match value {
                Value::String(text) => text.clone(),
                Value::Number(_) | Value::Bool(_) => value.to_string(),
                Value::Null | Value::Array(_) | Value::Object(_) => return None,
            };
            pairs.push(format!("{}={}", utf8_percent_encode(key, ESCAPED), utf8_percent_encode(&text, ESCAPED)));
        }

        let separator = if pairs.is_empty() { "" } else { "?" };
        Some(format!("{self}{separator}{}", pairs.join("&")))
    }
}

/// No error shows the URI, which may hold a secret.
impl FromStr for Node {
    type Err = Error;

    fn from_str(uri: &str) -> Result<Self> {
        let (address, query) = uri.split_once('?').unwrap_or((uri, ""));
        let (family, component) = parse_address(address)
            .ok_or_else(|| invalid("a component's URI is written family://name?key=value&key=value"))?;
        let decode = |text| {
            percent_decode_str(text)
                .decode_utf8()
                .map_err(|_| invalid(format!("in {family}://{component}, a % escape is not UTF-8; write % as %25")))
        };

        let mut node = Self::new(family, component);
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (key, value) = pair.split_once('=').unwrap_or((pair, "true"));
            let key = decode(key)?;
            // The last value of an option wins, however its key is spelled.
            node.configuration.remove(&other_spelling(&key));
            node = node.set(key, decode(value)?);
        }
        Ok(node)
    }
}

/// Splits `family://component` into its two names.
fn parse_address(address: &str) -> Option<(&str, &str)> {
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    address.trim().split_once("://").filter(|(family, component)| is_name(family) && is_name(component))
}

/// Removes [`KEY_ROOT`] from a key that has it, and adds it to any other.
fn other_spelling(key: &str) -> String {
    match key.strip_prefix(KEY_ROOT) {
        Some(short_key) => short_key.to_owned(),
        None => format!("{KEY_ROOT}{key}"),
    }
}

/// Shows `family://component`, without the configuration.
impl std::fmt::Display for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}://{}", self.family, self.component)
    }
}

/// Shows the keys of the configuration but not its values, which may be secrets.
impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{self} with {:?}", self.configuration.keys().collect::<Vec<_>>())
    }
}

#[test]
fn a_uri_is_decoded_once_and_reads_back_the_same() {
    let node: Node =
        "csv://read?flag&a=b=c&plus=1+1&twice=%2541&x=1&x=2&k%26=%C3%A9%23&url=pg://h/d?s=1&&part=50%".parse().unwrap();
    let expected = serde_json::json!({ "flag": "true", "a": "b=c", "plus": "1+1", "twice": "%41", "x": "2", "k&": "é#", "url": "pg://h/d?s=1", "part": "50%" });
    assert_eq!(Value::from(node.configuration.clone()), expected);
    assert_eq!(node.to_uri().unwrap().parse::<Node>().unwrap(), node);
    for wrong in ["read", "csv://", "://read", "postgresql://ada:hunter2@host/db", "csv://read?a=%ff"] {
        assert!(!wrong.parse::<Node>().unwrap_err().message().contains("hunter2"));
    }
}
