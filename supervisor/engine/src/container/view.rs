//! The snapshot of a container that its driver publishes after every event.
//!
//! Calls and status queries read this and never wait for the driver, which may be busy with the disk.

use crate::plan::Plan;
use crate::process::{Capabilities, ReadyProcess};
use bulkhead_api::{ContainerStatus, CrashReport, Error, ErrorKind, EventKind, Settings, State};
use std::sync::Arc;
use std::time::Duration;

/// Whether the container exists. Its [`State`] says what it is doing while it does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stage {
    /// It is not saved yet, and its creation may still be undone. Calls that name it by id alone wait.
    #[default]
    Creating,
    Open,
    /// Its processes are draining and stopping.
    Closing(Ending),
    Gone(Ending),
}

/// Why a container is closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// On request, and for good: its state file is removed.
    Closed,
    /// Its creation failed, and the view's error says why.
    NotCreated,
    /// With the supervisor: its state file stays.
    ShutDown,
    /// It is an offshoot that is no longer needed.
    Retired,
}

impl Stage {
    pub fn ending(self) -> Option<Ending> {
        match self {
            Self::Creating | Self::Open => None,
            Self::Closing(ending) | Self::Gone(ending) => Some(ending),
        }
    }
}

#[derive(Clone, Default)]
pub struct View {
    pub stage: Stage,
    pub state: State,
    pub plan: Option<Arc<Plan>>,
    /// The processes that take new calls.
    pub serving: Vec<Arc<ReadyProcess>>,
    /// The processes that serve or are starting.
    pub pids: Vec<u32>,
    /// The processes that are on their way out.
    pub draining: Vec<u32>,
    pub restarts: u64,
    /// Those of the latest process of this plan.
    pub capabilities: Option<Arc<Capabilities>>,
    /// Why the last process failed, for as long as none has taken its place.
    pub error: Option<Error>,
    pub last_crash: Option<Arc<CrashReport>>,
}

impl View {
    pub fn into_status(self) -> ContainerStatus {
        let mut status = ContainerStatus::default();
        status.state = self.state;
        status.pids = self.pids;
        status.draining = self.draining;
        status.restarts = self.restarts;
        if let Some(capabilities) = self.capabilities {
            status.actions = capabilities.public_actions().cloned().collect();
            status.system_libraries = capabilities.system_libraries.lock().clone();
        }
        status.error = self.error.map(|error| error.message().to_owned());
        status.last_crash = self.last_crash.map(Arc::unwrap_or_clone);
        if let Some(plan) = self.plan {
            status.generation = plan.generation;
            status.module = plan.definition.artifacts.module().info(false);
            status.dependencies = plan.definition.artifacts.dependencies();
            status.settings = plan.settings.to_map();
            status.env = plan.definition.env.keys().cloned().collect();
        }
        status
    }

    /// The time-out of a call that brings none of its own.
    pub fn call_timeout(&self) -> Duration {
        match &self.plan {
            Some(plan) => plan.settings.call_timeout,
            None => Settings::default().call_timeout,
        }
    }

    /// The event to publish for a change to this view's state from another.
    pub fn event_since(&self, before: State) -> Option<(EventKind, String)> {
        let error_or = |otherwise: &str| self.error.as_ref().map_or(otherwise, Error::message).to_owned();
        match self.state {
            state if state == before => None,
            State::Ready => Some((EventKind::Ready, format!("as pid {}", self.pids.first()?))),
            State::Backoff => Some((EventKind::Backoff, "its processes keep failing".to_owned())),
            State::Idle => Some((EventKind::Idle, "until the next call".to_owned())),
            State::Stopped => Some((EventKind::Stopped, error_or("on request"))),
            State::Failed => Some((EventKind::Failed, error_or("it is not to be restarted"))),
            _ => None,
        }
    }

    /// Whether no process will come unless an operator acts, so that a call should not wait for one.
    pub fn is_out_of_service(&self) -> bool {
        match self.stage {
            Stage::Creating if self.plan.is_none() => false,
            Stage::Creating | Stage::Open => matches!(self.state, State::Stopped | State::Failed),
            Stage::Closing(_) | Stage::Gone(_) => true,
        }
    }

    /// Why it takes no call or change.
    pub fn refusal(&self, id: &str) -> Error {
        let unavailable = |message: String| ErrorKind::Unavailable.error(message);
        let error = match (self.stage.ending(), &self.error) {
            (Some(Ending::ShutDown), _) => crate::shut_down(),
            (Some(Ending::Retired), _) => {
                unavailable(format!("this offshoot has ended, as container `{id}` was stopped or closed"))
            }
            (Some(Ending::NotCreated), Some(cause)) => {
                ErrorKind::NotFound.error(format!("container `{id}` could not be created: {cause}"))
            }
            (Some(Ending::Closed | Ending::NotCreated), _) => {
                ErrorKind::NotFound.error(format!("container `{id}` is closed"))
            }
            (None, None) if self.stage == Stage::Creating => {
                unavailable(format!("container `{id}` is still being created"))
            }
            (None, None) => unavailable(format!("container `{id}` is stopped; `bulkhead start {id}` starts it")),
            (None, Some(cause)) if self.plan.is_none() => unavailable(format!("container `{id}` cannot run: {cause}")),
            (None, Some(cause)) => {
                let message = format!("container `{id}` is not running, until `bulkhead start {id}`: {cause}");
                with_crash_of(unavailable(message), cause)
            }
        };
        error.in_container(id)
    }
}

/// Passes the crash report of `cause`, if it has one, on to `error`.
pub fn with_crash_of(error: Error, cause: &Error) -> Error {
    match cause.crash() {
        Some(crash) => error.with_crash(crash.clone()),
        None => error,
    }
}
