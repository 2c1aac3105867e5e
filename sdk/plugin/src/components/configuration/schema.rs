//! Reads the JSON Schema that `schemars` generates for a configuration.
//!
//! The schema is the only description of the author's struct that exists at run time. Subschemas are inlined when it
//! is generated, so nothing here follows references.

use super::migration::Parts;
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value};

/// Generates the schema of a configuration.
pub fn schema_of<C: JsonSchema>() -> Value {
    let mut settings = SchemaSettings::draft2020_12();
    settings.inline_subschemas = true;
    settings.into_generator().into_root_schema_for::<C>().to_value()
}

/// The schema of one option, or of the whole configuration.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    /// The schema as it is written. For an `Option<T>`, that may be `anyOf: [T, null]`.
    outer: &'a Value,
    /// The schema of `T` in that case, and otherwise the same as `outer`.
    inner: &'a Value,
}

/// The kind of value that an option holds.
pub enum Shape<'a> {
    /// With the schemas of its fields.
    Struct(&'a Map<String, Value>),
    /// With the schema of its values.
    Map(Node<'a>),
    /// With the schema of its items.
    List(Node<'a>),
    /// With the name of its JSON type.
    Scalar(&'a str),
    /// Anything else. A flat map holds it as JSON text.
    Json,
}

impl<'a> Node<'a> {
    pub fn new(outer: &'a Value) -> Self {
        let inner = match outer["anyOf"].as_array().map(Vec::as_slice) {
            Some([inner, null]) if null["type"] == "null" => inner,
            _ => outer,
        };
        Self { outer, inner }
    }

    /// The value of a schema keyword, such as `minimum`.
    pub fn keyword(self, keyword: &str) -> Option<&'a Value> {
        self.outer.get(keyword).or_else(|| self.inner.get(keyword))
    }

    pub fn is_secret(self) -> bool {
        self.keyword("writeOnly") == Some(&Value::Bool(true))
    }

    /// The name of the part that this struct declares itself to be.
    pub fn part_name(self) -> Option<&'a str> {
        self.keyword("x-part")?.as_str()
    }

    /// Whether this struct requires a field.
    pub fn requires(self, field: &str) -> bool {
        let required = self.keyword("required").and_then(Value::as_array);
        required.is_some_and(|names| names.iter().any(|name| name == field))
    }

    /// The allowed values, if this is an enum whose variants have no fields.
    pub fn choices(self) -> Option<Vec<&'a Value>> {
        let mut choices = listed_values(self.inner).or_else(|| variant_values(self.inner))?;
        choices.retain(|choice| !choice.is_null());
        Some(choices)
    }

    pub fn shape(self) -> Shape<'a> {
        let properties = self.inner["properties"].as_object();
        let map_values = &self.inner["additionalProperties"];
        let list_items = &self.inner["items"];
        match (self.json_type(), properties) {
            (Some("object"), Some(properties)) if self.inner.get("oneOf").is_none() => Shape::Struct(properties),
            (Some("object"), None) if map_values.is_object() => Shape::Map(Node::new(map_values)),
            (Some("array"), _) if list_items.is_object() => Shape::List(Node::new(list_items)),
            (Some(json_type @ ("string" | "integer" | "number" | "boolean")), _) => Shape::Scalar(json_type),
            _ if self.choices().is_some() => Shape::Scalar("string"),
            _ => Shape::Json,
        }
    }

    /// The `type` keyword. An `Option` may list two types, and then this is the one that is not `null`.
    fn json_type(self) -> Option<&'a str> {
        match &self.inner["type"] {
            Value::Array(types) => types.iter().find(|name| *name != "null")?.as_str(),
            single => single.as_str(),
        }
    }

    /// The schema of the option at a flat key.
    pub fn find(self, path: &str) -> Option<Self> {
        let mut node = self;
        for segment in path.split(['.', '[']) {
            node = match node.shape() {
                Shape::Struct(properties) => Node::new(properties.get(segment)?),
                // In `map.value[0]`, the index that follows is what selects the value.
                Shape::Map(_) if segment == "value" => node,
                Shape::List(element) | Shape::Map(element) => element,
                _ => return None,
            };
        }
        Some(node)
    }
}

/// The values in a schema's `const` or `enum`.
fn listed_values(schema: &Value) -> Option<Vec<&Value>> {
    if let Some(only) = schema.get("const") {
        return Some(vec![only]);
    }
    Some(schema["enum"].as_array()?.iter().collect())
}

/// The values in a schema's `oneOf`, if every variant lists its values.
fn variant_values(schema: &Value) -> Option<Vec<&Value>> {
    let mut values = Vec::new();
    for variant in schema["oneOf"].as_array()? {
        values.extend(listed_values(variant)?);
    }
    Some(values)
}

/// Prepares a schema to be shown to users: adds each part's kind and version, and removes the defaults of secrets.
pub fn annotate(schema: &mut Value, parts: &Parts) {
    match schema {
        Value::Array(items) => {
            for item in items {
                annotate(item, parts);
            }
        }
        Value::Object(keywords) => {
            for nested in keywords.values_mut() {
                annotate(nested, parts);
            }
            let part_name = keywords.get("x-part").and_then(Value::as_str);
            if let Some(part) = part_name.and_then(|name| parts.get(name)) {
                keywords.insert("x-kind".to_owned(), part.kind.into());
                keywords.insert("x-version".to_owned(), part.migration.version.into());
            }
            if keywords.get("writeOnly") == Some(&Value::Bool(true)) {
                keywords.remove("default");
            }
        }
        _ => {}
    }
}
