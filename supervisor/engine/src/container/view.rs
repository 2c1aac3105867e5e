//! What the driver publishes of a container.

use super::Ending;
use crate::plan::Plan;
use crate::process::{Offer, Process};
use bulkhead_api::{ContainerStatus, CrashReport, Error, ErrorKind, EventKind, State};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stage {
    /// Not saved or accepted yet. Whoever names it by id alone waits.
    #[default]
    Creating,
    Open,
    Ending(Ending),
    Gone(Ending),
}

#[derive(Clone, Default)]
pub struct View {
    pub stage: Stage,
    pub state: State,
    pub plan: Option<Arc<Plan>>,
    /// The processes that take new calls.
    pub serving: Vec<Arc<Process>>,
    pub pids: Vec<u32>,
    pub draining: Vec<u32>,
    pub restarts: u64,
    /// What the latest process of this plan offered.
    pub offer: Option<Arc<Offer>>,
    /// What became of the last process, while none has taken its place.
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
        if let Some(offer) = self.offer {
            status.actions = offer.public_actions().cloned().collect();
            status.system_libraries = offer.system_libraries.lock().clone();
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

    /// The event for coming into this state from another.
    pub fn news(&self, before: State) -> Option<(EventKind, String)> {
        let why = |otherwise: &str| self.error.as_ref().map_or(otherwise, Error::message).to_owned();
        match self.state {
            state if state == before => None,
            State::Ready => Some((EventKind::Ready, format!("as pid {}", self.pids.first()?))),
            State::Backoff => Some((EventKind::Backoff, "its processes keep dying".to_owned())),
            State::Idle => Some((EventKind::Idle, "until the next call".to_owned())),
            State::Stopped => Some((EventKind::Stopped, why("on request"))),
            State::Failed => Some((EventKind::Failed, why("it is not to be restarted"))),
            _ => None,
        }
    }

    /// Whether a call would wait in vain.
    pub fn is_out_of_service(&self) -> bool {
        match self.stage {
            Stage::Creating if self.plan.is_none() => false,
            Stage::Creating | Stage::Open => matches!(self.state, State::Stopped | State::Failed),
            Stage::Ending(_) | Stage::Gone(_) => true,
        }
    }

    /// Why it takes no call or change.
    pub fn refusal(&self, id: &str) -> Error {
        let error = match (self.stage, &self.error) {
            (Stage::Ending(Ending::ShutDown) | Stage::Gone(Ending::ShutDown), _) => crate::shut_down(),
            (Stage::Ending(Ending::Retired) | Stage::Gone(Ending::Retired), _) => ErrorKind::Unavailable
                .error(format!("this offshoot has ended, as container `{id}` was stopped or closed")),
            (Stage::Ending(_) | Stage::Gone(_), _) => ErrorKind::NotFound.error(format!("container `{id}` is closed")),
            (Stage::Creating, None) => ErrorKind::Unavailable.error(format!("container `{id}` is still being created")),
            (_, None) => {
                ErrorKind::Unavailable.error(format!("container `{id}` is stopped; `bulkhead start {id}` starts it"))
            }
            (_, Some(error)) if self.plan.is_none() => {
                ErrorKind::Unavailable.error(format!("container `{id}` cannot run: {error}"))
            }
            (_, Some(error)) => {
                let message = format!("container `{id}` is not running, until `bulkhead start {id}`: {error}");
                with_crash_of(ErrorKind::Unavailable.error(message), error)
            }
        };
        error.in_container(id)
    }
}

pub fn with_crash_of(error: Error, cause: &Error) -> Error {
    match cause.crash() {
        Some(crash) => error.with_crash(crash.clone()),
        None => error,
    }
}
