//! Decides what a container does next: when to start, drain, stop and restart its processes.
//!
//! The lifecycle is a pure function of its state, an event and the time. It returns effects, which
//! the container's driver carries out and answers with further events. So every ordering of events
//! can be tested without a process or a clock.
//!
//! An event only records a fact. After each one, [`reconcile`] compares the processes that exist
//! with those that are wanted. [`transition`] holds the steps of a swap or a stop.

mod backoff;
#[cfg(test)]
mod properties;
mod reconcile;
#[cfg(test)]
mod tests;
mod transition;
mod types;

pub use types::{Command, Effect, Event, Exit, Failure, HasSettings, KillReason, Outcome, ProcessId, Request};

use backoff::Backoff;
use bulkhead_api::{RestartPolicy, State};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use transition::{Step, Transition};

/// A process that stayed ready for this long was healthy, even if nobody called it.
const HEALTHY_AFTER: Duration = Duration::from_secs(10);

/// A frozen or stuck process causes no backoff. It takes `stuck_after` to find one, which bounds the rate.
const UNRESPONSIVE: Exit = Exit { clean: false, skips_backoff: true, permanent: false, is_shortage: false };

/// What the container is meant to be doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Running,
    /// No process runs until the next call.
    Idle,
    /// An operator stopped it.
    Stopped,
    /// Its process exited with code 0, and the policy does not restart that.
    Finished,
    Failed,
    Closing,
}

/// How far a process has come, as far as the lifecycle has been told.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Starting,
    Ready {
        since: Instant,
    },
    Draining {
        deadline: Instant,
        /// A stuck process is killed once it is drained, because it would not stop if asked.
        stuck: bool,
    },
    Stopping {
        deadline: Instant,
    },
    Killed,
}

#[derive(Debug)]
struct TrackedProcess<P> {
    revision: Revision<P>,
    phase: Phase,
}

/// A plan, numbered by the request that brought it. A restart runs the same plan under a new
/// number, which is how its processes are told from those that they replace.
#[derive(Clone, Debug)]
struct Revision<P> {
    number: u64,
    plan: P,
}

#[derive(Debug)]
pub struct Lifecycle<P> {
    /// `None` until a first process has become ready.
    current: Option<Revision<P>>,
    mode: Mode,
    /// The request under way.
    transition: Option<Transition<P>>,
    processes: BTreeMap<ProcessId, TrackedProcess<P>>,
    /// The last number given to a process or a revision.
    last_number: u64,
    backoff: Backoff,
    /// Restarts after a failure, in the container's whole life.
    restarts: u64,
    /// Restarts since the last request that succeeded. `max_restarts` limits these.
    restarts_spent: u64,
    /// Replicas that ended and will not be restarted.
    lost_replicas: u32,
    last_used: Instant,
    effects: Vec<Effect<P>>,
    failures: Vec<Failure>,
}

impl<P: HasSettings> Lifecycle<P> {
    /// A container with no plan. It is `failed` until a swap gives it one.
    pub fn new(seed: u64, now: Instant) -> Self {
        Self {
            current: None,
            mode: Mode::Failed,
            transition: None,
            processes: BTreeMap::new(),
            last_number: 0,
            backoff: Backoff::new(seed),
            restarts: 0,
            restarts_spent: 0,
            lost_replicas: 0,
            last_used: now,
            effects: Vec::new(),
            failures: Vec::new(),
        }
    }

    /// A container that an earlier supervisor saved. Its processes start with the next event.
    pub fn restored(plan: P, stopped: bool, seed: u64, now: Instant) -> Self {
        let mode = if stopped { Mode::Stopped } else { initial_mode(&plan) };
        Self { current: Some(Revision { number: 0, plan }), mode, ..Self::new(seed, now) }
    }

