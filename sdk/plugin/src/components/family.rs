//! The builder for a family of components and its typed actions.
//!
//! Components of different types are stored as boxed closures. `registration` turns them into actions later, when all
//! the family's parts are known, so the builder's methods can be called in any order.

use super::configuration::{self, Migration, Part, Parts};
use super::processor::Processor;
use super::sessions::Sessions;
use super::source::{self, Source};
use crate::plugin::StopHook;
use crate::{Call, Items, Result, json, redaction};
use bulkhead_records::wire::{Branches, Request};
use bulkhead_records::{Column, ComponentInfo, ComponentKind, DEFAULT, FamilyInfo, TypedAction};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::sync::Arc;

type ComponentHandler<S> = Box<dyn Fn(&Call<S>, Request, Branches, &Items) -> Result<()> + Send + Sync>;
type TypedHandler<S> = Box<dyn Fn(&Call<S>, Value) -> Result<Vec<u8>> + Send + Sync>;

/// Components that belong together. Its name is the scheme of their URIs: `family://component`.
#[must_use]
pub struct Family<S = ()> {
    pub(super) info: FamilyInfo,
    pub(super) parts: Parts,
    pub(super) components: Vec<ComponentDefinition<S>>,
    pub(super) typed_actions: Vec<TypedActionDefinition<S>>,
    pub(super) stop_hooks: Vec<StopHook>,
}

/// A source, a processor or a sink, with its Rust type erased.
pub(super) struct ComponentDefinition<S> {
    pub info: ComponentInfo,
    pub migration: Migration,
    /// Checks that a validated configuration can be read into the component's struct.
    pub try_deserialize: fn(Value) -> Result<()>,
    /// Serves every request but `Migrate` and `Check`.
    pub handler: ComponentHandler<S>,
}

/// An action whose reply has a fixed form, such as a health check.
pub(super) struct TypedActionDefinition<S> {
    pub info: TypedAction,
    pub schema: Value,
    /// Takes a validated configuration, and returns JSON.
    pub handler: TypedHandler<S>,
}

/// A value to offer for an option.
#[derive(Clone, Debug, Serialize)]
pub struct Choice {
    id: String,
    label: String,
}

impl Choice {
    /// `id` is the value, and `label` is the text shown for it.
    pub fn new(id: impl Into<String>, label: impl Into<String>) -> Self {
        Self { id: id.into(), label: label.into() }
    }
}

