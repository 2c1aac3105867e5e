//! The state machine of one process: what to do about each command, report and deadline.
//!
//! It does no I/O and reads no clock, so every race between the driver, the keeper and the
//! connection is an ordering of events that a test can write down. `docs/architecture.md` has the
//! diagram.
//!
//! The machine follows two operating-system processes. [`WorkerPhase`] is the worker, which runs the
//! plugin. [`KeeperPhase`] is its parent, the keeper, which does the killing and reports the exit.

mod heartbeat;
#[cfg(test)]
mod tests;

use crate::lifecycle::{Command, KillReason};
use bulkhead_api::Error;
use bulkhead_protocol::transport::Pong;
use heartbeat::{Heartbeat, Timeout};
use std::time::{Duration, Instant};

/// A dying process loses its connection a moment before its keeper reports the exit. One that has
/// not exited after this long is not dying, and is killed.
pub const DISCONNECT_GRACE: Duration = Duration::from_secs(2);

/// How long a keeper has to kill its descendants and exit, before it is killed itself.
pub const KEEPER_GRACE: Duration = Duration::from_secs(5);

/// Something that has happened to the process.
#[derive(Debug)]
pub enum Event {
    Command(Command),
    /// The driver has gone, so no command will come.
    Abandoned,
    /// The keeper has started the worker.
    Started,
    /// The socket to the worker is open.
    Connected,
    /// The handshake succeeded.
    Ready,
    /// The handshake showed that the plugin cannot run.
    Refused(Error),
    /// The connection has ended, perhaps because the worker violated the protocol in this way.
    Disconnected(Option<String>),
    /// The worker was idle, and now has a call or has been paused by a signal.
    Activity,
    /// Answers [`Effect::Ping`].
    Pong {
        pong: Pong,
        has_calls: bool,
    },
    /// Answers [`Effect::AwaitCalls`].
    CallsEnded {
        /// Whether any caller ever left early. Its handler may still be running.
        any_abandoned: bool,
    },
    /// Answers [`Effect::AwaitHandlers`].
    HandlersReturned,
    /// The keeper has made its last report: the worker has exited, or was never started.
    Ended,
    /// The keeper started the worker, and then went away without reporting its exit.
    KeeperLost,
    KeeperExited,
    /// [`Machine::deadline`] may have come.
    Tick,
}

/// Something for the task to do.
#[derive(Debug, PartialEq)]
pub enum Effect {
    /// Answered by `Connected` or `Disconnected`.
    Connect,
    /// Answered by `Ready`, `Refused` or `Disconnected`.
    Handshake,
    /// Hand the process to the driver, and watch its connection.
    ReportReady,
    Ping,
    ReportFrozen,
    /// With the action of the handler that does not return.
    ReportStuck(String),
    AwaitCalls,
    AwaitHandlers,
    ReportDrained,
    /// Fail the calls that are still in flight.
    CutCalls,
    /// Ask the worker to run its stop hooks and exit.
    RequestStop,
    /// Ask the keeper to kill the worker and all its descendants.
    KillWorker,
    /// Kill what is left of the worker's process group, which the keeper can no longer do.
    KillProcessGroup,
    KillKeeper,
    /// Make the keeper's reports end after those that are already written. Otherwise another
    /// process could hold the socket open for ever.
    CloseControlSocket,
}

#[derive(Debug)]
enum WorkerPhase {
    /// The keeper has not reported the worker's pid yet.
    Spawning,
    Connecting,
    Handshaking,
    Serving(Heartbeat),
    /// It gets no new calls.
    Draining(Heartbeat),
    /// It has been told to stop. Heartbeats and the connection no longer matter: stop hooks may
    /// block, and the lifecycle enforces `stop_timeout`.
    Stopping,
    Disconnected {
        deadline: Instant,
        violation: Option<String>,
    },
    /// The keeper has been asked to kill it.
    Killed,
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum KeeperPhase {
    Running,
    /// It has been asked to kill the worker and exit.
    Killing {
        deadline: Instant,
    },
    Killed,
    Exited,
}

/// Why the supervisor killed a process.
#[derive(Debug, PartialEq)]
pub enum KillCause {
    Commanded(KillReason),
    /// Its handshake showed that the plugin cannot run.
    Refused(Error),
    /// It outlived its connection, perhaps after violating the protocol in this way.
    Disconnected(Option<String>),
}

/// What the machine has seen that explains the exit.
#[derive(Debug, Default)]
pub struct Observations {
    /// The first cause, if there were several.
    pub kill_cause: Option<KillCause>,
    pub was_connected: bool,
    pub was_ready: bool,
    pub was_told_to_stop: bool,
    pub stuck_action: Option<String>,
}

pub struct Machine {
    phase: WorkerPhase,
    keeper: KeeperPhase,
    stuck_after: Duration,
    /// The same instant for all processes, from which their idle heartbeats are timed.
    epoch: Instant,
    /// The drain has no call left, and waits only for handlers whose callers have gone.
    awaits_handlers: bool,
    observations: Observations,
    effects: Vec<Effect>,
}

impl Machine {
    pub fn new(stuck_after: Duration, epoch: Instant) -> Self {
        Self {
            phase: WorkerPhase::Spawning,
            keeper: KeeperPhase::Running,
            stuck_after,
            epoch,
            awaits_handlers: false,
            observations: Observations::default(),
            effects: Vec::new(),
        }
    }