    /// Takes one event, and returns what is to be done about it, in order.
    pub fn handle(&mut self, event: Event<P>, now: Instant) -> Vec<Effect<P>> {
        self.failures.clear();
        match event {
            Event::Request(_) if self.mode == Mode::Closing => self.effects.push(Effect::Done(Outcome::Closed)),
            Event::Request(Request::Swap { plan, start }) => self.begin_swap(plan, start),
            Event::Request(Request::Stop) => self.begin_stop(),
            Event::Close => {
                self.mode = Mode::Closing;
                self.abort_transition();
            }
            Event::Saved(is_saved) => self.on_saved(is_saved, now),
            Event::Demand => {
                self.last_used = now;
                if self.mode == Mode::Idle {
                    self.mode = Mode::Running;
                }
            }
            Event::Ready(id) => self.on_ready(id, now),
            Event::StartTimedOut(id) => {
                if self.processes.get(&id).is_some_and(|process| process.phase.is_starting()) {
                    self.on_failure(id, Exit::default(), Some(KillReason::StartTimeout), now);
                    self.kill(id, KillReason::StartTimeout);
                }
            }
            Event::Drained(id) => self.end_drain(id, now),
            Event::Frozen(id) => {
                self.on_failure(id, UNRESPONSIVE, Some(KillReason::Frozen), now);
                self.kill(id, KillReason::Frozen);
            }
            Event::Stuck(id) => {
                self.on_failure(id, UNRESPONSIVE, Some(KillReason::Stuck), now);
                self.retire(id, true, now);
            }
            Event::Exited(id, exit) => {
                self.on_failure(id, exit, None, now);
                self.processes.remove(&id);
                if self.step() == Some(Step::StartingCandidate(id)) {
                    self.fail_transition(Outcome::StartFailed(id));
                }
            }
            Event::Tick => {}
        }
        self.reconcile(now);
        std::mem::take(&mut self.effects)
    }

    /// Gives up every process and the request under way, when the driver no longer knows what became
    /// of them. A container that was running has failed, until it is started again.
    pub fn abandon(&mut self) {
        self.processes.clear();
        self.transition = None;
        self.effects.clear();
        if self.mode == Mode::Running {
            self.mode = Mode::Failed;
        }
    }

    /// The failures that the last event brought. They explain a change of [`state`](Self::state)
    /// that comes before the process has exited.
    pub fn failures(&self) -> &[Failure] {
        &self.failures
    }

    /// Notes that a call was under way at this time, which postpones the `idle_timeout`.
    pub fn mark_used(&mut self, at: Instant) {
        self.last_used = self.last_used.max(at);
    }

    /// The plan in force.
    pub fn plan(&self) -> Option<&P> {
        self.current.as_ref().map(|revision| &revision.plan)
    }

    /// Whether an operator has stopped it.
    pub fn is_stopped(&self) -> bool {
        self.mode == Mode::Stopped
    }

    pub fn restarts(&self) -> u64 {
        self.restarts
    }

    /// Whether it was closed and its last process has exited.
    pub fn is_over(&self) -> bool {
        self.mode == Mode::Closing && self.processes.is_empty()
    }

    /// The processes that take new calls.
    pub fn serving(&self) -> impl Iterator<Item = ProcessId> {
        self.members().filter(|(_, process)| process.phase.is_ready()).map(|(id, _)| id)
    }

    /// The processes that serve, or are starting in order to serve. A swap's candidate counts only
    /// if it is the container's first process.
    pub fn active(&self) -> impl Iterator<Item = ProcessId> {
        let is_listed = |process: &TrackedProcess<P>| {
            process.phase.is_active() && (self.current.is_none() || !self.is_candidate(process))
        };
        self.processes.iter().filter(move |(_, process)| is_listed(process)).map(|(id, _)| *id)
    }

    /// The processes that are draining, stopping or being killed.
    pub fn leaving(&self) -> impl Iterator<Item = ProcessId> {
        self.processes.iter().filter(|(_, process)| !process.phase.is_active()).map(|(id, _)| *id)
    }

