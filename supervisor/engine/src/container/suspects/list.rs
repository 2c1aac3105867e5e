//! Which inputs and actions are suspects, and when their calls may be sent. This does no waiting itself.

use crate::process::Harm;
use bulkhead_api::Error;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The gap after a second crash.
const FIRST_GAP: Duration = Duration::from_millis(100);

/// The longest gap of an input whose crashes cut no other call, and of an action that also answers.
const MILD_GAP: Duration = Duration::from_secs(1);
const LONGEST_GAP: Duration = Duration::from_secs(5);

const QUARANTINE: Duration = Duration::from_secs(2);

/// How long an input is remembered after its last crash.
const FORGET_AFTER: Duration = Duration::from_secs(60);

/// How long an action is remembered after its gap. It is short, so that rare crashes never slow a busy action.
const FORGET_ACTION_AFTER: Duration = Duration::from_secs(10);

/// Beyond this, the suspect whose last crash is the oldest is forgotten.
const MAX_SUSPECTS: usize = 256;

/// Stands for an input.
#[derive(Clone, Copy, PartialEq)]
pub struct Fingerprint(pub(super) u64);

#[derive(Clone)]
pub struct Crash {
    pub time: Instant,
    pub error: Error,
    pub harm: Harm,
}

/// What a call is to do now.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Send,
    Wait {
        until: Instant,
    },
    /// Wait until no other call in quarantine runs, or until its own quarantine ends.
    SendAlone {
        until: Instant,
    },
}

/// Held by the first of a suspect's calls that wait, so that they go in the order of their arrival.
pub type Queue = Arc<tokio::sync::Mutex<()>>;

/// Ordered by the time of the last crash.
#[derive(Default)]
pub struct SuspectList(VecDeque<Suspect>);

struct Suspect {
    action: String,
    /// `None` stands for the whole action.
    input: Option<Fingerprint>,
    /// Zero for an input that has been answered since. It is kept so that its next crash is not held
    /// against its action.
    crashes: u32,
    /// Those of the crashes that cut other calls.
    harmful_crashes: u32,
    has_answered: bool,
    /// Its time moves on to when the next process is ready.
    last_crash: Crash,
    awaits_process: bool,
    not_before: Instant,
    queue: Queue,
}

impl SuspectList {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn record_crash(&mut self, action: &str, input: Fingerprint, crash: &Crash) {
        self.forget_old(crash.time);
        let is_new_input = self.position(action, Some(input)).is_none();
        if crash.harm == Harm::None {
            // Quarantine makes an action's crashes harmless. That is no reason to end it.
            let has_done_harm = |index: usize| self.0[index].harmful_crashes > 0;
            if is_new_input && self.position(action, None).is_some_and(has_done_harm) {
                self.count_crash(action, None, crash);
            }
            return;
        }
        // One input that is tried again and again must not slow the action's other inputs.
        if is_new_input {
            self.count_crash(action, None, crash);
        }
        self.count_crash(action, Some(input), crash);
    }

    /// Begins the gaps anew. A plugin that is slow to start would otherwise sit out its gaps and quarantines.
    pub fn record_ready(&mut self, now: Instant) {
        for suspect in self.0.iter_mut().filter(|suspect| suspect.awaits_process) {
            suspect.awaits_process = false;
            suspect.last_crash.time = now;
            suspect.not_before = now + suspect.gap();
        }
    }

    /// Returns whether this has cleared an input.
    pub fn record_answer(&mut self, action: &str, input: Fingerprint) -> bool {
        if let Some(index) = self.position(action, None) {
            self.0[index].has_answered = true;
        }
        let Some(index) = self.position(action, Some(input)) else { return false };
        let suspect = &mut self.0[index];
        suspect.has_answered = true;
        suspect.harmful_crashes = 0;
        std::mem::take(&mut suspect.crashes) > 0
    }

    /// If the call is held back at all, returns the queue to wait in and the crash that is the reason.
    pub fn queue_of(&mut self, action: &str, input: Fingerprint, now: Instant) -> Option<(Queue, Error)> {
        let suspect = self.held_back_as(action, input, now)?;
        Some((suspect.queue.clone(), suspect.last_crash.error.clone()))
    }

    /// `is_alone` says that no other call in quarantine is running.
    pub fn judge(&mut self, action: &str, input: Fingerprint, is_alone: bool, now: Instant) -> Verdict {
        let Some(suspect) = self.held_back_as(action, input, now) else { return Verdict::Send };
        if now < suspect.not_before {
            return Verdict::Wait { until: suspect.not_before };
        }
        if now < suspect.quarantine_end() && !is_alone {
            return Verdict::SendAlone { until: suspect.quarantine_end() };
        }
        if suspect.input.is_some() {
            // Even after its quarantine, one input is sent once in a gap.
            suspect.not_before = now + suspect.gap();
        }
        Verdict::Send
    }

