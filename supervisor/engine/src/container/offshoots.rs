//! A container's offshoots: temporary copies of it, each with a process of its own.
//!
//! A *shared* offshoot serves every configuration that needs the same extra dependencies. A
//! *private* one belongs to whoever asked for it, such as one node of a job.
//!
//! An offshoot is a [`ContainerState`] like any other, so it has restarts, drains and crash reports
//! with no code of its own. But it is not in the registry, and it is never saved.

use super::view::{Ending, Stage, View};
use super::{ContainerState, Origin, Request};
use crate::plan::Plan;
use crate::process::ReadyProcess;
use bulkhead_api::{ErrorKind, OffshootStatus, Result, State, limits};
use bulkhead_artifacts::Coordinate;
use bulkhead_threads::{blocking_slow, catch_panic};
use bytes::Bytes;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use tokio::sync::SetOnce;

/// How many answers of the dependency function are cached.
const MAX_CACHED: usize = 256;

/// The largest configuration whose answer is cached.
const MAX_CACHED_SIZE: usize = 4 << 10;

/// The dependencies that a configuration needs beyond the container's own.
pub type Extras = Arc<[Coordinate]>;

/// Rises with every swap, restart and stop of the container. What was worked out in an earlier
/// epoch may not fit the plan that is now in force, and is discarded.
pub type Epoch = u64;

#[derive(Default)]
pub struct Offshoots(Mutex<Table>);

#[derive(Default)]
struct Table {
    epoch: Epoch,
    extras_by_configuration: HashMap<Bytes, Extras>,
    /// The shared offshoots that take new calls.
    shared: HashMap<Extras, Arc<Offshoot>>,
    /// Every offshoot that is not gone yet.
    all: Vec<Arc<Offshoot>>,
    is_closed: bool,
}

pub struct Offshoot {
    pub container: Arc<ContainerState>,
    extras: Extras,
    private: Option<Private>,
    started: SetOnce<Result<()>>,
}

/// What only a private offshoot has.
#[derive(Clone)]
pub struct Private {
    pub purpose: String,
    /// Its working folder.
    pub folder: PathBuf,
}

impl Offshoots {
    pub fn epoch(&self) -> Epoch {
        self.0.lock().epoch
    }

    /// The current epoch, and what this configuration is known to need in it.
    pub fn cached_extras(&self, configuration: &Bytes) -> (Epoch, Option<Extras>) {
        let table = self.0.lock();
        (table.epoch, table.extras_by_configuration.get(configuration).cloned())
    }

    pub fn cache_extras(&self, epoch: Epoch, configuration: &[u8], extras: Extras) {
        let mut table = self.0.lock();
        if table.extras_by_configuration.len() >= MAX_CACHED {
            table.extras_by_configuration.clear();
        }
        if table.epoch == epoch && configuration.len() <= MAX_CACHED_SIZE {
            // A copy, so that the cache does not keep the whole buffer of a request alive.
            table.extras_by_configuration.insert(Bytes::copy_from_slice(configuration), extras);
        }
    }

    /// Finds the shared offshoot with these extras, or begins to start one. A private offshoot is
    /// always a new one. Returns `None` if the epoch has passed.
    pub fn find_or_spawn(
        &self,
        parent: &Arc<ContainerState>,
        epoch: Epoch,
        extras: Extras,
        private: Option<Private>,
    ) -> Result<Option<Arc<Offshoot>>> {
        let plan = parent.plan()?;
        let mut table = self.0.lock();
        if table.epoch != epoch || table.is_closed {
            return Ok(None);
        }
        if private.is_none()
            && let Some(offshoot) = table.shared.get(&extras)
            && !offshoot.container.driver.is_closing()
        {
            return Ok(Some(offshoot.clone()));
        }
        if plan.settings.exclusive {
            let message =
                "an `exclusive` container has no second process, which a job or further dependencies would need";
            return Err(ErrorKind::Invalid.error(message));
        }
        if table.all.len() >= limits::MAX_OFFSHOOTS {
            let message = format!("it has {} offshoots, which is the limit; try again later", limits::MAX_OFFSHOOTS);
            return Err(ErrorKind::Unavailable.error(message));
        }

        let container = ContainerState::start(parent.id.clone(), Origin::Offshoot(parent.clone()), &parent.services);
        let offshoot = Arc::new(Offshoot { container, extras: extras.clone(), private, started: SetOnce::new() });
        if offshoot.private.is_none() {
            table.shared.insert(extras, offshoot.clone());
        }
        table.all.push(offshoot.clone());
        tokio::spawn(offshoot.clone().run(parent.clone(), plan));
        Ok(Some(offshoot))
    }

