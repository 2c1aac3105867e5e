//! What a container does next, as a function of its state, an event and the time. No I/O is done
//! here: the driver carries out the effects, and reports what came of them as further events.
//!
//! An event only records a fact. `reconcile` then compares the processes with what is wanted.

mod backoff;
#[cfg(test)]
mod properties;
mod reconcile;
mod request;
#[cfg(test)]
mod tests;

use backoff::Backoff;
use bulkhead_api::{RestartPolicy, Settings, State};
use request::{Request, Step};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// A process that was ready this long was sound, even if nobody called it.
const PROVEN_AFTER: Duration = Duration::from_secs(10);

/// Numbers a container's processes. Never reused.
pub type ProcessId = u64;

/// All that a process is started from. Only its settings matter here.
pub trait Plan: Clone {
    fn settings(&self) -> &Settings;
}

#[derive(Clone, Debug)]
pub enum Event<P> {
    /// Asks for a swap to this plan, which may be the current one. With `run`, a container at rest
    /// stays up afterwards. This and `Stop` are requests: one at a time, each answered by one `Done`.
    Replace {
        plan: P,
        run: bool,
    },
    Stop,
    /// Ends a request under way, and all processes.
    Close,
    /// Answers [`Effect::Save`].
    Saved(bool),
    /// A call waits for a process.
    Demand,
    Ready(ProcessId),
    /// Answers [`Effect::Drain`].
    Drained(ProcessId),
    /// It does not answer.
    Frozen(ProcessId),
    /// It answers, but one of its handlers will not end.
    Stuck(ProcessId),
    /// Comes once for each [`Effect::Spawn`], even if no process could be made.
    Exited(ProcessId, Exit),
    /// [`Lifecycle::deadline`] has come.
    Tick,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Exit {
    /// It exited with code 0.
    pub clean: bool,
    /// It answered a call.
    pub served: bool,
    /// Trying again cannot help.
    pub hopeless: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Effect<P> {
    Spawn(ProcessId, P),
    /// Report when it has no call left. It is no longer among [`Lifecycle::serving`].
    Drain(ProcessId),
    /// Fail the calls it has left, and ask it to exit.
    Stop(ProcessId),
    Kill(ProcessId, Why),
    Save {
        plan: P,
        stopped: bool,
    },
    Done(Outcome),
}

/// Why a process is killed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Why {
    StartTimeout,
    StopTimeout,
    Frozen,
    Stuck,
    /// It was still starting when the need for it passed.
    Unwanted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Succeeded,
    /// This candidate, or later replica, did not become ready.
    Unproven(ProcessId),
    Unsaved,
    Closed,
}

/// What the container is meant to be doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Running,
    Idle,
    /// By an operator.
    Stopped,
    /// Its process ended well, and the policy is not to restart that.
    Finished,
    Failed,
    Closing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Starting {
        deadline: Instant,
    },
    Ready {
        since: Instant,
    },
    /// A stuck process is killed once drained: it would not stop if asked.
    Draining {
        deadline: Instant,
        stuck: bool,
    },
    Stopping {
        deadline: Instant,
    },
    Killed,
}

#[derive(Debug)]
struct Process<P> {
    version: Version<P>,
    phase: Phase,
}

/// A plan as of one request. A restart has the plan of its predecessor, but another number.
#[derive(Clone, Debug)]
struct Version<P> {
    number: u64,
    plan: P,
}

#[derive(Debug)]
pub struct Lifecycle<P> {
    /// None until a first plan is proven.
    current: Option<Version<P>>,
    mode: Mode,
    request: Option<Request<P>>,
    processes: BTreeMap<ProcessId, Process<P>>,
    last_number: u64,
    backoff: Backoff,
    /// Crash restarts in all, and since the last request that succeeded.
    restarts: u64,
    restarts_spent: u64,
    /// Replicas that ended and are not to be restarted.
    lost: u32,
    last_used: Instant,
    effects: Vec<Effect<P>>,
}

impl<P: Plan> Lifecycle<P> {
    /// A container with no plan, which is `failed` until one is proven.
    pub fn new(seed: u64, now: Instant) -> Self {
        Self {
            current: None,
            mode: Mode::Failed,
            request: None,
            processes: BTreeMap::new(),
            last_number: 0,
            backoff: Backoff::new(seed),
            restarts: 0,
            restarts_spent: 0,
            lost: 0,
            last_used: now,
            effects: Vec::new(),
        }
    }

    /// A container whose plan was proven by an earlier supervisor. It begins with the next event.
    pub fn restored(plan: P, stopped: bool, seed: u64, now: Instant) -> Self {
        let mode = if stopped { Mode::Stopped } else { first_mode(&plan) };
        Self { current: Some(Version { number: 0, plan }), mode, ..Self::new(seed, now) }
    }

    pub fn handle(&mut self, event: Event<P>, now: Instant) -> Vec<Effect<P>> {
        match event {
            Event::Replace { .. } | Event::Stop if self.mode == Mode::Closing => {
                self.effects.push(Effect::Done(Outcome::Closed));
            }
            Event::Replace { plan, run } => self.begin_replace(plan, run),
            Event::Stop => self.begin_stop(),
            Event::Close => {
                self.mode = Mode::Closing;
                self.effects.extend(self.request.take().map(|request| match request.step {
                    Step::Settling { outcome, .. } => Effect::Done(outcome),
                    _ => Effect::Done(Outcome::Closed),
                }));
            }
            Event::Saved(is_saved) => self.saved(is_saved, now),
            Event::Demand => {
                self.last_used = now;
                if self.mode == Mode::Idle {
                    self.mode = Mode::Running;
                }
            }
            Event::Ready(id) => self.ready(id, now),
            Event::Drained(id) => self.drained(id, now),
            Event::Frozen(id) => {
                self.blame(id, Exit::default(), now);
                self.kill(id, Why::Frozen);
            }
            Event::Stuck(id) => {
                self.blame(id, Exit { served: true, ..Exit::default() }, now);
                self.retire(id, true, now);
            }
            Event::Exited(id, exit) => {
                self.blame(id, exit, now);
                self.processes.remove(&id);
                if self.step() == Some(Step::Proving(id)) {
                    self.give_up(Outcome::Unproven(id));
                }
            }
            Event::Tick => {}
        }
        self.reconcile(now);
        std::mem::take(&mut self.effects)
    }

