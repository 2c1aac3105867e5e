//! The steps of a swap or a stop.

use super::{Effect, Lifecycle, Mode, Outcome, Phase, Plan, Process, ProcessId, Version, first_mode};
use std::time::Instant;

#[derive(Debug)]
pub struct Request<P> {
    pub version: Version<P>,
    /// The mode to end in, if not the one it finds.
    goal: Option<Mode>,
    /// The old processes must be gone before the new one starts.
    pub exclusive: bool,
    pub step: Step,
    /// What was in force before the switch.
    fallback: Option<(Version<P>, Mode)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// The candidate is yet to be started.
    Waiting,
    Proving(ProcessId),
    Saving,
    /// This later replica did not become ready, and the old plan is being saved again.
    Reverting(ProcessId),
    /// The outcome is decided, and the processes are being brought in line with it. That is cut
    /// short when one of them fails.
    Settling {
        outcome: Outcome,
        faltered: bool,
    },
}

impl<P: Plan> Lifecycle<P> {
    pub(super) fn begin_replace(&mut self, plan: P, run: bool) {
        let exclusive =
            plan.settings().exclusive || self.processes.values().any(|old| old.version.plan.settings().exclusive);
        let version = Version { number: self.next_number(), plan };
        self.request = Some(Request {
            version,
            goal: run.then_some(Mode::Running),
            exclusive,
            step: Step::Waiting,
            fallback: None,
        });
    }

    pub(super) fn begin_stop(&mut self) {
        let Some(version) = self.current.clone() else { return self.effects.push(Effect::Done(Outcome::Succeeded)) };
        self.effects.push(Effect::Save { plan: version.plan.clone(), stopped: true });
        self.request =
            Some(Request { version, goal: Some(Mode::Stopped), exclusive: false, step: Step::Saving, fallback: None });
    }

    pub(super) fn ready(&mut self, id: ProcessId, now: Instant) {
        let Some(Process { phase: phase @ Phase::Starting { .. }, .. }) = self.processes.get_mut(&id) else { return };
        *phase = Phase::Ready { since: now };
        self.last_used = now;
        if let Some(request) = self.request.take_if(|request| request.step == Step::Proving(id)) {
            let stopped = self.mode_after(&request) == Mode::Stopped;
            self.effects.push(Effect::Save { plan: request.version.plan.clone(), stopped });
            self.request = Some(Request { step: Step::Saving, ..request });
        }
    }

    pub(super) fn saved(&mut self, is_saved: bool, now: Instant) {
        let Some(mut request) = self.request.take() else { return };
        let settling = |outcome, faltered| Step::Settling { outcome, faltered };
        request.step = match (request.step, request.fallback.take()) {
            (Step::Saving, _) if is_saved => {
                let mode = self.mode_after(&request);
                request.fallback = self.current.take().map(|version| (version, self.mode));
                self.switch(request.version.clone(), mode, now);
                settling(Outcome::Succeeded, false)
            }
            (Step::Reverting(culprit), Some((version, mode))) if is_saved => {
                self.switch(version, mode, now);
                settling(Outcome::Unproven(culprit), false)
            }
            // What runs must be what is saved, so the new plan stays, short of a replica.
            (Step::Reverting(_), _) => settling(Outcome::Succeeded, true),
            _ => {
                self.request = Some(request);
                return self.give_up(Outcome::Unsaved);
            }
        };
        self.request = Some(request);
    }

    fn switch(&mut self, version: Version<P>, mode: Mode, now: Instant) {
        (self.current, self.mode) = (Some(version), mode);
        (self.lost, self.restarts_spent, self.last_used) = (0, 0, now);
        self.backoff.reset();
    }

    /// A rolling swap is undone if one of its later replicas cannot start. True if this begins that.
    pub(super) fn revert(&mut self, culprit: ProcessId) -> bool {
        let rolling = Step::Settling { outcome: Outcome::Succeeded, faltered: false };
        let Some(request) = self.request.as_mut().filter(|request| request.step == rolling) else { return false };
        let Some((version, mode)) = &request.fallback else {
            request.step = Step::Settling { outcome: Outcome::Unproven(culprit), faltered: true };
            return false;
        };
        self.effects.push(Effect::Save { plan: version.plan.clone(), stopped: *mode == Mode::Stopped });
        request.step = Step::Reverting(culprit);
        true
    }

    pub(super) fn give_up(&mut self, outcome: Outcome) {
        let Some(request) = self.request.take() else { return };
        if request.exclusive {
            // It was made to leave, so it comes back at once, and before the failure is reported.
            self.backoff.reset();
            self.request = Some(Request { step: Step::Settling { outcome, faltered: false }, ..request });
        } else {
            self.effects.push(Effect::Done(outcome));
        }
    }

    pub(super) fn mode_after(&self, request: &Request<P>) -> Mode {
        let plan = &request.version.plan;
        request.goal.unwrap_or(match self.mode {
            Mode::Failed => first_mode(plan),
            Mode::Idle if !plan.settings().lazy && plan.settings().idle_timeout.is_none() => Mode::Running,
            mode => mode,
        })
    }
}