    /// Takes one event, and returns what is to be done about it, in order.
    pub fn handle(&mut self, event: Event, now: Instant) -> Vec<Effect> {
        match (event, &mut self.phase) {
            (Event::Started, WorkerPhase::Spawning) => self.enter(WorkerPhase::Connecting, Effect::Connect),
            (Event::Connected, WorkerPhase::Connecting) => {
                self.observations.was_connected = true;
                self.enter(WorkerPhase::Handshaking, Effect::Handshake);
            }
            (Event::Ready, WorkerPhase::Handshaking) => {
                self.observations.was_ready = true;
                let heartbeat = Heartbeat::new(self.stuck_after, self.epoch, now);
                self.enter(WorkerPhase::Serving(heartbeat), Effect::ReportReady);
            }
            (Event::Refused(error), WorkerPhase::Handshaking) => self.kill(Some(KillCause::Refused(error)), now),

            (Event::Activity, WorkerPhase::Serving(heartbeat) | WorkerPhase::Draining(heartbeat)) => {
                heartbeat.on_activity(now)
            }
            (Event::Pong { pong, has_calls }, WorkerPhase::Serving(heartbeat) | WorkerPhase::Draining(heartbeat)) => {
                heartbeat.on_pong(has_calls || pong.running > 0, now);
                self.check_handlers(pong);
            }

            (Event::Command(Command::Drain), WorkerPhase::Serving(heartbeat)) => {
                let draining = WorkerPhase::Draining(*heartbeat);
                self.enter(draining, Effect::AwaitCalls);
            }
            (Event::CallsEnded { any_abandoned }, WorkerPhase::Draining(heartbeat)) => {
                // A stuck handler is not waited for, as it will not return.
                if any_abandoned && self.observations.stuck_action.is_none() {
                    heartbeat.on_activity(now);
                    self.awaits_handlers = true;
                    self.effects.push(Effect::AwaitHandlers);
                } else {
                    self.effects.push(Effect::ReportDrained);
                }
            }
            (Event::HandlersReturned, WorkerPhase::Draining(_)) => self.stop_awaiting_handlers(),
            (Event::Command(Command::Stop), _) => self.stop(),
            (Event::Command(Command::Kill(reason)), _) => self.kill(Some(KillCause::Commanded(reason)), now),
            (Event::Abandoned, _) => self.kill(None, now),

            (
                Event::Disconnected(violation),
                WorkerPhase::Connecting | WorkerPhase::Handshaking | WorkerPhase::Serving(_) | WorkerPhase::Draining(_),
            ) => self.phase = WorkerPhase::Disconnected { deadline: now + DISCONNECT_GRACE, violation },
            // A call can notice the end of the connection before its cause is known.
            (Event::Disconnected(violation), WorkerPhase::Disconnected { violation: known @ None, .. }) => {
                *known = violation
            }

            (Event::Ended, _) => self.end(now),
            (Event::KeeperLost, _) => {
                // The kernel kills the worker with its parent, but not the worker's own children.
                self.effects.push(Effect::KillProcessGroup);
                self.end(now);
            }
            (Event::KeeperExited, _) => {
                self.keeper = KeeperPhase::Exited;
                self.effects.push(Effect::CloseControlSocket);
            }
            (Event::Tick, _) => self.expire_deadlines(now),

            // Anything else answers an effect of a phase that has passed.
            _ => {}
        }
        std::mem::take(&mut self.effects)
    }

