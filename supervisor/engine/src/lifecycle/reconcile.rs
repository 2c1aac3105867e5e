//! Brings the processes in line with the mode, the plan and the time.

use super::{Effect, Exit, Lifecycle, Mode, Outcome, Phase, Plan, Process, ProcessId, Step, Version, Why};
use std::time::Instant;

impl<P: Plan> Lifecycle<P> {
    /// When a `Tick` is next needed.
    pub fn deadline(&self) -> Option<Instant> {
        let processes = self.processes.values().filter_map(|process| process.phase.deadline());
        processes.chain(self.backoff.until()).chain(self.idle_deadline()).min()
    }

    pub(super) fn reconcile(&mut self, now: Instant) {
        self.expire(now);
        if let Some(Step::Reverting(_)) = self.step() {
            return;
        }
        let wanted = self.wanted();
        self.shed(wanted, now);
        self.start_candidate(now);
        self.fill(wanted, now);
        self.settle(wanted);
    }

    fn idle_deadline(&self) -> Option<Instant> {
        let timeout = self.plan()?.settings().idle_timeout?;
        let is_starting = self.processes.values().any(|process| matches!(process.phase, Phase::Starting { .. }));
        (self.mode == Mode::Running && self.request.is_none() && !is_starting).then(|| self.last_used + timeout)
    }

    fn expire(&mut self, now: Instant) {
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= now);
        let due = self.processes.iter().filter(|(_, process)| is_due(process.phase.deadline()));
        for (id, phase) in due.map(|(id, process)| (*id, process.phase)).collect::<Vec<_>>() {
            match phase {
                Phase::Starting { .. } => {
                    self.blame(id, Exit::default(), now);
                    self.kill(id, Why::StartTimeout);
                }
                Phase::Draining { .. } => self.drained(id, now),
                _ => self.kill(id, Why::StopTimeout),
            }
        }
        self.backoff.expire(now);
        if is_due(self.idle_deadline()) {
            self.mode = Mode::Idle;
        }
    }

    /// How many processes should serve.
    fn wanted(&self) -> usize {
        let is_vacating = self.pending().is_some_and(|request| request.exclusive);
        match self.plan() {
            Some(plan) if self.mode == Mode::Running && !is_vacating => (plan.settings().replicas - self.lost) as usize,
            _ => 0,
        }
    }

    /// The members that are not of the current version: what a swap leaves, and failed candidates.
    fn outdated(&self) -> Vec<ProcessId> {
        self.members().filter(|(_, process)| !self.is_current(process)).map(|(id, _)| id).collect()
    }

    fn count_current(&self, is_wanted: impl Fn(Phase) -> bool) -> usize {
        self.members().filter(|(_, process)| self.is_current(process) && is_wanted(process.phase)).count()
    }

    /// In a rolling swap an old process leaves for each new one that is ready.
    fn shed(&mut self, wanted: usize, now: Instant) {
        let is_rolling =
            matches!(self.step(), Some(Step::Settling { outcome, faltered: false }) if outcome != Outcome::Unsaved);
        let may_overlap = self.plan().is_some_and(|plan| !plan.settings().exclusive);
        let mut places =
            if is_rolling && may_overlap { wanted.saturating_sub(self.count_current(Phase::is_ready)) } else { 0 };
        for id in self.outdated().into_iter().rev() {
            if places > 0 && self.processes[&id].phase.is_ready() {
                places -= 1;
            } else {
                self.retire(id, false, now);
            }
        }
        if wanted == 0 {
            for id in self.members().map(|(id, _)| id).collect::<Vec<_>>() {
                self.retire(id, false, now);
            }
        }
    }

    fn start_candidate(&mut self, now: Instant) {
        let may_start = |request: &mut super::Request<P>| {
            request.step == Step::Waiting && (!request.exclusive || self.processes.is_empty())
        };
        if let Some(mut request) = self.request.take_if(may_start) {
            request.step = Step::Proving(self.spawn(request.version.clone(), now));
            self.request = Some(request);
        }
    }

    fn fill(&mut self, wanted: usize, now: Instant) {
        let Some(current) = self.current.clone() else { return };
        let is_exclusive = |version: &Version<P>| version.plan.settings().exclusive;
        let is_blocked = |other: &Process<P>| is_exclusive(&current) || is_exclusive(&other.version);
        if self.backoff.until().is_some() || self.processes.values().any(is_blocked) {
            return;
        }
        // While old ones still serve, new ones start one at a time.
        let most =
            if self.outdated().is_empty() { wanted } else { wanted.min(self.count_current(Phase::is_ready) + 1) };
        for _ in self.count_current(Phase::is_active)..most {
            self.spawn(current.clone(), now);
        }
    }

    fn settle(&mut self, wanted: usize) {
        let Some(Step::Settling { outcome, faltered }) = self.step() else { return };
        let is_settled = match wanted {
            0 => self.processes.is_empty(),
            _ => faltered || self.count_current(Phase::is_ready) >= wanted,
        };
        let awaits_cause = matches!(outcome, Outcome::Unproven(culprit) if self.processes.contains_key(&culprit));
        if is_settled && !awaits_cause {
            self.request = None;
            self.effects.push(Effect::Done(outcome));
        }
    }

    fn spawn(&mut self, version: Version<P>, now: Instant) -> ProcessId {
        let id = self.next_number();
        let phase = Phase::Starting { deadline: now + version.plan.settings().start_timeout };
        self.effects.push(Effect::Spawn(id, version.plan.clone()));
        self.processes.insert(id, Process { version, phase });
        id
    }

    /// Sends a process on its way out, with time for its calls.
    pub(super) fn retire(&mut self, id: ProcessId, stuck: bool, now: Instant) {
        let Some(Process { version, phase }) = self.processes.get_mut(&id) else { return };
        match phase {
            Phase::Starting { .. } => self.kill(id, Why::Unwanted),
            Phase::Ready { .. } => {
                *phase = Phase::Draining { deadline: now + version.plan.settings().drain_timeout, stuck };
                self.effects.push(Effect::Drain(id));
            }
            Phase::Draining { stuck: known, .. } => *known |= stuck,
            Phase::Stopping { .. } | Phase::Killed => {}
        }
    }

    pub(super) fn drained(&mut self, id: ProcessId, now: Instant) {
        let Some(Process { version, phase }) = self.processes.get_mut(&id) else { return };
        match phase {
            Phase::Draining { stuck: true, .. } => self.kill(id, Why::Stuck),
            Phase::Draining { stuck: false, .. } => {
                *phase = Phase::Stopping { deadline: now + version.plan.settings().stop_timeout };
                self.effects.push(Effect::Stop(id));
            }
            _ => {}
        }
    }

    pub(super) fn kill(&mut self, id: ProcessId, why: Why) {
        if let Some(process) = self.processes.get_mut(&id).filter(|process| process.phase != Phase::Killed) {
            process.phase = Phase::Killed;
            self.effects.push(Effect::Kill(id, why));
        }
    }
}

impl Phase {
    fn is_ready(self) -> bool {
        matches!(self, Self::Ready { .. })
    }
}
