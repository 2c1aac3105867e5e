//! Creates and closes containers, and tells the listeners of both.
//!
//! A creation first reserves the id, and saves nothing until the process is ready and the listeners
//! have accepted it. So one that fails can be undone without a trace.

use super::registry::Registry;
use crate::container::{ContainerState, Ending, Origin, Request};
use crate::listeners::{ListenerContext, ListenerRegistry, Listeners};
use crate::plan::{Definition, Plan};
use crate::services::SharedServices;
use crate::{process, shut_down};
use bulkhead_api::backend::{Backend, Target};
use bulkhead_api::places::base_folder;
use bulkhead_api::{Container, ContainerSpec, ContainerStatus, Error, EventKind, Operations, Result, Settings, limits};
use bulkhead_artifacts::{Artifact, Catalog, automatic_id};
use bulkhead_threads::{blocking_slow, blocking_urgent, catch_panic};
use bytes::Bytes;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

pub struct Provisioner {
    registry: Arc<Registry>,
    services: Arc<SharedServices>,
    listeners: Arc<ListenerRegistry>,
    /// For the handles that listeners are given. It owns this, so it is there whenever this is called.
    engine: Weak<dyn Backend>,
}

impl Provisioner {
    pub fn new(
        registry: Arc<Registry>,
        services: Arc<SharedServices>,
        listeners: Arc<ListenerRegistry>,
        engine: Weak<dyn Backend>,
    ) -> Self {
        Self { registry, services, listeners, engine }
    }

    pub async fn create(&self, mut spec: ContainerSpec) -> Result<ContainerStatus> {
        spec.folder = Some(base_folder(spec.folder.as_deref()));
        check_spec(&spec)?;
        let catalog = self.services.catalog.clone();
        // A given id is reserved before the module is fetched, so that the container can be seen and closed meanwhile.
        let (id, module) = match spec.id.clone() {
            Some(id) => (id, None),
            None => {
                let catalog = catalog.clone();
                let spec = spec.clone();
                let module = blocking_slow(move || resolve_module(&catalog, &spec)).await?;
                (automatic_id(&module), Some(module))
            }
        };
        let container = self.reserve(id)?;

        let configuration = spec.configuration.clone();
        let definition = blocking_slow(move || {
            let module = module.map_or_else(|| resolve_module(&catalog, &spec), Ok)?;
            resolve_definition(&catalog, module, spec)
        });
        if let Err(error) = self.complete_creation(&container, definition, configuration).await {
            let id = &container.id;
            self.services.events.publish(id, EventKind::Refused, error.message());
            return Err(error.context(format_args!("cannot create container `{id}`")).in_container(id));
        }
        Ok(container.status())
    }

    /// Takes an id for a container that has no plan yet.
    pub fn reserve(&self, id: String) -> Result<Arc<ContainerState>> {
        limits::check_id(&id)?;
        self.registry.add(id, Origin::New)
    }

    /// Starts and saves a reserved container, or else leaves nothing of it.
    pub async fn complete_creation(
        &self,
        container: &Arc<ContainerState>,
        definition: impl Future<Output = Result<Definition>>,
        configuration: Option<Bytes>,
    ) -> Result<()> {
        let mut accepted_by = Listeners::default();
        let steps = async {
            let plan =
                Plan::first(container.driver.unless_closed(definition).await?, configuration.unwrap_or_default())?;
            self.start_first_process(container, plan).await?;
            let listeners = self.listeners.snapshot();
            if !listeners.is_empty() {
                let context = self.listener_context(container)?;
                let (accepting, answer) = blocking_slow(move || Ok(listeners.created(&context))).await?;
                accepted_by = accepting;
                answer?;
            }
            container.driver.lock().await?.save().await
        };
        let outcome = catch_panic(steps).await.flatten();
        if let Err(error) = &outcome {
            self.undo_creation(container, error, accepted_by).await;
        }
        outcome
    }

