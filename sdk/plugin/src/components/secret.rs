//! The type for an option that holds a secret.
//!
//! Its schema is marked `writeOnly`, which is how a secret is recognised before a configuration is deserialized.

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;

/// An option that must not be shown, such as a password or a URL that may hold one.
///
/// Once one has been read, its text is redacted from this process's errors and `tracing` events.
/// Text that the plugin prints directly is not redacted.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "serialize-secrets", derive(serde::Serialize))]
#[serde(from = "String")]
pub struct Secret(String);

impl Secret {
    /// The text.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        crate::redaction::register(&text);
        Self(text)
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(crate::redaction::PLACEHOLDER)
    }
}

impl JsonSchema for Secret {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Secret".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": "password", "writeOnly": true })
    }
}