    /// Notes that a call was under way at this time, which puts off going to rest.
    pub fn used(&mut self, at: Instant) {
        self.last_used = self.last_used.max(at);
    }

    /// The plan in force.
    pub fn plan(&self) -> Option<&P> {
        self.current.as_ref().map(|version| &version.plan)
    }

    /// Whether an operator has stopped it.
    pub fn is_stopped(&self) -> bool {
        self.mode == Mode::Stopped
    }

    pub fn restarts(&self) -> u64 {
        self.restarts
    }

    /// Whether it was closed and nothing is left of it.
    pub fn is_over(&self) -> bool {
        self.mode == Mode::Closing && self.processes.is_empty()
    }

    /// The processes that take new calls.
    pub fn serving(&self) -> impl Iterator<Item = ProcessId> {
        self.members().filter(|(_, process)| matches!(process.phase, Phase::Ready { .. })).map(|(id, _)| id)
    }

    /// The processes that serve or are starting to, which leaves out a swap's candidate.
    pub fn active(&self) -> impl Iterator<Item = ProcessId> {
        let is_first = self.current.is_none();
        let processes = self.processes.iter().filter(move |(_, process)| is_first || !self.is_candidate(process));
        processes.filter(|(_, process)| process.phase.is_active()).map(|(id, _)| *id)
    }

    /// The processes that are on their way out.
    pub fn leaving(&self) -> impl Iterator<Item = ProcessId> {
        self.processes.iter().filter(|(_, process)| !process.phase.is_active()).map(|(id, _)| *id)
    }

    pub fn state(&self) -> State {
        let is_coming_up = self.pending().is_some_and(|request| self.mode_after(request) == Mode::Running);
        match self.mode {
            Mode::Running if self.serving().next().is_some() => State::Ready,
            Mode::Running if self.backoff.until().is_some() && self.active().next().is_none() => State::Backoff,
            Mode::Running => State::Starting,
            _ if is_coming_up || (self.current.is_none() && self.request.is_some()) => State::Starting,
            Mode::Idle => State::Idle,
            Mode::Failed => State::Failed,
            Mode::Stopped | Mode::Finished | Mode::Closing => State::Stopped,
        }
    }

    /// Applies the restart policy, if this process was one that the container relied on.
    fn blame(&mut self, id: ProcessId, exit: Exit, now: Instant) {
        let Some(process) = self.processes.get(&id).filter(|process| process.phase.is_active()) else { return };
        if !self.is_current(process) {
            return;
        }
        let (phase, plan) = (process.phase, process.version.plan.clone());
        if matches!(phase, Phase::Starting { .. }) && self.revert(id) {
            return;
        }
        let settings = plan.settings();
        let (clean, proven) = match phase {
            Phase::Ready { since } => (exit.clean, exit.served || now >= since + PROVEN_AFTER),
            _ => (false, false),
        };
        let wanted = match settings.restart {
            RestartPolicy::Never => false,
            RestartPolicy::OnFailure => !clean,
            _ => true,
        };
        if wanted && !exit.hopeless && settings.max_restarts.is_none_or(|most| self.restarts_spent < most) {
            self.restarts += 1;
            self.restarts_spent += 1;
            self.backoff.crashed(proven, now);
        } else {
            self.lost += 1;
            if self.lost >= settings.replicas {
                self.mode = if clean && !wanted { Mode::Finished } else { Mode::Failed };
            }
        }
        if let Some(Request { step: Step::Settling { faltered, .. }, .. }) = &mut self.request {
            *faltered = true;
        }
    }

    fn step(&self) -> Option<Step> {
        self.request.as_ref().map(|request| request.step)
    }

    /// The request, while its outcome is open.
    fn pending(&self) -> Option<&Request<P>> {
        self.request.as_ref().filter(|request| !matches!(request.step, Step::Settling { .. } | Step::Reverting(_)))
    }

    fn is_current(&self, process: &Process<P>) -> bool {
        self.current.as_ref().is_some_and(|current| current.number == process.version.number)
    }

    fn is_candidate(&self, process: &Process<P>) -> bool {
        !self.is_current(process)
            && self.pending().is_some_and(|request| request.version.number == process.version.number)
    }

    /// The active processes, less the candidate.
    fn members(&self) -> impl Iterator<Item = (ProcessId, &Process<P>)> {
        let members =
            self.processes.iter().filter(|(_, process)| process.phase.is_active() && !self.is_candidate(process));
        members.map(|(id, process)| (*id, process))
    }

    fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }
}

fn first_mode(plan: &impl Plan) -> Mode {
    if plan.settings().lazy { Mode::Idle } else { Mode::Running }
}

impl Phase {
    fn is_active(self) -> bool {
        matches!(self, Self::Starting { .. } | Self::Ready { .. })
    }

    fn deadline(self) -> Option<Instant> {
        match self {
            Self::Starting { deadline } | Self::Draining { deadline, .. } | Self::Stopping { deadline } => {
                Some(deadline)
            }
            Self::Ready { .. } | Self::Killed => None,
        }
    }
}