    pub fn find_private(&self, instance: u64) -> Option<Arc<ContainerState>> {
        let table = self.0.lock();
        let mut private = table.all.iter().filter(|offshoot| offshoot.private.is_some());
        let offshoot = private.find(|offshoot| offshoot.container.instance == instance)?;
        Some(offshoot.container.clone())
    }

    /// Begins a new epoch, and drains the shared offshoots of the old one. New ones start on demand.
    pub fn retire(&self, private_too: bool) {
        let mut table = self.0.lock();
        table.epoch += 1;
        table.extras_by_configuration.clear();
        for (_, offshoot) in table.shared.drain() {
            offshoot.container.close_in_background();
        }
        if private_too {
            table.close_all();
        }
    }

    /// Drains every offshoot, and lets no new one start.
    pub fn close(&self) {
        let mut table = self.0.lock();
        table.is_closed = true;
        table.close_all();
    }

    pub async fn wait_until_gone(&self) {
        for offshoot in self.all() {
            offshoot.container.driver.wait_until_gone().await;
        }
    }

    pub fn serving(&self) -> Vec<Arc<ReadyProcess>> {
        self.all().iter().flat_map(|offshoot| offshoot.container.driver.view().serving.clone()).collect()
    }

    pub fn statuses(&self) -> Vec<OffshootStatus> {
        self.all().iter().map(|offshoot| offshoot.status()).collect()
    }

    fn all(&self) -> Vec<Arc<Offshoot>> {
        self.0.lock().all.clone()
    }

    fn remove(&self, offshoot: &Arc<Offshoot>) {
        let mut table = self.0.lock();
        table.shared.retain(|_, known| !Arc::ptr_eq(known, offshoot));
        table.all.retain(|known| !Arc::ptr_eq(known, offshoot));
    }
}

impl Table {
    fn close_all(&self) {
        for offshoot in &self.all {
            offshoot.container.close_in_background();
        }
    }
}

impl Offshoot {
    /// Waits until its process is ready, or has failed to start.
    pub async fn wait_until_started(&self) -> Result<()> {
        self.started.wait().await.clone()
    }

    /// An offshoot's whole life. It is a task of its own, so a caller that gives up wastes no download.
    async fn run(self: Arc<Self>, parent: Arc<ContainerState>, parent_plan: Arc<Plan>) {
        let driver = &self.container.driver;
        let started = catch_panic(self.start(parent_plan)).await.flatten();
        if started.is_ok() {
            let _ = self.started.set(Ok(()));
            driver.wait_for(is_finished).await;
        }
        let _ = driver.close(Ending::Retired).await;
        driver.wait_until_gone().await;
        parent.offshoots.remove(&self);
        // A failure is reported only now, so that the caller's next try does not find this offshoot again.
        let _ = self.started.set(started);
        // Its plan keeps its files in the store.
        drop(self);
        parent.services.clone().sweep_store().await;
    }

    async fn start(&self, parent_plan: Arc<Plan>) -> Result<()> {
        let catalog = self.container.services.catalog.clone();
        let extras = self.extras.clone();
        let folder = self.private.as_ref().map(|private| private.folder.clone());
        let plan = blocking_slow(move || parent_plan.for_offshoot(&catalog, &extras, folder)).await?;
        self.container.driver.lock().await?.request(Request::Swap { plan, start: true }).await
    }

    fn status(&self) -> OffshootStatus {
        let view = self.container.driver.view();
        let mut status = OffshootStatus::default();
        status.state = view.state;
        status.restarts = view.restarts;
        status.generation = view.plan.as_ref().map_or(0, |plan| plan.generation);
        status.pids = [&view.pids[..], &view.draining].concat();
        status.purpose = self.private.as_ref().map(|private| private.purpose.clone());
        status.dependencies = self.extras.iter().map(ToString::to_string).collect();
        status.last_crash = view.last_crash.as_deref().cloned();
        status
    }
}

/// An offshoot is never saved, so it stays in the stage `Creating` until it is closed.
fn is_finished(view: &View) -> bool {
    view.stage != Stage::Creating || matches!(view.state, State::Idle | State::Stopped | State::Failed)
}