    /// If the plugin's dependency function asks for more, a second process is started with that.
    /// The change lock is released afterwards, because a listener may change the container.
    async fn start_first_process(&self, container: &ContainerState, plan: Arc<Plan>) -> Result<()> {
        container.is_fetching.store(false, Ordering::SeqCst);
        let guard = container.driver.lock().await?;
        guard.request(Request::Swap { plan: plan.clone(), start: false }).await?;

        let requested = container.capabilities().await?.requested_dependencies.clone();
        let artifacts = &plan.definition.artifacts;
        let mut missing = artifacts.missing(requested, plan.settings.conflicts)?;
        // The operator's choice of a version stands.
        missing.retain(|coordinate| !artifacts.has_dynamic(coordinate));
        if missing.is_empty() {
            return Ok(());
        }
        let catalog = self.services.catalog.clone();
        container.is_fetching.store(true, Ordering::SeqCst);
        let plan = container.driver.unless_closed(blocking_slow(move || plan.with_extras(&catalog, &missing))).await?;
        container.is_fetching.store(false, Ordering::SeqCst);
        guard.request(Request::Swap { plan: Arc::new(plan), start: false }).await
    }

    /// Only the creator knows which listeners accepted the container, so it tells them of the close
    /// even if someone else closed the container first.
    pub async fn undo_creation(&self, container: &Arc<ContainerState>, cause: &Error, accepted_by: Listeners) {
        container.driver.abandon_creation(cause.clone()).await;
        self.remove_when_gone(container).await;
        self.tell_closed(container, accepted_by).await;
    }

    pub async fn close(&self, container: &Arc<ContainerState>) -> Result<()> {
        container.driver.close(Ending::Closed).await?;
        self.remove_when_gone(container).await;
        self.services.events.publish(&container.id, EventKind::Closed, "on request");
        self.notify_closed(container).await;
        Ok(())
    }

    /// Frees the id of a container that is closing, once its processes and its log are out of the way.
    async fn remove_when_gone(&self, container: &Arc<ContainerState>) {
        container.driver.wait_until_gone().await;
        let log = container.log.clone();
        let _ = blocking_urgent(move || {
            log.discard();
            Ok(())
        })
        .await;
        self.registry.remove(container);
    }

    /// Tells the listeners that a container has closed, unless that has been done.
    pub async fn notify_closed(&self, container: &ContainerState) {
        if container.claim_close_notice() {
            self.tell_closed(container, self.listeners.snapshot()).await;
        }
    }

    /// As [`notify_closed`](Self::notify_closed), without Tokio.
    pub fn notify_closed_blocking(&self, container: &ContainerState) {
        if container.claim_close_notice()
            && let Ok(context) = self.listener_context(container)
        {
            self.listeners.snapshot().closed(&context);
        }
    }

    async fn tell_closed(&self, container: &ContainerState, listeners: Listeners) {
        let Ok(context) = self.listener_context(container) else { return };
        // With no listener this only drops the attachments, and a shutdown need not wait for a thread.
        let is_quick = listeners.is_empty();
        let tell = move || {
            listeners.closed(&context);
            Ok(())
        };
        let _ = if is_quick { blocking_urgent(tell).await } else { blocking_slow(tell).await };
    }

    fn listener_context(&self, container: &ContainerState) -> Result<ListenerContext> {
        let operations = Operations::new(self.engine.upgrade().ok_or_else(shut_down)?);
        let target = Target { id: container.id.clone(), instance: container.instance };
        Ok(ListenerContext {
            container: Container::new(operations, target),
            status: container.status(),
            attachments: container.attachments.clone(),
        })
    }
}

/// The checks that need no file.
pub fn check_spec(spec: &ContainerSpec) -> Result<()> {
    for (name, value) in &spec.settings {
        Settings::default().set(name, value)?;
    }
    process::check_env(&spec.env)?;
    match &spec.id {
        Some(id) => limits::check_id(id),
        None => Ok(()),
    }
}

/// Finds the module, and copies it into the store. Blocks.
pub fn resolve_module(catalog: &Catalog, spec: &ContainerSpec) -> Result<Artifact> {
    let folder = spec.folder.clone().unwrap_or_default();
    catalog.module(&spec.module, &folder, spec.bundle.as_deref())
}

/// Finds the dependencies, and copies them into the store. Blocks.
pub fn resolve_definition(catalog: &Catalog, module: Artifact, spec: ContainerSpec) -> Result<Definition> {
    let folder = spec.folder.unwrap_or_default();
    let settings = module.settings(&spec.settings)?;
    let artifacts = catalog.resolve(module, &spec.dependencies, &folder, &settings)?;
    Ok(Definition { artifacts, settings: spec.settings, env: spec.env, folder })
}
