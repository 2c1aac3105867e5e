//! Turns a change to a container into a swap or a stop.
//!
//! Adding a dependency, a reload, a rollback and a restart differ only in how the next plan is worked
//! out, which happens here. From there on they are the same [`Request`].

use crate::container::{ChangeGuard, ContainerState, Request};
use crate::plan::{Definition, Plan};
use crate::services::SharedServices;
use bulkhead_api::backend::Change;
use bulkhead_api::places::base_folder;
use bulkhead_api::{ContainerStatus, DependencyChange, ErrorKind, EventKind, Reload, Result, Settings, State};
use bulkhead_artifacts::Catalog;
use bulkhead_threads::blocking_slow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

/// How long a stop, a start or a restart waits for a container whose artifacts are still being fetched.
const FETCH_PATIENCE: Duration = Duration::from_secs(2);

/// A change waits for its container's creation. But one that should act at once does not wait out a download.
pub async fn wait_until_created(container: &ContainerState, change: &Change) -> Result<()> {
    while tokio::time::timeout(FETCH_PATIENCE, container.driver.wait_until_created()).await.is_err() {
        if keeps_plan(change) && container.is_fetching.load(Ordering::SeqCst) {
            let id = &container.id;
            let message = format!(
                "container `{id}` is still fetching its artifacts; wait, or give up with `bulkhead close {id}`"
            );
            return Err(ErrorKind::Unavailable.error(message).in_container(id));
        }
    }
    Ok(())
}

pub async fn apply(services: &SharedServices, container: &ContainerState, change: Change) -> Result<ContainerStatus> {
    let guard =
        if keeps_plan(&change) { container.driver.lock_keeping_plan().await? } else { container.driver.lock().await? };
    if let Err(error) = apply_locked(services, container, &guard, change).await {
        let id = &container.id;
        services.events.publish(id, EventKind::Refused, error.message());
        return Err(error.context(format_args!("container `{id}` is unchanged")).in_container(id));
    }
    Ok(container.status())
}

async fn apply_locked(
    services: &SharedServices,
    container: &ContainerState,
    guard: &ChangeGuard<'_>,
    change: Change,
) -> Result<()> {
    let catalog = services.catalog.clone();
    let plan = container.plan()?;
    let status = container.status();
    let request = if keeps_plan(&change) {
        decide(&catalog, plan, &status, change)?
    } else {
        container.driver.unless_closed(blocking_slow(move || decide(&catalog, plan, &status, change))).await?
    };
    match request {
        Some(request) => guard.request(request).await,
        None => Ok(()),
    }
}

fn keeps_plan(change: &Change) -> bool {
    matches!(change, Change::Stop | Change::Start | Change::Restart)
}

/// Returns `None` if there is nothing to do. For a new plan it resolves and copies artifacts, and so blocks.
fn decide(catalog: &Catalog, plan: Arc<Plan>, status: &ContainerStatus, change: Change) -> Result<Option<Request>> {
    let is_reload = matches!(change, Change::Reload(_));
    let next = match change {
        Change::Stop => return Ok(Some(Request::Stop)),
        Change::Start if status.state == State::Ready && status.error.is_none() => return Ok(None),
        Change::Start | Change::Restart => return Ok(Some(Request::Swap { plan, start: true })),
        Change::Rollback => rolled_back(&plan)?,
        Change::Reload(reload) => reloaded(catalog, &plan.definition, reload)?,
        Change::Dependencies(change) => with_dependencies(catalog, &plan, &change)?,
    };
    if !next.is_same_as(&plan.definition) {
        return Ok(Some(Request::Swap { plan: plan.followed_by(next)?, start: false }));
    }
    // A reload also repairs the store's copies, so a container that is down gets another try.
    let is_down = matches!(status.state, State::Failed | State::Backoff);
    Ok((is_reload && is_down).then_some(Request::Swap { plan, start: false }))
}

fn rolled_back(plan: &Plan) -> Result<Definition> {
    let previous = plan.previous.clone();
    previous.ok_or_else(|| ErrorKind::Invalid.error("it is in its first generation, so there is none to roll back to"))
}

fn reloaded(catalog: &Catalog, current: &Definition, reload: Reload) -> Result<Definition> {
    let mut given = current.settings.clone();
    for (name, value) in reload.settings {
        if value == "default" && Settings::NAMES.contains(&name.as_str()) {
            given.remove(&name);
        } else {
            given.insert(name, value);
        }
    }
    let old_module = current.artifacts.module();
    // A bundle that has been deleted is no obstacle if the reload names a module.
    let bundle = old_module.bundle().filter(|bundle| reload.module.is_none() || Path::new(bundle).exists());
    let module_name = reload.module.unwrap_or_else(|| old_module.name());
    let module = catalog.module(&module_name, &base_folder(reload.folder.as_deref()), bundle.as_deref())?;
    let settings = module.settings(&given)?;
    let artifacts = catalog.reload(module, &current.artifacts, &settings)?;
    Ok(Definition { artifacts, settings: given, ..current.clone() })
}

fn with_dependencies(catalog: &Catalog, plan: &Plan, change: &DependencyChange) -> Result<Definition> {
    let current = &plan.definition;
    let folder = base_folder(change.folder.as_deref());
    let artifacts = catalog.change(current.artifacts.clone(), &change.add, &change.remove, &folder, &plan.settings)?;
    Ok(Definition { artifacts, ..current.clone() })
}