    /// The state that users see.
    pub fn state(&self) -> State {
        let will_run = self.undecided().is_some_and(|transition| self.mode_after(transition) == Mode::Running);
        let is_first_start = self.current.is_none() && self.transition.is_some();
        match self.mode {
            Mode::Running if self.serving().next().is_some() => State::Ready,
            Mode::Running if self.backoff.until().is_some() && self.active().next().is_none() => State::Backoff,
            Mode::Running => State::Starting,
            _ if will_run || is_first_start => State::Starting,
            Mode::Idle => State::Idle,
            Mode::Failed => State::Failed,
            Mode::Stopped | Mode::Finished | Mode::Closing => State::Stopped,
        }
    }

    /// Applies the restart policy, if the container relied on this process.
    fn on_failure(&mut self, id: ProcessId, exit: Exit, kill_reason: Option<KillReason>, now: Instant) {
        let Some(process) = self.processes.get(&id) else { return };
        if !process.phase.is_active() || !self.is_current(process) {
            return;
        }
        let phase = process.phase;
        let plan = process.revision.plan.clone();
        if phase.is_starting() && self.begin_revert(id) {
            return;
        }

        let settings = plan.settings();
        let is_clean = phase.is_ready() && exit.clean;
        let was_healthy = matches!(phase, Phase::Ready { since } if exit.skips_backoff || now >= since + HEALTHY_AFTER);
        let policy_restarts = match settings.restart {
            RestartPolicy::Never => false,
            RestartPolicy::OnFailure => !is_clean,
            _ => true,
        };
        let has_restarts_left =
            exit.is_shortage || settings.max_restarts.is_none_or(|limit| self.restarts_spent < limit);
        let is_restarted = policy_restarts && has_restarts_left && !exit.permanent;
        if is_restarted {
            self.restarts += 1;
            self.restarts_spent += u64::from(!exit.is_shortage);
            self.backoff.record_crash(was_healthy, now);
        } else {
            self.lost_replicas += 1;
            if self.lost_replicas >= settings.replicas {
                self.mode = if is_clean && !policy_restarts { Mode::Finished } else { Mode::Failed };
            }
        }
        self.failures.push(Failure { process: id, kill_reason, is_restarted });
        self.interrupt_settling();
    }

    fn is_current(&self, process: &TrackedProcess<P>) -> bool {
        self.current.as_ref().is_some_and(|current| current.number == process.revision.number)
    }

    /// Whether it runs the new plan of a swap that has not switched yet.
    fn is_candidate(&self, process: &TrackedProcess<P>) -> bool {
        let is_proposed = |transition: &Transition<P>| transition.revision.number == process.revision.number;
        !self.is_current(process) && self.undecided().is_some_and(is_proposed)
    }

    /// The processes that the container relies on: those that are starting or ready, except a candidate.
    fn members(&self) -> impl Iterator<Item = (ProcessId, &TrackedProcess<P>)> {
        self.processes
            .iter()
            .filter(|(_, process)| process.phase.is_active() && !self.is_candidate(process))
            .map(|(id, process)| (*id, process))
    }

    fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }
}

fn initial_mode(plan: &impl HasSettings) -> Mode {
    if plan.settings().lazy { Mode::Idle } else { Mode::Running }
}

impl Phase {
    fn is_starting(self) -> bool {
        self == Self::Starting
    }

    fn is_ready(self) -> bool {
        matches!(self, Self::Ready { .. })
    }

    fn is_active(self) -> bool {
        self.is_starting() || self.is_ready()
    }

    fn deadline(self) -> Option<Instant> {
        match self {
            Self::Draining { deadline, .. } | Self::Stopping { deadline } => Some(deadline),
            Self::Starting | Self::Ready { .. } | Self::Killed => None,
        }
    }
}

impl<P: HasSettings> Revision<P> {
    fn is_exclusive(&self) -> bool {
        self.plan.settings().exclusive
    }
}
