use super::configuration::{self, Form, Migrate, Parts};
use super::outputs::reply;
use super::processor::Sessions;
use super::{Column, DEFAULT, FlatMap, Processor, Source, source};
use crate::{Action, Call, Error, Items, Plugin, Result, json, redaction};
use bulkhead_records::wire::{self, Branches, Reply, Request};
use bulkhead_records::{ComponentInfo, ComponentKind, FamilyInfo, TypedAction};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::sync::{Arc, PoisonError};

type Serve<S> = Box<dyn Fn(&Call<S>, Request, Branches, &Items) -> Result<()> + Send + Sync>;
type Answer<S> = Box<dyn Fn(&Call<S>, Value) -> Result<Vec<u8>> + Send + Sync>;

/// Components that belong together. Its name is the scheme of their URIs: `family://component`.
#[must_use]
pub struct Family<S = ()> {
    info: FamilyInfo,
    parts: Parts,
    components: Vec<(ComponentInfo, Migrate, Serve<S>)>,
    typed: Vec<(TypedAction, Value, Answer<S>)>,
    on_stop: Vec<Box<dyn FnOnce() + Send>>,
}

/// A part of a configuration that has a version of its own. Its struct names it with
/// `#[schemars(extend("x-part" = "NAME"))]`.
#[derive(Clone, Copy)]
#[must_use]
pub struct Part {
    pub(super) kind: &'static str,
    pub(super) version: u32,
    pub(super) migrate: Migrate,
}

impl Part {
    /// How to reach a system, in version 1.
    pub fn datastore() -> Self {
        Self { kind: "datastore", version: 1, migrate: |_, _| Ok(()) }
    }

    /// Which data in it, in version 1.
    pub fn dataset() -> Self {
        Self { kind: "dataset", ..Self::datastore() }
    }

    /// Its present version, and what brings an older one up to that. The handler is given the older
    /// version's number, and the part's keys without their prefix.
    pub fn version(self, version: u32, migrate: fn(u32, &mut FlatMap) -> Result<()>) -> Self {
        Self { version, migrate, ..self }
    }
}

/// A value to offer for an option.
#[derive(Clone, Debug, Serialize)]
pub struct Choice {
    id: String,
    label: String,
}

impl Choice {
    /// The value, and how it is shown.
    pub fn new(id: impl Into<String>, label: impl Into<String>) -> Self {
        Self { id: id.into(), label: label.into() }
    }
}

