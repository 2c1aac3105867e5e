//! One container: its processes, and the calls that are routed to them.
//!
//! Changes and calls take different ways, so that a slow change never holds up a call.
//!
//! - A change goes through the [`handle`] to the [`driver`], the one task that owns the container's
//!   lifecycle and its processes. The driver publishes a [`View`] after every event.
//! - A [`call`] never meets the driver. The [`router`] picks a process from the latest view.

mod call;
mod callbacks;
mod configured;
mod driver;
mod fault_schedule;
mod handle;
mod history;
mod metrics;
mod offshoots;
mod router;
mod suspects;
mod view;

pub use handle::{ChangeGuard, DriverHandle};
pub use view::Ending;

use crate::attachments::Attachments;
use crate::declared::Declared;
use crate::log::Log;
use crate::plan::Plan;
use crate::process::{Capabilities, inject_fault};
use crate::services::SharedServices;
use crate::state_files::Saved;
use bulkhead_api::backend::{CallRequest, Injection};
use bulkhead_api::{
    Answer, ContainerStats, ContainerStatus, Error, ErrorKind, EventKind, Fault, OffshootSpec, Result, Stream,
};
use bulkhead_artifacts::HoldAllGuard;
use bulkhead_procfs::ProcessTree;
use bytes::Bytes;
use driver::Driver;
use fault_schedule::FaultSchedule;
use futures_util::future::try_join_all;
use history::HistoryRecorder;
use metrics::Metrics;
use offshoots::Offshoots;
use parking_lot::Mutex;
use router::Router;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use suspects::Suspects;
use tokio::sync::{Notify, mpsc, watch};
use view::View;

/// A swap or a stop.
pub type Request = crate::lifecycle::Request<Arc<Plan>>;

/// Where a container comes from.
pub enum Origin {
    /// It is being created.
    New,
    /// It is an offshoot of this container, whose log and history it shares.
    Offshoot(Arc<ContainerState>),
    /// An earlier supervisor saved it.
    Saved(Saved),
    /// A deployment declares it, and it could not be created. It only shows why, and is never saved.
    Placeholder(Error),
    /// Its state file cannot be read. It may need any file in the store, so all are kept.
    Damaged(Error, HoldAllGuard),
}

/// The supervisor's side of a container. Users hold a [`bulkhead_api::Container`], which names one.
pub struct ContainerState {
    pub id: String,
    /// Tells it from other containers that had the same id, and from its offshoots.
    pub instance: u64,
    pub is_offshoot: bool,
    pub is_placeholder: bool,
    /// Whether its creation is waiting for artifacts.
    pub is_fetching: AtomicBool,
    pub driver: DriverHandle,
    pub log: Arc<Log>,
    pub history: Arc<HistoryRecorder>,
    pub attachments: Attachments,
    services: Arc<SharedServices>,
    router: Router,
    metrics: Arc<Metrics>,
    suspects: Suspects,
    fault_schedule: FaultSchedule,
    offshoots: Offshoots,
    /// Saved with it, and changed only under its [`ChangeGuard`].
    declared: Mutex<Option<Arc<Declared>>>,
    /// Whether the listeners have yet to be told of its close. Until its creation has succeeded,
    /// that is left to its creator.
    owes_close_notice: AtomicBool,
}

impl ContainerState {
    /// Makes a container and starts its driver.
    pub fn start(id: String, origin: Origin, services: &Arc<SharedServices>) -> Arc<Self> {
        let (instance, declared) = match &origin {
            Origin::Saved(saved) => (saved.instance, saved.declared.clone()),
            _ => (fastrand::u64(1..), None),
        };
        let (log, history) = match &origin {
            Origin::Offshoot(parent) => (parent.log.clone(), parent.history.clone()),
            _ => (services.logs.of(&id, instance), Arc::default()),
        };
        let (message_sender, messages) = mpsc::unbounded_channel();
        let (view_sender, view) = watch::channel(View::default());
        let demand = Arc::new(Notify::new());
        let container = Arc::new(Self {
            instance,
            is_offshoot: matches!(origin, Origin::Offshoot(_)),
            is_placeholder: matches!(origin, Origin::Placeholder(_)),
            is_fetching: AtomicBool::new(matches!(origin, Origin::New)),
            driver: DriverHandle::new(id.clone(), message_sender, view.clone()),
            log,
            history,
            attachments: Attachments::default(),
            services: services.clone(),
            router: Router::new(id.clone(), view, demand.clone()),
            metrics: Arc::new(Metrics::new()),
            suspects: Suspects::default(),
            fault_schedule: FaultSchedule::default(),
            offshoots: Offshoots::default(),
            declared: Mutex::new(declared),
            owes_close_notice: AtomicBool::new(matches!(origin, Origin::Saved(_) | Origin::Damaged(..))),
            id,
        });
        let driver = Driver::new(container.clone(), origin, view_sender);
        tokio::spawn(driver.run(messages, demand));
        container
    }

