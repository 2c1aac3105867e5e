//! Creating a container. Nothing is saved until its process is ready and the listeners accept it.

use super::Engine;
use crate::container::{Entry, Origin, Request};
use crate::declared::Declared;
use crate::listeners::Audience;
use crate::plan::{Definition, Plan};
use crate::{blocking, process};
use bulkhead_api::places::base_folder;
use bulkhead_api::{ContainerSpec, ContainerStatus, Error, ErrorKind, EventKind, Result, Settings, limits};
use bulkhead_artifacts::{Artifact, Catalog, automatic_id};
use bytes::Bytes;
use std::sync::Arc;

impl Engine {
    pub(super) async fn create_container(self: Arc<Self>, mut spec: ContainerSpec) -> Result<ContainerStatus> {
        spec.folder = Some(base_folder(spec.folder.as_deref()));
        check_spec(&spec)?;
        if let Some(id) = spec.id.as_ref().filter(|id| self.containers.contains_key(*id)) {
            return Err(taken(id));
        }
        let facilities = self.facilities.clone();
        let (module, spec) = blocking(move || Ok((module_of(&facilities.catalog, &spec)?, spec))).await?;
        let entry = self.reserve(spec.id.clone().unwrap_or_else(|| automatic_id(&module)))?;
        let (facilities, configuration) = (self.facilities.clone(), spec.configuration.clone());
        let definition = blocking(move || define(&facilities.catalog, module, spec));
        if let Err(error) = self.establish(&entry, definition, configuration).await {
            self.facilities.events.publish(&entry.id, EventKind::Refused, error.message());
            return Err(error.context(format_args!("cannot create container `{}`", entry.id)).in_container(&entry.id));
        }
        Ok(entry.status())
    }

    pub(super) fn reserve(&self, id: String) -> Result<Arc<Entry>> {
        limits::check_id(&id)?;
        self.register(id, Origin::New)
    }

    /// A declared container that cannot be created is listed all the same, with the reason.
    pub(super) fn add_placeholder(&self, id: &str, declared: Arc<Declared>, error: Error) {
        if let Ok(entry) = self.register(id.to_owned(), Origin::Placeholder(error)) {
            entry.declare(Some(declared));
        }
    }

    fn register(&self, id: String, origin: Origin) -> Result<Arc<Entry>> {
        let closed = self.closed.read();
        match self.containers.entry(id.clone()) {
            _ if *closed => Err(crate::shut_down()),
            dashmap::Entry::Occupied(_) => Err(taken(&id)),
            dashmap::Entry::Vacant(place) => Ok(place.insert(Entry::start(id, origin, &self.facilities)).clone()),
        }
    }

    /// Brings a reserved container up, or leaves nothing of it.
    pub(super) async fn establish(
        self: &Arc<Self>,
        entry: &Arc<Entry>,
        definition: impl Future<Output = Result<Definition>>,
        configuration: Option<Bytes>,
    ) -> Result<()> {
        let mut accepted = Audience::default();
        let steps = async {
            self.prove(entry, Plan::opening(definition.await?, configuration.unwrap_or_default())?).await?;
            let audience = self.listeners.everyone();
            if !audience.is_empty() {
                let (context, verdict);
                context = self.context(entry);
                (accepted, verdict) = blocking(move || Ok(audience.created(&context))).await?;
                verdict?;
            }
            entry.turn().await?.request(Request::Save).await
        };
        let outcome = steps.await;
        if outcome.is_err() {
            self.undo_creation(entry, accepted).await;
        }
        outcome
    }

    /// The turn is given up afterwards, as a listener may change the container.
    async fn prove(&self, entry: &Entry, plan: Arc<Plan>) -> Result<()> {
        let turn = entry.turn().await?;
        turn.request(Request::Replace { plan: plan.clone(), run: false }).await?;
        let artifacts = &plan.definition.artifacts;
        let mut wanted = artifacts.lacks(entry.offer().await?.wanted.clone(), plan.settings.conflicts)?;
        // The operator's choice of a version stands.
        wanted.retain(|coordinate| !artifacts.was_given(coordinate));
        if wanted.is_empty() {
            return Ok(());
        }
        let facilities = self.facilities.clone();
        let plan = blocking(move || plan.extended(&facilities.catalog, &wanted)).await?;
        turn.request(Request::Replace { plan: Arc::new(plan), run: false }).await
    }
}

/// What can be refused without reading a file.
pub fn check_spec(spec: &ContainerSpec) -> Result<()> {
    spec.settings.iter().try_for_each(|(name, value)| Settings::default().set(name, value))?;
    process::check_env(&spec.env)?;
    spec.id.as_deref().map_or(Ok(()), limits::check_id)
}

/// Blocks.
pub fn module_of(catalog: &Catalog, spec: &ContainerSpec) -> Result<Artifact> {
    catalog.module(&spec.module, &spec.folder.clone().unwrap_or_default(), spec.bundle.as_deref())
}

/// Blocks.
pub fn define(catalog: &Catalog, module: Artifact, spec: ContainerSpec) -> Result<Definition> {
    let (folder, settings) = (spec.folder.unwrap_or_default(), module.settings(&spec.settings)?);
    let artifacts = catalog.resolve(module, &spec.dependencies, &folder, &settings)?;
    Ok(Definition { artifacts, settings: spec.settings, env: spec.env, folder })
}

fn taken(id: &str) -> Error {
    let message = format!("there is already a container `{id}`; close it, or give the new one another id");
    ErrorKind::AlreadyExists.error(message).in_container(id)
}
