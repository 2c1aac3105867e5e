//! The steps of a swap or a stop.
//!
//! A swap starts one process of the new plan, the candidate. It saves the plan once the candidate
//! is ready, and switches to the plan once it is saved. So what is saved has been seen to start,
//! and a failure before the switch changes nothing. A stop begins at the step of saving.

use super::types::{Effect, HasSettings, Outcome, ProcessId};
use super::{Lifecycle, Mode, Phase, Revision, initial_mode};
use std::time::Instant;

/// A request that is being carried out.
#[derive(Debug)]
pub(super) struct Transition<P> {
    /// What will be in force if it succeeds.
    pub revision: Revision<P>,
    /// The mode to end in. `None` keeps the mode that the container has.
    goal: Option<Mode>,
    /// The old processes must be gone before the candidate starts.
    pub exclusive: bool,
    pub step: Step,
    /// What was in force before the switch, for undoing it.
    fallback: Option<(Revision<P>, Mode)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    /// The candidate has not been started yet.
    Waiting,
    StartingCandidate(ProcessId),
    Saving,
    /// After the switch, this further replica failed to start, and the old plan is being saved again.
    Reverting(ProcessId),
    /// The outcome is decided. It is reported once the processes match it.
    Settling {
        outcome: Outcome,
        /// A process has failed meanwhile, so the outcome is reported without waiting any longer.
        interrupted: bool,
    },
}

impl Step {
    fn settling(outcome: Outcome) -> Self {
        Self::Settling { outcome, interrupted: false }
    }
}

impl<P: HasSettings> Lifecycle<P> {
    pub(super) fn step(&self) -> Option<Step> {
        self.transition.as_ref().map(|transition| transition.step)
    }

    /// The transition, for as long as it has neither switched nor failed.
    pub(super) fn undecided(&self) -> Option<&Transition<P>> {
        let transition = self.transition.as_ref()?;
        match transition.step {
            Step::Waiting | Step::StartingCandidate(_) | Step::Saving => Some(transition),
            Step::Reverting(_) | Step::Settling { .. } => None,
        }
    }

    pub(super) fn begin_swap(&mut self, plan: P, start: bool) {
        let revision = Revision { number: self.next_number(), plan };
        let exclusive = revision.is_exclusive() || self.processes.values().any(|old| old.revision.is_exclusive());
        let goal = start.then_some(Mode::Running);
        self.transition = Some(Transition { revision, goal, exclusive, step: Step::Waiting, fallback: None });
    }

    pub(super) fn begin_stop(&mut self) {
        let Some(revision) = self.current.clone() else {
            self.effects.push(Effect::Done(Outcome::Succeeded));
            return;
        };
        self.effects.push(Effect::Save { plan: revision.plan.clone(), stopped: true });
        let goal = Some(Mode::Stopped);
        self.transition = Some(Transition { revision, goal, exclusive: false, step: Step::Saving, fallback: None });
    }

    pub(super) fn on_ready(&mut self, id: ProcessId, now: Instant) {
        let Some(process) = self.processes.get_mut(&id) else { return };
        if !process.phase.is_starting() {
            return;
        }
        process.phase = Phase::Ready { since: now };
        self.last_used = now;

        if let Some(transition) = self.transition.take_if(|transition| transition.step == Step::StartingCandidate(id)) {
            let stopped = self.mode_after(&transition) == Mode::Stopped;
            self.effects.push(Effect::Save { plan: transition.revision.plan.clone(), stopped });
            self.transition = Some(Transition { step: Step::Saving, ..transition });
        }
    }

    pub(super) fn on_saved(&mut self, is_saved: bool, now: Instant) {
        let Some(mut transition) = self.transition.take() else { return };
        let fallback = transition.fallback.take();
        transition.step = match transition.step {
            Step::Saving if is_saved => {
                let mode = self.mode_after(&transition);
                transition.fallback = self.current.take().map(|revision| (revision, self.mode));
                self.switch(transition.revision.clone(), mode, now);
                Step::settling(Outcome::Succeeded)
            }
            Step::Reverting(failed) => match fallback {
                Some((revision, mode)) if is_saved => {
                    self.switch(revision, mode, now);
                    Step::settling(Outcome::StartFailed(failed))
                }
                // What runs must be what is saved, so the new plan stays, with a replica missing.
                _ => Step::Settling { outcome: Outcome::Succeeded, interrupted: true },
            },
            _ => {
                self.transition = Some(transition);
                return self.fail_transition(Outcome::SaveFailed);
            }
        };
        self.transition = Some(transition);
    }

    /// Puts a revision in force, with a fresh allowance of restarts.
    fn switch(&mut self, revision: Revision<P>, mode: Mode, now: Instant) {
        self.current = Some(revision);
        self.mode = mode;
        self.lost_replicas = 0;
        self.restarts_spent = 0;
        self.last_used = now;
        self.backoff.reset();
    }

    /// A rolling swap is undone if one of its further replicas cannot start. Returns whether the
    /// failure of this process begins that.
    pub(super) fn begin_revert(&mut self, failed: ProcessId) -> bool {
        let Some(transition) = &mut self.transition else { return false };
        if transition.step != Step::settling(Outcome::Succeeded) {
            return false;
        }
        let Some((revision, mode)) = &transition.fallback else {
            // A creation has no earlier plan to go back to, so it just fails.
            transition.step = Step::Settling { outcome: Outcome::StartFailed(failed), interrupted: true };
            return false;
        };
        self.effects.push(Effect::Save { plan: revision.plan.clone(), stopped: *mode == Mode::Stopped });
        transition.step = Step::Reverting(failed);
        true
    }

    pub(super) fn interrupt_settling(&mut self) {
        if let Some(Transition { step: Step::Settling { interrupted, .. }, .. }) = &mut self.transition {
            *interrupted = true;
        }
    }

    /// Ends a transition that failed before its switch.
    pub(super) fn fail_transition(&mut self, outcome: Outcome) {
        let Some(transition) = self.transition.take() else { return };
        if transition.exclusive {
            // The old process was stopped for this swap. It is started again at once, and the
            // failure is reported when it is back.
            self.backoff.reset();
            self.transition = Some(Transition { step: Step::settling(outcome), ..transition });
        } else {
            self.effects.push(Effect::Done(outcome));
        }
    }

    /// Answers the request under way at once, because the container is closing.
    pub(super) fn abort_transition(&mut self) {
        let Some(transition) = self.transition.take() else { return };
        let outcome = match transition.step {
            Step::Settling { outcome, .. } => outcome,
            _ => Outcome::Closed,
        };
        self.effects.push(Effect::Done(outcome));
    }

    /// The mode that the container will have if this transition succeeds.
    pub(super) fn mode_after(&self, transition: &Transition<P>) -> Mode {
        if let Some(goal) = transition.goal {
            return goal;
        }
        let plan = &transition.revision.plan;
        let may_be_idle = plan.settings().lazy || plan.settings().idle_timeout.is_some();
        match self.mode {
            Mode::Failed => initial_mode(plan),
            Mode::Idle if !may_be_idle => Mode::Running,
            mode => mode,
        }
    }
}