    /// Makes a call that is answered with one reply.
    pub async fn call(self: Arc<Self>, request: CallRequest) -> Result<Bytes> {
        match call::run(self, request, false).await? {
            Answer::Reply(reply) => Ok(reply),
            Answer::Stream(_) => Err(ErrorKind::Internal.error("a stream was opened that nobody asked for")),
        }
    }

    /// Makes a call that may be answered with a stream.
    pub async fn open(self: Arc<Self>, request: CallRequest) -> Result<Answer> {
        call::run(self, request, true).await
    }

    /// What its processes offer. An idle container is started only if none has said so yet.
    pub async fn capabilities(&self) -> Result<Arc<Capabilities>> {
        let known = self.driver.view().capabilities.clone();
        match known {
            Some(capabilities) => Ok(capabilities),
            None => self.router.wait_until_ready().await,
        }
    }

    pub fn status(&self) -> ContainerStatus {
        let view = self.driver.view().clone();
        let mut status = view.into_status();
        status.id = self.id.clone();
        status.instance = self.instance;
        status.offshoots = self.offshoots.statuses();
        status.calls_in_flight = self.metrics.calls_in_flight() as u64;
        status
    }

    /// Reads `/proc`, so it blocks.
    pub fn stats(&self, tree: &ProcessTree) -> ContainerStats {
        let view = self.driver.view().clone();
        let offshoot_pids = self.offshoots.statuses().into_iter().flat_map(|offshoot| offshoot.pids);
        let pids = view.pids.into_iter().chain(view.draining).chain(offshoot_pids);
        let mut stats = self.metrics.snapshot(pids, tree, self.history.cpu_of_ended_processes());
        stats.id = self.id.clone();
        stats.state = view.state;
        stats.last_crash = view.last_crash.as_deref().cloned();
        stats
    }

    /// The plan in force, or why there is none.
    pub fn plan(&self) -> Result<Arc<Plan>> {
        let view = self.driver.view();
        match (&view.plan, &view.error) {
            (Some(plan), _) => Ok(plan.clone()),
            (None, Some(error)) => Err(error.clone()),
            (None, None) => Err(view.refusal(&self.id)),
        }
    }

    pub fn declared(&self) -> Option<Arc<Declared>> {
        self.declared.lock().clone()
    }

    pub fn set_declared(&self, declared: Option<Arc<Declared>>) {
        *self.declared.lock() = declared;
    }

    /// Starts a private offshoot. The stream gives its instance, and ends when the offshoot does.
    /// Dropping the stream stops the offshoot.
    pub async fn start_private_offshoot(self: Arc<Self>, spec: OffshootSpec) -> Result<Stream<u64>> {
        configured::start_private_offshoot(&self, spec).await
    }

    pub fn private_offshoot(&self, instance: u64) -> Option<Arc<Self>> {
        self.offshoots.find_private(instance)
    }

    /// Injects a fault on demand, now or at a later call.
    pub async fn inject(&self, injection: Injection) -> Result<()> {
        let description = match injection {
            Injection::Clear => self.fault_schedule.clear(),
            Injection::AtCall(fault, call) => self.fault_schedule.add(fault, call)?,
            Injection::Now(delay @ Fault::Delay(_)) => self.fault_schedule.set_for_every_call(delay),
            Injection::Now(fault) => return self.inject_now(fault).await,
        };
        self.services.events.publish(&self.id, EventKind::Fault, description);
        Ok(())
    }

    async fn inject_now(&self, fault: Fault) -> Result<()> {
        // A process that is still starting is waited for, so that two faults in a row both take effect.
        self.router.wait_until_ready().await?;
        let mut processes = self.driver.view().serving.clone();
        processes.extend(self.offshoots.serving());
        self.services.events.publish(&self.id, EventKind::Fault, format!("{} now", fault_schedule::describe(fault)));
        try_join_all(processes.iter().map(|process| inject_fault(process, fault))).await?;
        Ok(())
    }

    /// Begins to close it, without waiting and without touching its state file.
    pub fn close_in_background(&self) {
        let ending = if self.is_offshoot { Ending::Retired } else { Ending::ShutDown };
        self.driver.close_in_background(ending);
    }

    /// Returns true to the one caller that is to tell the listeners of its close.
    pub fn claim_close_notice(&self) -> bool {
        self.owes_close_notice.swap(false, Ordering::SeqCst)
    }
}