    /// The suspect for which a call is held back: its input, or else its action. An input that has been
    /// answered is not what is wrong with its action.
    fn held_back_as(&mut self, action: &str, input: Fingerprint, now: Instant) -> Option<&mut Suspect> {
        self.forget_old(now);
        let is_held_back = |index: &usize| self.0[*index].crashes >= 2;
        let by_input = self.position(action, Some(input));
        let has_been_answered = by_input.is_some_and(|index| self.0[index].has_answered);
        let by_action = self.position(action, None).filter(|_| !has_been_answered);
        let index = by_input.filter(is_held_back).or(by_action.filter(is_held_back))?;
        Some(&mut self.0[index])
    }

    fn count_crash(&mut self, action: &str, input: Option<Fingerprint>, crash: &Crash) {
        let known = self.position(action, input).and_then(|index| self.0.remove(index));
        // Several calls report the same crash.
        let is_counted = known.as_ref().is_some_and(|known| known.last_crash.error == crash.error);
        let mut suspect = known.unwrap_or_else(|| Suspect::new(action, input, crash));
        if !is_counted {
            suspect.crashes = suspect.crashes.saturating_add(1);
            suspect.harmful_crashes = suspect.harmful_crashes.saturating_add((crash.harm == Harm::CutOthers).into());
            suspect.last_crash = crash.clone();
            suspect.awaits_process = true;
            suspect.not_before = crash.time + suspect.gap();
        }
        if self.0.len() == MAX_SUSPECTS {
            // Not an action, if that can be helped: a crash of many calls would push it out at once.
            let oldest_input = self.0.iter().position(|suspect| suspect.input.is_some());
            self.0.remove(oldest_input.unwrap_or(0));
        }
        self.0.push_back(suspect);
    }

    fn forget_old(&mut self, now: Instant) {
        self.0.retain(|suspect| match suspect.input {
            None if !suspect.awaits_process => now < suspect.last_crash.time + suspect.gap() + FORGET_ACTION_AFTER,
            _ => now < suspect.last_crash.time + FORGET_AFTER,
        });
    }

    fn position(&self, action: &str, input: Option<Fingerprint>) -> Option<usize> {
        self.0.iter().position(|suspect| suspect.input == input && suspect.action == action)
    }
}

impl Suspect {
    fn new(action: &str, input: Option<Fingerprint>, crash: &Crash) -> Self {
        Self {
            action: action.to_owned(),
            input,
            crashes: 0,
            harmful_crashes: 0,
            has_answered: false,
            last_crash: crash.clone(),
            awaits_process: true,
            not_before: crash.time,
            queue: Queue::default(),
        }
    }

    fn gap(&self) -> Duration {
        // An action's good calls wait among the bad ones, so it is slowed less than an input.
        let (longest_if_harmless, longest) = match self.input {
            Some(_) => (MILD_GAP, LONGEST_GAP),
            None if self.has_answered => (FIRST_GAP, MILD_GAP),
            None => (FIRST_GAP, LONGEST_GAP),
        };
        let for_crashes = growing_gap(self.crashes, 2).min(longest_if_harmless);
        let for_harm = growing_gap(self.harmful_crashes, 4).min(longest);
        for_crashes.max(for_harm)
    }

    fn quarantine_end(&self) -> Instant {
        self.last_crash.time + self.gap() + QUARANTINE
    }
}

/// No gap after one crash, [`FIRST_GAP`] after two, and `factor` times more after each further one.
fn growing_gap(crashes: u32, factor: u32) -> Duration {
    let Some(exponent) = crashes.checked_sub(2) else { return Duration::ZERO };
    FIRST_GAP.saturating_mul(factor.saturating_pow(exponent))
}

#[cfg(test)]
mod tests {
    use super::*;
    use bulkhead_api::ErrorKind;

    struct Harness {
        list: SuspectList,
        now: Instant,
        crashes: u32,
    }

    impl Harness {
        fn new() -> Self {
            Self { list: SuspectList::default(), now: Instant::now(), crashes: 0 }
        }

        /// One crash, of calls to `parse` with these inputs.
        fn crash(&mut self, inputs: impl IntoIterator<Item = u64>, harm: Harm) {
            self.crashes += 1;
            let crash =
                Crash { time: self.now, error: ErrorKind::Crashed.error(format!("pid {}", self.crashes)), harm };
            for input in inputs {
                self.list.record_crash("parse", Fingerprint(input), &crash);
            }
        }

