//! The engine: every operation of the API, on all the containers of one supervisor.
//!
//! An embedding application and the gRPC server both reach it as a [`Backend`], so they cannot
//! differ in behaviour. The engine itself only finds the container and passes the work on:
//!
//! - [`registry`] knows the containers by id.
//! - [`provisioner`] creates and closes them, and tells the listeners.
//! - [`change`] turns a change into a swap.
//! - [`deployer`] applies a deployment, which is several of those at once.
//! - [`restore`] opens a home that has saved containers.
//! - [`upkeep`] keeps it fit for the next supervisor.

mod change;
mod deployer;
mod provisioner;
mod registry;
mod restore;
mod upkeep;

use crate::container::Ending;
use crate::home::Home;
use crate::listeners::ListenerRegistry;
use crate::process::InProcess;
use crate::services::SharedServices;
use crate::shut_down;
use async_trait::async_trait;
use bulkhead_api::backend::{Backend, CallRequest, Change, Injection, Target};
use bulkhead_api::{
    Answer, Applied, ContainerSpec, ContainerStats, ContainerStatus, Deployment, Download, ErrorKind, Event, History,
    LogLine, LogQuery, OffshootSpec, Resource, Result, Stream,
};
use bulkhead_artifacts::Repositories;
use bulkhead_artifacts::disk::Durability;
use bulkhead_threads::blocking;
use bytes::Bytes;
use deployer::Deployer;
use futures_util::future::join_all;
use provisioner::Provisioner;
use registry::Registry;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

/// A change outlives its caller, so callers that give up and try again could pile up any number.
const MAX_CHANGES: usize = 16 << 10;

/// What an engine is opened with.
pub struct EngineOptions {
    /// The executable `bulkhead-host`.
    pub host: PathBuf,
    pub in_process: Option<InProcess>,
    pub repositories: Repositories,
    pub allows_faults: bool,
}

pub struct Engine {
    pub home: Arc<Home>,
    pub tokio: Handle,
    pub services: Arc<SharedServices>,
    pub registry: Arc<Registry>,
    pub listeners: Arc<ListenerRegistry>,
    provisioner: Arc<Provisioner>,
    deployer: Deployer,
    /// Has a permit for each further change that may begin.
    changes: Arc<Semaphore>,
    allows_faults: bool,
    this: Weak<Self>,
}

impl Engine {
    /// Starts the containers that are saved in the home. Blocks, on a thread that has a Tokio runtime.
    pub fn open(home: Home, options: EngineOptions) -> Result<Arc<Self>> {
        let EngineOptions { host, in_process, repositories, allows_faults } = options;
        let (services, saved) = restore::open_home(&home, host, in_process, repositories)?;
        let registry = Arc::new(Registry::new(services.clone()));
        for (id, origin) in saved {
            registry.add(id, origin)?;
        }
        let home = Arc::new(home);
        if home.durability == Durability::Synced {
            tokio::spawn(upkeep::mend_regularly(home.clone(), Arc::downgrade(&services)));
        }
        let listeners = Arc::new(ListenerRegistry::default());
        Ok(Arc::new_cyclic(|this: &Weak<Self>| {
            let provisioner = Provisioner::new(registry.clone(), services.clone(), listeners.clone(), this.clone());
            let provisioner = Arc::new(provisioner);
            Self {
                deployer: Deployer::new(registry.clone(), services.clone(), provisioner.clone()),
                home,
                tokio: Handle::current(),
                services,
                registry,
                listeners,
                provisioner,
                changes: Arc::new(Semaphore::new(MAX_CHANGES)),
                allows_faults,
                this: this.clone(),
            }
        }))
    }

    /// Drains and stops every container. Their state files stay.
    pub async fn shut_down(&self) {
        self.registry.close();
        self.services.catalog.store().close();
        let containers = self.registry.all();
        let stops = containers.iter().map(async |container| {
            let _ = container.driver.close(Ending::ShutDown).await;
            container.driver.wait_until_gone().await;
        });
        join_all(stops).await;
        for container in &containers {
            self.provisioner.notify_closed(container).await;
        }
        self.services.events.close();
    }

    /// Kills every process, waits for them, and releases the home. Needs no Tokio runtime.
    pub fn kill(&self) {
        self.registry.close();
        self.services.catalog.store().close();
        upkeep::mend(&self.home, &self.services, true);
        self.services.state_files.close();
        let containers = self.registry.all();
        for container in &containers {
            container.close_in_background();
        }
        self.services.launcher.kill_all();
        self.services.logs.close();
        self.services.events.close();
        self.registry.clear();
        for container in &containers {
            self.provisioner.notify_closed_blocking(container);
        }
        self.home.release();
    }