impl<S: Send + Sync + 'static> Family<S> {
    /// A family with no components yet.
    pub fn new(name: impl Into<String>) -> Self {
        let mut info = FamilyInfo::default();
        info.name = name.into();
        Self { info, parts: Parts::new(), components: Vec::new(), typed_actions: Vec::new(), stop_hooks: Vec::new() }
    }

    /// Adds a category under which a catalogue can list it.
    pub fn category(mut self, category: impl Into<String>) -> Self {
        self.info.categories.push(category.into());
        self
    }

    /// Sets its icon, an SVG image.
    pub fn icon(mut self, svg: impl Into<String>) -> Self {
        self.info.icon = Some(svg.into());
        self
    }

    /// Declares a part that its configurations may have.
    pub fn part(mut self, name: impl Into<String>, part: Part) -> Self {
        self.parts.insert(name.into(), part);
        self
    }

    /// Adds a source.
    pub fn source<T: Source<S>>(mut self, name: impl Into<String>) -> Self {
        let mut info = describe::<T::Configuration>(name.into(), T::VERSION, &[], &[DEFAULT]);
        info.endless = T::ENDLESS;
        info.resumable = T::RESUMABLE;
        self.components.push(ComponentDefinition {
            info,
            migration: Migration { version: T::VERSION, migrate: T::migrate },
            try_deserialize: try_deserialize::<T::Configuration>,
            handler: Box::new(|call, request, _, items| source::serve::<S, T>(call, request, items)),
        });
        self
    }

    /// Adds a processor or a sink.
    pub fn processor<T: Processor<S>>(mut self, name: impl Into<String>) -> Self {
        let mut info = describe::<T::Configuration>(name.into(), T::VERSION, T::INPUTS, T::OUTPUTS);
        info.kind = if T::OUTPUTS.is_empty() { ComponentKind::Sink } else { ComponentKind::Processor };
        info.commit = T::COMMIT;
        let sessions = Arc::new(Sessions::<T>::new());
        let sessions_to_close = sessions.clone();
        self.stop_hooks.push(Box::new(move || sessions_to_close.close_all::<S>()));
        self.components.push(ComponentDefinition {
            info,
            migration: Migration { version: T::VERSION, migrate: T::migrate },
            try_deserialize: try_deserialize::<T::Configuration>,
            handler: Box::new(move |call, request, batches, items| sessions.serve(call, request, batches, items)),
        });
        self
    }

    /// Adds a test of a connection. Its action answers `{"ok", "message"}`.
    ///
    /// This and the other typed actions are named `FAMILY.KIND.NAME`. They take any configuration
    /// that has the options of `C`, and are [`configured`](crate::Action::configured).
    pub fn health_check<C: DeserializeOwned + JsonSchema>(
        self,
        name: &str,
        check: impl Fn(&Call<S>, C) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.typed_action("health_check", name, move |call, configuration| {
            let failure = check(call, configuration).err();
            let message = failure.map(|error| redaction::redact(&error.message).into_owned());
            Ok(serde_json::json!({ "ok": message.is_none(), "message": message }))
        })
    }

    /// Adds values to propose for an option, given the others. Its action answers `[{"id", "label"}]`.
    pub fn suggestions<C: DeserializeOwned + JsonSchema>(
        self,
        name: &str,
        suggest: impl Fn(&Call<S>, C) -> Result<Vec<Choice>> + Send + Sync + 'static,
    ) -> Self {
        self.typed_action("suggestions", name, suggest)
    }

    /// Adds values for an option that depend on no other. Its action answers `[{"id", "label"}]`.
    pub fn dynamic_values(
        self,
        name: &str,
        list: impl Fn(&Call<S>) -> Result<Vec<Choice>> + Send + Sync + 'static,
    ) -> Self {
        #[derive(serde::Deserialize, JsonSchema)]
        struct Nothing {}
        self.typed_action("dynamic_values", name, move |call, Nothing {}| list(call))
    }

    /// Adds a way to learn a dataset's columns. Its action answers `[{"name", "type"}]`.
    pub fn discover_schema<C: DeserializeOwned + JsonSchema>(
        self,
        name: &str,
        discover: impl Fn(&Call<S>, C) -> Result<Vec<Column>> + Send + Sync + 'static,
    ) -> Self {
        self.typed_action("discover_schema", name, discover)
    }

    fn typed_action<C: DeserializeOwned + JsonSchema, O: Serialize>(
        mut self,
        kind: &str,
        name: &str,
        function: impl Fn(&Call<S>, C) -> Result<O> + Send + Sync + 'static,
    ) -> Self {
        let mut info = TypedAction::default();
        info.kind = kind.to_owned();
        info.name = name.to_owned();
        info.action = format!("{}.{kind}.{name}", self.info.name);
        let handler: TypedHandler<S> = Box::new(move |call, configuration| {
            let configuration = configuration::deserialize(configuration)?;
            let output = function(call, configuration)?;
            json::write(&output)
        });
        self.typed_actions.push(TypedActionDefinition { info, schema: configuration::schema_of::<C>(), handler });
        self
    }
}

fn describe<C: JsonSchema>(name: String, version: u32, inputs: &[&str], outputs: &[&str]) -> ComponentInfo {
    let mut info = ComponentInfo::default();
    info.name = name;
    info.version = version;
    info.schema = configuration::schema_of::<C>();
    info.inputs = inputs.iter().map(ToString::to_string).collect();
    info.outputs = outputs.iter().map(ToString::to_string).collect();
    info
}

fn try_deserialize<C: DeserializeOwned>(configuration: Value) -> Result<()> {
    configuration::deserialize::<C>(configuration)?;
    Ok(())
}
