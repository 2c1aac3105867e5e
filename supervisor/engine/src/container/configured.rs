//! Finds a process that has the dependencies which a configuration needs.
//!
//! A plugin's dependency function says what a configuration needs, such as the driver for a database
//! URL. If the container lacks that, the work goes to an offshoot, and the container stays as it is.
//! A swap may come between any two steps here, so each starts again if the epoch has passed.

use super::ContainerState;
use super::metrics::InFlightGuard;
use super::offshoots::{Epoch, Extras, Private};
use super::router::RouteHints;
use crate::process::{DEPENDENCIES, Lease, parse_coordinates};
use bulkhead_api::backend::{CallRequest, Target};
use bulkhead_api::{ErrorKind, OffshootSpec, Result, Stream, places, text};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use std::sync::Arc;
use std::time::Duration;

/// A lease for an action whose input is a configuration. If it is on an offshoot's process, it
/// comes with a guard that keeps the offshoot from going idle.
pub async fn lease(
    container: &Arc<ContainerState>,
    action: &str,
    configuration: &Bytes,
    timeout: Duration,
) -> Result<(Lease, Option<InFlightGuard>)> {
    loop {
        let (epoch, extras) = extras_for(container, configuration, timeout).await?;
        if extras.is_empty() {
            let lease = container.router.lease(action, &RouteHints::default()).await?;
            // A swap meanwhile may have taken away what the configuration needs.
            if container.offshoots.epoch() == epoch {
                return Ok((lease, None));
            }
            continue;
        }
        let offshoot = shared_offshoot(container, epoch, extras).await.map_err(|error| {
            error.context(format_args!("container `{}` cannot provide for this configuration", container.id))
        })?;
        let Some(offshoot) = offshoot else { continue };
        let in_flight = offshoot.metrics.begin_call();
        match offshoot.router.lease(action, &RouteHints::default()).await {
            Ok(lease) => return Ok((lease, Some(in_flight))),
            Err(_) if offshoot.driver.is_closing() => {}
            Err(error) => return Err(error),
        }
    }
}

/// The shared offshoot with these extras, once it has started. `None` if the epoch has passed.
async fn shared_offshoot(
    container: &Arc<ContainerState>,
    epoch: Epoch,
    extras: Extras,
) -> Result<Option<Arc<ContainerState>>> {
    let Some(offshoot) = container.offshoots.find_or_spawn(container, epoch, extras, None)? else { return Ok(None) };
    match offshoot.wait_until_started().await {
        Ok(()) => Ok(Some(offshoot.container.clone())),
        Err(_) if container.offshoots.epoch() != epoch => Ok(None),
        Err(error) => Err(error),
    }
}

/// See [`ContainerState::start_private_offshoot`].
pub async fn start_private_offshoot(container: &Arc<ContainerState>, spec: OffshootSpec) -> Result<Stream<u64>> {
    if container.is_offshoot {
        return Err(ErrorKind::Invalid.error("an offshoot can have none of its own"));
    }
    let private = Private { purpose: text::brief(&spec.purpose), folder: places::base_folder(spec.folder.as_deref()) };
    let timeout = container.driver.view().call_timeout();
    let offshoot = loop {
        let extras = extras_for_private(container, &spec.configuration, timeout);
        let Ok(extras) = tokio::time::timeout(timeout, extras).await else {
            let message = format!("container `{}` was not ready within {}", container.id, text::duration(timeout));
            return Err(ErrorKind::Timeout.error(message));
        };
        let (epoch, extras) = extras?;
        if let Some(offshoot) = container.offshoots.find_or_spawn(container, epoch, extras, Some(private.clone()))? {
            break offshoot;
        }
    };
    let owner = CloseOnDrop(offshoot.container.clone());
    offshoot.wait_until_started().await?;

    let instance = stream::iter([Ok(offshoot.container.instance)]);
    let end = stream::once(owner.wait_until_gone()).filter_map(|()| std::future::ready(None));
    Ok(Stream::new(instance.chain(end)))
}

/// Ties a private offshoot to its owner.
struct CloseOnDrop(Arc<ContainerState>);

impl CloseOnDrop {
    async fn wait_until_gone(self) {
        self.0.driver.wait_until_gone().await;
    }
}

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.close_in_background();
    }
}

/// A private offshoot need not have a configuration, but its container must be in service.
async fn extras_for_private(
    container: &Arc<ContainerState>,
    configuration: &Bytes,
    timeout: Duration,
) -> Result<(Epoch, Extras)> {
    if !configuration.is_empty() {
        return extras_for(container, configuration, timeout).await;
    }
    container.router.capabilities().await?;
    Ok((container.offshoots.epoch(), Extras::default()))
}

/// Asks the plugin's dependency function, unless it has answered for this configuration in this epoch.
async fn extras_for(
    container: &Arc<ContainerState>,
    configuration: &Bytes,
    timeout: Duration,
) -> Result<(Epoch, Extras)> {
    let (epoch, cached) = container.offshoots.cached_extras(configuration);
    let capabilities = container.router.capabilities().await?;
    if let Some(extras) = cached {
        return Ok((epoch, extras));
    }
    if !capabilities.has_dependency_function() {
        return Ok((epoch, Extras::default()));
    }
    let answer = call_dependency_function(container.clone(), configuration.clone(), timeout).await?;
    let plan = container.plan()?;
    let extras = Extras::from(plan.definition.artifacts.missing(parse_coordinates(&answer)?, plan.settings.conflicts)?);
    container.offshoots.cache_extras(epoch, configuration, extras.clone());
    Ok((epoch, extras))
}

/// Boxed, because this call is made on the way to another, and a future cannot contain itself.
fn call_dependency_function(
    container: Arc<ContainerState>,
    configuration: Bytes,
    timeout: Duration,
) -> BoxFuture<'static, Result<Bytes>> {
    let target = Target { id: container.id.clone(), instance: container.instance };
    let request = CallRequest::new(target, DEPENDENCIES.to_owned(), configuration, Some(timeout));
    Box::pin(container.call(request))
}