    /// When the next `Tick` is needed.
    pub fn deadline(&self) -> Option<Instant> {
        let worker = match &self.phase {
            WorkerPhase::Serving(heartbeat) | WorkerPhase::Draining(heartbeat) => heartbeat.deadline(),
            WorkerPhase::Disconnected { deadline, .. } => Some(*deadline),
            _ => None,
        };
        let keeper = match self.keeper {
            KeeperPhase::Killing { deadline } => Some(deadline),
            _ => None,
        };
        worker.into_iter().chain(keeper).min()
    }

    /// Whether `Activity` would change anything. While it would not, calls need not wake the task.
    pub fn awaits_activity(&self) -> bool {
        matches!(&self.phase, WorkerPhase::Serving(heartbeat) | WorkerPhase::Draining(heartbeat) if heartbeat.is_idle())
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.phase, WorkerPhase::Ended)
    }

    pub fn has_keeper_exited(&self) -> bool {
        self.keeper == KeeperPhase::Exited
    }

    /// Whether the worker and the keeper are both gone.
    pub fn is_over(&self) -> bool {
        self.has_ended() && self.has_keeper_exited()
    }

    pub fn observations(&self) -> &Observations {
        &self.observations
    }

    fn enter(&mut self, phase: WorkerPhase, effect: Effect) {
        self.phase = phase;
        self.effects.push(effect);
    }

    /// Reports the first handler that is `stuck_after` past its deadline. Heartbeats go on, because
    /// the process may still freeze while it drains.
    fn check_handlers(&mut self, pong: Pong) {
        if pong.overdue >= self.stuck_after && self.observations.stuck_action.is_none() {
            self.observations.stuck_action = Some(pong.overdue_action.clone());
            self.effects.push(Effect::ReportStuck(pong.overdue_action));
            self.stop_awaiting_handlers();
        }
    }

    fn stop_awaiting_handlers(&mut self) {
        if std::mem::take(&mut self.awaits_handlers) {
            self.effects.push(Effect::ReportDrained);
        }
    }

    fn stop(&mut self) {
        if !self.observations.was_ready {
            return;
        }
        self.observations.was_told_to_stop = true;
        self.effects.push(Effect::CutCalls);
        match self.phase {
            WorkerPhase::Serving(_) | WorkerPhase::Draining(_) => {
                self.enter(WorkerPhase::Stopping, Effect::RequestStop)
            }
            // It cannot be asked, but it may be exiting, and now has `stop_timeout` for that.
            WorkerPhase::Disconnected { .. } => self.phase = WorkerPhase::Stopping,
            _ => {}
        }
    }

    fn kill(&mut self, cause: Option<KillCause>, now: Instant) {
        if self.observations.kill_cause.is_none() {
            self.observations.kill_cause = cause;
        }
        if !self.has_ended() {
            self.phase = WorkerPhase::Killed;
        }
        self.dismiss_keeper(now);
    }

    fn end(&mut self, now: Instant) {
        self.phase = WorkerPhase::Ended;
        self.dismiss_keeper(now);
    }

    /// Has the keeper kill whatever still runs under it, and exit.
    fn dismiss_keeper(&mut self, now: Instant) {
        if self.keeper == KeeperPhase::Running {
            self.keeper = KeeperPhase::Killing { deadline: now + KEEPER_GRACE };
            self.effects.push(Effect::KillWorker);
        }
    }

    fn expire_deadlines(&mut self, now: Instant) {
        match &mut self.phase {
            WorkerPhase::Serving(heartbeat) | WorkerPhase::Draining(heartbeat) => match heartbeat.on_tick(now) {
                Some(Timeout::PingDue) => self.effects.push(Effect::Ping),
                Some(Timeout::NoAnswer) => self.effects.push(Effect::ReportFrozen),
                None => {}
            },
            WorkerPhase::Disconnected { deadline, violation } if *deadline <= now => {
                let cause = KillCause::Disconnected(violation.take());
                self.kill(Some(cause), now);
            }
            _ => {}
        }
        if matches!(self.keeper, KeeperPhase::Killing { deadline } if deadline <= now) {
            self.keeper = KeeperPhase::Killed;
            self.effects.extend([Effect::KillKeeper, Effect::CloseControlSocket]);
        }
    }
}
