//! Reads the JSON Schema that `schemars` writes for a configuration.

use super::Parts;
use serde_json::{Map, Value};

/// The schema of one option. That of an `Option` wraps the schema of what it holds.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    outer: &'a Value,
    inner: &'a Value,
}

pub enum Shape<'a> {
    Struct(&'a Map<String, Value>),
    Map(Node<'a>),
    List(Node<'a>),
    /// By its JSON type.
    Scalar(&'a str),
    /// Anything else, which a flat map gives as JSON text.
    Free,
}

impl<'a> Node<'a> {
    pub fn new(outer: &'a Value) -> Self {
        let inner = match outer["anyOf"].as_array().map(Vec::as_slice) {
            Some([inner, null]) if null["type"] == "null" => inner,
            _ => outer,
        };
        Self { outer, inner }
    }

    pub fn get(self, keyword: &str) -> Option<&'a Value> {
        self.outer.get(keyword).or_else(|| self.inner.get(keyword))
    }

    pub fn is_secret(self) -> bool {
        self.get("writeOnly") == Some(&Value::Bool(true))
    }

    /// The values of an enum whose variants hold nothing.
    pub fn choices(self) -> Option<Vec<&'a Value>> {
        let own = |schema: &'a Value| {
            Some(schema.get("const").map(|only| vec![only]))
                .flatten()
                .or_else(|| Some(schema["enum"].as_array()?.iter().collect()))
        };
        let variants = || Some(self.inner["oneOf"].as_array()?.iter().map(own).collect::<Option<Vec<_>>>()?.concat());
        own(self.inner).or_else(variants).map(|all| all.into_iter().filter(|choice| !choice.is_null()).collect())
    }

    pub fn shape(self) -> Shape<'a> {
        let kind = &self.inner["type"];
        let kind = kind.as_str().or_else(|| kind.as_array()?.iter().find(|kind| *kind != "null")?.as_str());
        match (kind, self.inner["properties"].as_object(), &self.inner["additionalProperties"]) {
            (Some("object"), Some(properties), _) if self.inner.get("oneOf").is_none() => Shape::Struct(properties),
            (Some("object"), None, values) if values.is_object() => Shape::Map(Node::new(values)),
            (Some("array"), ..) if self.inner["items"].is_object() => Shape::List(Node::new(&self.inner["items"])),
            (Some(kind @ ("string" | "integer" | "number" | "boolean")), ..) => Shape::Scalar(kind),
            _ if self.choices().is_some() => Shape::Scalar("string"),
            _ => Shape::Free,
        }
    }

    /// The option at a flat key.
    pub fn at(self, path: &str) -> Option<Self> {
        path.split(['.', '[']).try_fold(self, |node, step| match node.shape() {
            Shape::Struct(properties) => properties.get(step).map(Node::new),
            Shape::Map(_) if step == "value" => Some(node),
            Shape::List(inner) | Shape::Map(inner) => Some(inner),
            _ => None,
        })
    }
}

/// Gives each part its kind and version, and takes the defaults of secrets out.
pub fn annotate(schema: &mut Value, parts: &Parts) {
    let Some(keywords) = schema.as_object_mut() else {
        return schema.as_array_mut().into_iter().flatten().for_each(|item| annotate(item, parts));
    };
    keywords.values_mut().for_each(|inner| annotate(inner, parts));
    if let Some(part) = keywords.get("x-part").and_then(|name| parts.get(name.as_str()?)) {
        keywords.extend([("x-kind".to_owned(), part.kind.into()), ("x-version".to_owned(), part.version.into())]);
    }
    if keywords.get("writeOnly") == Some(&Value::Bool(true)) {
        keywords.remove("default");
    }
}