    /// Runs a change in a task of its own, so that it is completed even if its caller goes away.
    async fn run_to_completion<T, F>(&self, work: impl FnOnce(Arc<Self>) -> F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        self.registry.check_open()?;
        let permit = self.changes.clone().try_acquire_owned().map_err(|_| {
            ErrorKind::Unavailable.error(format!("{MAX_CHANGES} changes are under way; try again later"))
        })?;
        let work = work(self.this.upgrade().ok_or_else(shut_down)?);
        let services = self.services.clone();
        let task = self.tokio.spawn(async move {
            let _permit = permit;
            let outcome = work.await;
            services.sweep_store().await;
            outcome
        });
        task.await.unwrap_or_else(|error| Err(crate::task_failure(&error)))
    }
}

#[async_trait]
impl Backend for Engine {
    async fn call(&self, request: CallRequest) -> Result<Bytes> {
        self.registry.find(&request.target)?.call(request).await
    }

    async fn open(&self, request: CallRequest) -> Result<Answer> {
        self.registry.find(&request.target)?.open(request).await
    }

    async fn create(&self, spec: ContainerSpec) -> Result<ContainerStatus> {
        self.run_to_completion(|engine| async move { engine.provisioner.create(spec).await }).await
    }

    async fn change(&self, target: &Target, change: Change) -> Result<ContainerStatus> {
        let container = self.registry.find(target)?;
        if container.is_offshoot {
            return Err(ErrorKind::Invalid.error("an offshoot cannot be changed; change its container"));
        }
        // Only a listener has the instance of a container that is being created, and it must not wait.
        if target.instance == 0 {
            change::wait_until_created(&container, &change).await?;
        }
        self.run_to_completion(|engine| async move { change::apply(&engine.services, &container, change).await }).await
    }

    async fn close(&self, target: &Target) -> Result<()> {
        let container = self.registry.find(target)?;
        if container.is_offshoot {
            container.close_in_background();
            container.driver.wait_until_gone().await;
            return Ok(());
        }
        self.run_to_completion(|engine| async move { engine.provisioner.close(&container).await }).await
    }

    async fn apply(&self, deployment: Deployment) -> Result<Vec<Applied>> {
        self.run_to_completion(|engine| async move { engine.deployer.apply(deployment).await }).await
    }

    async fn offshoot(&self, target: &Target, spec: OffshootSpec) -> Result<Stream<u64>> {
        self.registry.find(target)?.start_private_offshoot(spec).await
    }

    async fn inject(&self, target: &Target, injection: Injection) -> Result<()> {
        if !self.allows_faults {
            return Err(ErrorKind::Denied.error(
                "this supervisor allows no faults on demand; start a daemon with `--allow-faults`, or an embedded one \
                 with `allow_faults`",
            ));
        }
        let container = self.registry.find(target)?;
        self.run_to_completion(|_| async move { container.inject(injection).await }).await
    }

    async fn list(&self) -> Result<Vec<ContainerStatus>> {
        self.registry.check_open()?;
        Ok(self.registry.all().iter().map(|container| container.status()).collect())
    }

    async fn inspect(&self, target: &Target) -> Result<ContainerStatus> {
        Ok(self.registry.find(target)?.status())
    }

    async fn history(&self, target: &Target) -> Result<History> {
        Ok(self.registry.find(target)?.history.snapshot())
    }

    async fn services(&self, target: &Target, interface: &str) -> Result<Vec<String>> {
        let capabilities = self.registry.find(target)?.capabilities().await?;
        Ok(capabilities.providers_of(interface))
    }

    async fn resources(&self, target: &Target, name: &str, all: bool) -> Result<Vec<Resource>> {
        let plan = self.registry.find(target)?.plan()?;
        let catalog = self.services.catalog.clone();
        let name = name.to_owned();
        blocking(move || catalog.resources(&plan.definition.artifacts, &name, all, plan.settings.max_payload)).await
    }

    async fn downloads(&self) -> Result<Vec<Download>> {
        Ok(self.services.catalog.downloads())
    }

    async fn stats(&self) -> Result<Vec<ContainerStats>> {
        let containers = self.registry.all();
        blocking(move || {
            let tree = bulkhead_procfs::ProcessTree::read();
            Ok(containers.iter().map(|container| container.stats(&tree)).collect())
        })
        .await
    }

    async fn events(&self, follow: bool) -> Result<Stream<Event>> {
        Ok(self.services.events.read(follow))
    }

    async fn logs(&self, target: &Target, query: LogQuery) -> Result<Stream<LogLine>> {
        self.registry.find(target)?.log.clone().read(query).await
    }
}
