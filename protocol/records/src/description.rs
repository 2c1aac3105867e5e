//! A plugin's description of its components, as the action `$families` returns it.
//!
//! The doc comments of these types also appear in the OpenAPI document of the REST API.

use serde::{Deserialize, Serialize};

/// A group of components, such as those of one kind of database.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FamilyInfo {
    /// The scheme of its components' URIs.
    pub name: String,
    /// The categories under which a catalogue lists it.
    pub categories: Vec<String>,
    /// An SVG image.
    pub icon: Option<String>,
    /// Its sources, processors and sinks.
    pub components: Vec<ComponentInfo>,
    /// The actions that help a user to configure the components.
    pub actions: Vec<TypedAction>,
}

/// What a component does with records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum ComponentKind {
    /// It produces records.
    #[default]
    Source,
    /// It consumes records and produces others.
    Processor,
    /// It consumes records.
    Sink,
}

/// When a sink makes the records that it has received permanent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum Commit {
    /// At the end of each group.
    #[default]
    EachGroup,
    /// All at once, when the job has succeeded.
    AtFinish,
}

/// A source, a processor or a sink.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ComponentInfo {
    /// Its name within its family.
    pub name: String,
    /// Whether it is a source, a processor or a sink.
    pub kind: ComponentKind,
    /// The version of its configuration.
    pub version: u32,
    /// The JSON Schema of its configuration.
    pub schema: serde_json::Value,
    /// The names of its inputs.
    pub inputs: Vec<String>,
    /// The names of its outputs.
    pub outputs: Vec<String>,
    /// Whether it is a source that never ends by itself.
    pub endless: bool,
    /// Whether it is a source that can read a partition again, from its start or from a cursor.
    pub resumable: bool,
    /// When it commits, if it is a sink.
    pub commit: Commit,
}

/// An action that helps to configure a component. Its kind determines the shape of its reply.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct TypedAction {
    /// `health_check`, `suggestions`, `dynamic_values` or `discover_schema`.
    pub kind: String,
    /// The name by which a schema refers to it.
    pub name: String,
    /// The action to call.
    pub action: String,
}
