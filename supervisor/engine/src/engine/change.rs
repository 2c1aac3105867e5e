//! Changes to a container. Each decides on a plan, and leaves the swap to the lifecycle.

use super::Engine;
use crate::blocking;
use crate::container::{Entry, Request};
use crate::plan::{Definition, Plan};
use bulkhead_api::backend::Change;
use bulkhead_api::places::base_folder;
use bulkhead_api::{ContainerStatus, ErrorKind, EventKind, Reload, Result, Settings, State};
use bulkhead_artifacts::Catalog;
use std::sync::Arc;

impl Engine {
    pub(super) async fn change_container(
        self: Arc<Self>,
        entry: Arc<Entry>,
        change: Change,
    ) -> Result<ContainerStatus> {
        let turn = entry.turn().await?;
        let attempt = async {
            let (facilities, plan, status) = (self.facilities.clone(), entry.plan()?, entry.status());
            match blocking(move || decide(&facilities.catalog, &plan, &status, change)).await? {
                Some(request) => turn.request(request).await,
                None => Ok(()),
            }
        };
        attempt.await.map_err(|error| {
            self.facilities.events.publish(&entry.id, EventKind::Refused, error.message());
            error.context(format_args!("container `{}` is unchanged", entry.id)).in_container(&entry.id)
        })?;
        Ok(entry.status())
    }
}

/// None if there is nothing to do.
fn decide(catalog: &Catalog, plan: &Arc<Plan>, status: &ContainerStatus, change: Change) -> Result<Option<Request>> {
    let current = &plan.definition;
    let again = |run| Some(Request::Replace { plan: plan.clone(), run });
    // A reload also mends the store, so a container that is down gets another try.
    let is_retry = matches!(change, Change::Reload(_)) && matches!(status.state, State::Failed | State::Backoff);
    let next = match change {
        Change::Stop => return Ok(Some(Request::Stop)),
        Change::Start if status.state == State::Ready && status.error.is_none() => return Ok(None),
        Change::Start | Change::Restart => return Ok(again(true)),
        Change::Rollback => {
            let none = || ErrorKind::Invalid.error("it is in its first generation, so there is none to roll back to");
            plan.previous.clone().ok_or_else(none)?
        }
        Change::Reload(Reload { module, settings: changes, folder, .. }) => {
            let mut given = current.settings.clone();
            for (name, value) in changes {
                if value == "default" && Settings::NAMES.contains(&&*name) {
                    given.remove(&name)
                } else {
                    given.insert(name, value)
                };
            }
            let old = current.artifacts.module();
            let bundle = old.bundle().filter(|bundle| module.is_none() || std::path::Path::new(bundle).exists());
            let module = catalog.module(
                &module.unwrap_or_else(|| old.name()),
                &base_folder(folder.as_deref()),
                bundle.as_deref(),
            )?;
            let settings = module.settings(&given)?;
            Definition {
                artifacts: catalog.reload(module, &current.artifacts, &settings)?,
                settings: given,
                ..current.clone()
            }
        }
        Change::Dependencies(change) => {
            let (folder, settings) = (base_folder(change.folder.as_deref()), &plan.settings);
            let artifacts =
                catalog.change(current.artifacts.clone(), &change.add, &change.remove, &folder, settings)?;
            Definition { artifacts, ..current.clone() }
        }
    };
    if next.is_same_as(current) {
        return Ok(again(false).filter(|_| is_retry));
    }
    Ok(Some(Request::Replace { plan: plan.followed_by(next)?, run: false }))
}