impl<S: Send + Sync + 'static> Family<S> {
    /// A family with no components yet.
    pub fn new(name: impl Into<String>) -> Self {
        let mut info = FamilyInfo::default();
        info.name = name.into();
        Self { info, parts: Parts::new(), components: Vec::new(), typed: Vec::new(), on_stop: Vec::new() }
    }

    /// Adds a category under which a catalogue would file it.
    pub fn category(mut self, category: impl Into<String>) -> Self {
        self.info.categories.push(category.into());
        self
    }

    /// Gives it an SVG image.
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
        (info.endless, info.resumable) = (T::ENDLESS, T::RESUMABLE);
        let serve = |call: &Call<S>, request, _, items: &Items| match request {
            Request::Check { configuration } => configuration::deserialize::<T::Configuration>(configuration).map(drop),
            request => source::serve::<S, T>(call, request, items),
        };
        self.components.push((info, T::migrate, Box::new(serve)));
        self
    }

    /// Adds a processor or a sink.
    pub fn processor<T: Processor<S>>(mut self, name: impl Into<String>) -> Self {
        let mut info = describe::<T::Configuration>(name.into(), T::VERSION, T::INPUTS, T::OUTPUTS);
        info.kind = if T::OUTPUTS.is_empty() { ComponentKind::Sink } else { ComponentKind::Processor };
        info.commit = T::COMMIT;
        let sessions = Arc::new(Sessions::<T>::new());
        let left_open = sessions.clone();
        self.on_stop.push(Box::new(move || left_open.close_all::<S>()));
        let serve = move |call: &Call<S>, request, batches, items: &Items| match request {
            Request::Check { configuration } => configuration::deserialize::<T::Configuration>(configuration).map(drop),
            request => sessions.serve(call, request, batches, items),
        };
        self.components.push((info, T::migrate, Box::new(serve)));
        self
    }

    /// Adds a test of a connection. Its action answers `{"ok", "message"}`.
    ///
    /// This and the other typed actions are named `FAMILY.KIND.NAME`. They take any configuration
    /// that has the options of `C`, and are [`configured`](Action::configured).
    pub fn health_check<C: DeserializeOwned + JsonSchema>(
        self,
        name: &str,
        check: impl Fn(&Call<S>, C) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.typed("health_check", name, move |call, configuration| {
            let message = check(call, configuration).err().map(|error| redaction::redact(&error.message).into_owned());
            Ok(serde_json::json!({ "ok": message.is_none(), "message": message }))
        })
    }

    /// Adds values to propose for an option, given the others. Its action answers `[{"id", "label"}]`.
    pub fn suggestions<C: DeserializeOwned + JsonSchema>(
        self,
        name: &str,
        suggest: impl Fn(&Call<S>, C) -> Result<Vec<Choice>> + Send + Sync + 'static,
    ) -> Self {
        self.typed("suggestions", name, suggest)
    }

    /// Adds values for an option that depend on no other. Its action answers `[{"id", "label"}]`.
    pub fn dynamic_values(
        self,
        name: &str,
        list: impl Fn(&Call<S>) -> Result<Vec<Choice>> + Send + Sync + 'static,
    ) -> Self {
        #[derive(serde::Deserialize, JsonSchema)]
        struct Nothing {}
        self.typed("dynamic_values", name, move |call, Nothing {}| list(call))
    }

    /// Adds a way to learn a dataset's columns. Its action answers `[{"name", "type"}]`.
    pub fn discover_schema<C: DeserializeOwned + JsonSchema>(
        self,
        name: &str,
        discover: impl Fn(&Call<S>, C) -> Result<Vec<Column>> + Send + Sync + 'static,
    ) -> Self {
        self.typed("discover_schema", name, discover)
    }

    fn typed<C: DeserializeOwned + JsonSchema, O: Serialize>(
        mut self,
        kind: &str,
        name: &str,
        answer: impl Fn(&Call<S>, C) -> Result<O> + Send + Sync + 'static,
    ) -> Self {
        let mut action = TypedAction::default();
        (action.kind, action.name, action.action) =
            (kind.to_owned(), name.to_owned(), format!("{}.{kind}.{name}", self.info.name));
        let answer = move |call: &Call<S>, configuration| {
            json::write(&answer(call, configuration::deserialize(configuration)?)?)
        };
        self.typed.push((action, configuration::schema_of::<C>(), Box::new(answer)));
        self
    }
}

fn describe<C: JsonSchema>(name: String, version: u32, inputs: &[&str], outputs: &[&str]) -> ComponentInfo {
    let (mut info, owned) =
        (ComponentInfo::default(), |names: &[&str]| names.iter().map(|name| name.to_string()).collect());
    (info.name, info.version, info.schema) = (name, version, configuration::schema_of::<C>());
    (info.inputs, info.outputs) = (owned(inputs), owned(outputs));
    info
}

impl<S: Send + Sync + 'static> Plugin<S> {
    /// Adds a family of components.
    pub fn family(mut self, Family { mut info, parts, components, typed, on_stop }: Family<S>) -> Self {
        for (mut component, migrate, serve) in components {
            let form = Form::new(&mut component.schema, &parts, Some((component.version, migrate)));
            self =
                self.raw_stream(
                    wire::action(&info.name, &component.name),
                    move |call, input, items| match wire::decode(input.to_vec().into()).map_err(Error::invalid)? {
                        (Request::Migrate { configuration }, _) => {
                            reply(items, &Reply::Migrated { configuration: form.migrate(&configuration)? })
                        }
                        (Request::Check { configuration }, _) => {
                            let checked = form.check(&configuration)?;
                            serve(
                                call,
                                Request::Check { configuration: checked.configuration.clone() },
                                Vec::new(),
                                items,
                            )?;
                            reply(items, &Reply::Checked(checked))
                        }
                        (request, batches) => serve(call, request, batches, items),
                    },
                );
            info.components.push(component);
        }
        for (action, mut schema, answer) in typed {
            let form = Form::new(&mut schema, &parts, None);
            self = self.raw_action(Action::new(&action.action).configured(), move |call, input| {
                answer(call, form.check(&json::read(input)?)?.configuration)
            });
            info.actions.push(action);
        }
        self.parts.stop_hooks.extend(on_stop);
        let families = self.families.clone();
        let mut known = families.lock().unwrap_or_else(PoisonError::into_inner);
        known.push(info);
        if known.len() > 1 {
            return self;
        }
        drop(known);
        self.raw_action(Action::new(wire::FAMILIES).idempotent(), move |_, _| {
            json::write(&*families.lock().unwrap_or_else(PoisonError::into_inner))
        })
    }
}
