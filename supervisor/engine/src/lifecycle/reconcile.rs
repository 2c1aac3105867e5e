//! Starts and retires processes until they match the mode, the plan and the time.
//!
//! This runs after every event, whatever the event was. So a crash, a swap and a time-out share
//! one way to start a process and one way to retire it.

use super::transition::Step;
use super::types::{Command, Effect, HasSettings, KillReason, Outcome, ProcessId};
use super::{Lifecycle, Mode, Phase, Revision, TrackedProcess};
use std::time::Instant;

impl<P: HasSettings> Lifecycle<P> {
    /// When the next `Tick` is needed.
    pub fn deadline(&self) -> Option<Instant> {
        let process_deadlines = self.processes.values().filter_map(|process| process.phase.deadline());
        process_deadlines.chain(self.backoff.until()).chain(self.idle_deadline()).min()
    }

    pub(super) fn reconcile(&mut self, now: Instant) {
        self.expire_deadlines(now);
        if let Some(Step::Reverting(_)) = self.step() {
            // Which plan is wanted depends on whether the old one can be saved again.
            return;
        }
        let wanted = self.wanted_replicas();
        self.retire_surplus(wanted, now);
        self.start_candidate();
        self.start_missing(wanted);
        self.finish_transition(wanted);
    }

    fn idle_deadline(&self) -> Option<Instant> {
        let timeout = self.plan()?.settings().idle_timeout?;
        let is_starting = self.processes.values().any(|process| process.phase.is_starting());
        let may_go_idle = self.mode == Mode::Running && self.transition.is_none() && !is_starting;
        may_go_idle.then(|| self.last_used + timeout)
    }

    fn expire_deadlines(&mut self, now: Instant) {
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= now);
        let overdue: Vec<_> = self
            .processes
            .iter()
            .filter(|(_, process)| is_due(process.phase.deadline()))
            .map(|(id, process)| (*id, process.phase))
            .collect();
        for (id, phase) in overdue {
            match phase {
                Phase::Draining { .. } => self.end_drain(id, now),
                _ => self.kill(id, KillReason::StopTimeout),
            }
        }
        self.backoff.expire(now);
        if is_due(self.idle_deadline()) {
            self.mode = Mode::Idle;
        }
    }

    /// How many processes should serve.
    fn wanted_replicas(&self) -> usize {
        let Some(plan) = self.plan() else { return 0 };
        let must_make_room = self.undecided().is_some_and(|transition| transition.exclusive);
        if self.mode != Mode::Running || must_make_room {
            return 0;
        }
        (plan.settings().replicas - self.lost_replicas) as usize
    }

    /// The members that do not run the current revision: those that a swap replaces, and the
    /// candidate of a swap that failed.
    fn outdated(&self) -> Vec<ProcessId> {
        self.members().filter(|(_, process)| !self.is_current(process)).map(|(id, _)| id).collect()
    }

    fn count_current(&self, is_counted: impl Fn(Phase) -> bool) -> usize {
        self.members().filter(|(_, process)| self.is_current(process) && is_counted(process.phase)).count()
    }

    fn retire_surplus(&mut self, wanted: usize, now: Instant) {
        // In a rolling swap, an old process serves until a new one is ready to take its place.
        let mut to_keep = 0;
        if self.is_rolling() {
            to_keep = wanted.saturating_sub(self.count_current(Phase::is_ready));
        }
        for id in self.outdated().into_iter().rev() {
            if to_keep > 0 && self.processes[&id].phase.is_ready() {
                to_keep -= 1;
            } else {
                self.retire(id, false, now);
            }
        }
        if wanted == 0 {
            let members: Vec<_> = self.members().map(|(id, _)| id).collect();
            for id in members {
                self.retire(id, false, now);
            }
        }
    }

    /// Whether processes of two revisions may serve side by side.
    fn is_rolling(&self) -> bool {
        let Some(Step::Settling { outcome, interrupted: false }) = self.step() else { return false };
        outcome != Outcome::SaveFailed && self.current.as_ref().is_some_and(|current| !current.is_exclusive())
    }

    fn start_candidate(&mut self) {
        let Some(mut transition) = self.transition.take() else { return };
        let has_room = !transition.exclusive || self.processes.is_empty();
        if transition.step == Step::Waiting && has_room {
            let candidate = self.spawn(transition.revision.clone());
            transition.step = Step::StartingCandidate(candidate);
        }
        self.transition = Some(transition);
    }

    fn start_missing(&mut self, wanted: usize) {
        let Some(current) = self.current.clone() else { return };
        let conflicts = |other: &TrackedProcess<P>| current.is_exclusive() || other.revision.is_exclusive();
        if self.backoff.until().is_some() || self.processes.values().any(conflicts) {
            return;
        }
        let mut target = wanted;
        if !self.outdated().is_empty() {
            // While old processes still serve, new ones start one at a time.
            target = wanted.min(self.count_current(Phase::is_ready) + 1);
        }
        for _ in self.count_current(Phase::is_active)..target {
            self.spawn(current.clone());
        }
    }

    fn finish_transition(&mut self, wanted: usize) {
        let Some(Step::Settling { outcome, interrupted }) = self.step() else { return };
        let is_settled = match wanted {
            0 => self.processes.is_empty(),
            _ => interrupted || self.count_current(Phase::is_ready) >= wanted,
        };
        // The caller is told why a process failed to start, which is known only once it has exited.
        let awaits_exit = matches!(outcome, Outcome::StartFailed(failed) if self.processes.contains_key(&failed));
        if is_settled && !awaits_exit {
            self.transition = None;
            self.effects.push(Effect::Done(outcome));
        }
    }

    fn spawn(&mut self, revision: Revision<P>) -> ProcessId {
        let id = self.next_number();
        self.effects.push(Effect::Spawn(id, revision.plan.clone()));
        self.processes.insert(id, TrackedProcess { revision, phase: Phase::Starting });
        id
    }

    /// Takes a process out of service, and gives its calls time to finish.
    pub(super) fn retire(&mut self, id: ProcessId, stuck: bool, now: Instant) {
        let Some(TrackedProcess { revision, phase }) = self.processes.get_mut(&id) else { return };
        match phase {
            Phase::Starting => self.kill(id, KillReason::Unwanted),
            Phase::Ready { .. } => {
                *phase = Phase::Draining { deadline: now + revision.plan.settings().drain_timeout, stuck };
                self.effects.push(Effect::Command(id, Command::Drain));
            }
            Phase::Draining { stuck: was_stuck, .. } => *was_stuck |= stuck,
            Phase::Stopping { .. } | Phase::Killed => {}
        }
    }

    /// Stops a draining process, whose calls have finished or run out of time.
    pub(super) fn end_drain(&mut self, id: ProcessId, now: Instant) {
        let Some(TrackedProcess { revision, phase }) = self.processes.get_mut(&id) else { return };
        match phase {
            Phase::Draining { stuck: true, .. } => self.kill(id, KillReason::Stuck),
            Phase::Draining { stuck: false, .. } => {
                *phase = Phase::Stopping { deadline: now + revision.plan.settings().stop_timeout };
                self.effects.push(Effect::Command(id, Command::Stop));
            }
            _ => {}
        }
    }

    pub(super) fn kill(&mut self, id: ProcessId, reason: KillReason) {
        let Some(process) = self.processes.get_mut(&id) else { return };
        if process.phase != Phase::Killed {
            process.phase = Phase::Killed;
            self.effects.push(Effect::Command(id, Command::Kill(reason)));
        }
    }
}