        fn judge(&mut self, input: u64, is_alone: bool) -> Verdict {
            self.list.judge("parse", Fingerprint(input), is_alone, self.now)
        }

        fn wait_millis(&mut self, input: u64) -> u128 {
            match self.judge(input, true) {
                Verdict::Wait { until } => (until - self.now).as_millis(),
                _ => 0,
            }
        }
    }

    #[test]
    fn an_input_that_keeps_crashing_waits_longer_each_time_and_slows_no_other() {
        for (harm, gaps) in
            [(Harm::NothingServed, [0, 100, 200, 400, 800, 1000]), (Harm::CutOthers, [0, 100, 400, 1600, 5000, 5000])]
        {
            let mut harness = Harness::new();
            for gap in gaps {
                harness.crash([1], harm);
                assert_eq!(harness.wait_millis(1), gap);
                assert_eq!(harness.judge(2, false), Verdict::Send);
            }
            harness.now += LONGEST_GAP + QUARANTINE;
            assert_eq!(harness.judge(1, false), Verdict::Send);
            assert_eq!(harness.wait_millis(1), gaps[5]);

            harness.now += FORGET_AFTER;
            assert_eq!(harness.judge(1, false), Verdict::Send);
            assert!(harness.list.is_empty());
        }
    }

    #[test]
    fn an_input_that_was_cut_twice_runs_alone_until_it_is_answered() {
        let mut harness = Harness::new();
        harness.crash([1, 2], Harm::CutOthers);
        harness.crash([1, 2], Harm::CutOthers);
        harness.now += FIRST_GAP;
        assert_eq!(harness.judge(2, false), Verdict::SendAlone { until: harness.now + QUARANTINE });
        assert_eq!(harness.judge(2, true), Verdict::Send);

        assert!(harness.list.record_answer("parse", Fingerprint(2)));
        harness.crash([1, 2], Harm::CutOthers);
        assert_eq!(harness.judge(2, false), Verdict::Send);
        assert_eq!(harness.wait_millis(1), 400);
    }

    #[test]
    fn an_action_that_crashes_on_new_inputs_stays_in_quarantine_for_as_long_as_it_does() {
        let mut harness = Harness::new();
        harness.crash([1, 2], Harm::CutOthers);
        harness.crash([3, 4], Harm::CutOthers);
        for input in 5..50 {
            assert_eq!(harness.wait_millis(99), 100);
            harness.now += FIRST_GAP;
            harness.list.record_answer("parse", Fingerprint(99));
            assert!(matches!(harness.judge(99, false), Verdict::SendAlone { .. }));
            harness.crash([input], Harm::None);
        }
        assert_eq!(harness.list.judge("other", Fingerprint(99), false, harness.now), Verdict::Send);
        harness.now += FIRST_GAP + QUARANTINE;
        assert_eq!(harness.judge(99, false), Verdict::Send);
    }

    #[test]
    fn an_input_that_has_been_answered_does_not_wait_with_its_action() {
        let mut harness = Harness::new();
        harness.crash([1, 2], Harm::CutOthers);
        for bad_input in 3..9 {
            harness.list.record_answer("parse", Fingerprint(1));
            harness.crash([1, bad_input], Harm::CutOthers);
            assert_eq!(harness.judge(1, false), Verdict::Send);
        }
        assert_eq!(harness.wait_millis(99), 1000);
    }

    #[test]
    fn a_gap_begins_when_a_process_is_ready_and_rare_crashes_of_an_action_cause_none() {
        for (seconds_of_service, expected_gap) in [(3, 100), (11, 0)] {
            let mut harness = Harness::new();
            for inputs in [[1, 2], [3, 4]] {
                harness.now += Duration::from_secs(seconds_of_service);
                harness.crash(inputs, Harm::CutOthers);
                harness.now += Duration::from_secs(20);
                harness.list.record_ready(harness.now);
            }
            assert_eq!(harness.wait_millis(99), expected_gap);
        }
    }

    #[test]
    fn one_crash_counts_once_however_many_calls_it_cut_and_a_harmless_one_not_at_all() {
        let mut harness = Harness::new();
        harness.crash([1], Harm::None);
        assert!(harness.list.is_empty());

        harness.crash(0..1000, Harm::CutOthers);
        assert_eq!(harness.list.0.len(), MAX_SUSPECTS);
        assert_eq!(harness.judge(5000, false), Verdict::Send);
        harness.crash([5000], Harm::CutOthers);
        assert_eq!(harness.wait_millis(5001), 100);
    }
}
