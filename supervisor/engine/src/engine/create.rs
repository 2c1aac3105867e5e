//! Creating a container. Nothing is saved until its process is ready and the listeners accept it.

use super::Engine;
use crate::container::{Entry, Origin, Request};
use crate::listeners::Audience;
use crate::plan::{Definition, Plan};
use crate::{blocking, process};
use bulkhead_api::places::base_folder;
use bulkhead_api::{ContainerSpec, ContainerStatus, Error, ErrorKind, Result, Settings, limits, text};
use bulkhead_artifacts::{Artifact, automatic_id};
use std::sync::Arc;

impl Engine {
    pub(super) async fn create_container(self: Arc<Self>, mut spec: ContainerSpec) -> Result<ContainerStatus> {
        let folder = spec.folder.insert(base_folder(spec.folder.as_deref())).clone();
        spec.settings.iter().try_for_each(|(name, value)| Settings::default().set(name, value))?;
        process::check_env(&spec.env)?;
        if let Some(id) = &spec.id {
            check_id(id)?;
            if self.containers.contains_key(id) {
                return Err(taken(id));
            }
        }
        let (facilities, reference) = (self.facilities.clone(), spec.module.clone());
        let module = blocking(move || facilities.catalog.module(&reference, &folder)).await?;
        let entry = self.reserve(spec.id.take().unwrap_or_else(|| automatic_id(&module)))?;

        let mut accepted = Audience::default();
        if let Err(error) = self.bring_up(&entry, module, spec, &mut accepted).await {
            self.undo_creation(&entry, accepted).await;
            return Err(error.context(format_args!("cannot create container `{}`", entry.id)).in_container(&entry.id));
        }
        tracing::info!(container = entry.id, "created");
        Ok(entry.status())
    }

    fn reserve(&self, id: String) -> Result<Arc<Entry>> {
        check_id(&id)?;
        let closed = self.closed.read();
        match self.containers.entry(id.clone()) {
            _ if *closed => Err(crate::shut_down()),
            dashmap::Entry::Occupied(_) => Err(taken(&id)),
            dashmap::Entry::Vacant(place) => Ok(place.insert(Entry::start(id, Origin::New, &self.facilities)).clone()),
        }
    }

    async fn bring_up(
        self: &Arc<Self>,
        entry: &Entry,
        module: Artifact,
        spec: ContainerSpec,
        accepted: &mut Audience,
    ) -> Result<()> {
        let turn = entry.turn().await?;
        let facilities = self.facilities.clone();
        let plan = blocking(move || {
            let (folder, settings) = (spec.folder.unwrap_or_default(), module.settings(&spec.settings)?);
            let artifacts = facilities.catalog.resolve(module, &spec.dependencies, &folder, &settings)?;
            let definition = Definition { artifacts, settings: spec.settings, env: spec.env, folder };
            Plan::opening(definition, spec.configuration.unwrap_or_default())
        });
        let plan = plan.await?;
        turn.request(Request::Replace { plan: plan.clone(), run: false }).await?;
        let wanted = plan.definition.artifacts.lacks(entry.offer().await?.wanted.clone());
        if !wanted.is_empty() {
            let facilities = self.facilities.clone();
            let plan = blocking(move || plan.extended(&facilities.catalog, &wanted)).await?;
            turn.request(Request::Replace { plan: Arc::new(plan), run: false }).await?;
        }
        // A listener may change the container.
        drop(turn);
        let audience = self.listeners.everyone();
        if !audience.is_empty() {
            let context = self.context(entry);
            let verdict;
            (*accepted, verdict) = blocking(move || Ok(audience.created(&context))).await?;
            verdict?;
        }
        entry.turn().await?.request(Request::Admit).await
    }
}

fn taken(id: &str) -> Error {
    let message = format!("there is already a container `{id}`; close it, or give the new one another id");
    ErrorKind::AlreadyExists.error(message).in_container(id)
}

/// An id names files and is typed as an argument, so it can be neither a path nor an option.
fn check_id(id: &str) -> Result<()> {
    let is_allowed = |c: char| c.is_alphanumeric() || matches!(c, '.' | '_' | '-');
    if (1..=limits::MAX_ID).contains(&id.len()) && id.chars().all(is_allowed) && !id.starts_with(['.', '-']) {
        return Ok(());
    }
    Err(ErrorKind::Invalid.error(format!(
        "{:?} cannot be a container's id: give 1 to {} bytes of letters, digits, `.`, `_` and `-`, \
         beginning with neither `.` nor `-`",
        text::brief(id),
        limits::MAX_ID
    )))
}
