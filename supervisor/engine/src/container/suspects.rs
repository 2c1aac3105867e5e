//! Slows down the calls that keep crashing a container, so that its other callers are still served.
//!
//! A process that dies in a call is replaced at once, since a delay would punish every caller. The rate
//! of such restarts is bounded here instead. Each call that was in the process becomes a *suspect*, by
//! its input. A suspect that is in further crashes must wait, longer each time, before it is sent. If
//! an action crashes with ever new inputs, the action becomes a suspect too.
//!
//! Nobody can tell which of several calls caused a crash. But an innocent call is answered sooner or
//! later, and any answer clears its input and its action.
//!
//! A handler can also crash or hang after its caller has gone. So the latest calls that were abandoned
//! are remembered, and become suspects at the next crash.

use bulkhead_api::Error;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// The wait after a second crash. Each further crash doubles it.
const FIRST_DELAY: Duration = Duration::from_millis(100);
const MAX_DELAY: Duration = Duration::from_secs(1);

/// An action's good calls wait among the bad ones, so it is slowed less than an input.
const MAX_ACTION_DELAY: Duration = FIRST_DELAY;

const FORGET_AFTER: Duration = Duration::from_secs(60);

/// Beyond this, the suspect whose last crash is the oldest is forgotten.
const MAX_SUSPECTS: usize = 256;

const MAX_ABANDONED: usize = 16;

/// Of a longer input, only so many bytes at each end are hashed.
const SAMPLE_BYTES: usize = 4096;

#[derive(Default)]
pub struct Suspects {
    list: Mutex<SuspectList>,
    /// Lets calls skip the lock, as they almost always can.
    has_any: AtomicBool,
    cleared: Notify,
    abandoned: Mutex<VecDeque<(String, Fingerprint)>>,
    hasher: RandomState,
}

/// Ordered by the time of the last crash.
#[derive(Default)]
struct SuspectList(VecDeque<Suspect>);

struct Suspect {
    action: String,
    /// `None` stands for the whole action.
    input: Option<Fingerprint>,
    crashes: u32,
    last_crash: Crash,
    not_before: Instant,
    /// Held by the first of the calls that wait, so that they go in the order of their arrival.
    queue: Queue,
}

type Queue = Arc<tokio::sync::Mutex<()>>;

/// Stands for an input.
#[derive(Clone, Copy, PartialEq)]
pub struct Fingerprint {
    length: usize,
    hash: u64,
}

#[derive(Clone)]
struct Crash {
    time: Instant,
    error: Error,
}

impl Suspects {
    /// If so, a call need not be admitted, and its answer need not be recorded.
    pub fn is_empty(&self) -> bool {
        !self.has_any.load(Ordering::Relaxed)
    }

    pub fn fingerprint(&self, input: &[u8]) -> Fingerprint {
        let (head, rest) = input.split_at(input.len().min(SAMPLE_BYTES));
        let tail = &rest[rest.len().saturating_sub(SAMPLE_BYTES)..];
        Fingerprint { length: input.len(), hash: self.hasher.hash_one((head, tail)) }
    }

    /// Notes that a call was in a process that crashed with this error.
    pub fn record_crash(&self, action: &str, input: Fingerprint, error: &Error) {
        let crash = Crash { time: Instant::now(), error: error.clone() };
        self.with_list(|list| list.record_crash(action, input, crash));
    }

    /// Notes that a call was answered, with a reply or with the plugin's own error.
    pub fn record_answer(&self, action: &str, input: Fingerprint) {
        if self.with_list(|list| list.clear(action, input)) {
            self.cleared.notify_waiters();
        }
    }

    /// Notes that a call's caller has left while its handler may be running.
    pub fn record_abandoned(&self, action: &str, input: Fingerprint) {
        let mut abandoned = self.abandoned.lock();
        if abandoned.len() == MAX_ABANDONED {
            abandoned.pop_front();
        }
        abandoned.push_back((action.to_owned(), input));
    }

    /// Notes that a process in which calls had been abandoned has crashed with this error.
    pub fn blame_abandoned(&self, error: &Error) {
        let abandoned = std::mem::take(&mut *self.abandoned.lock());
        for (action, input) in abandoned {
            self.record_crash(&action, input, error);
        }
    }

    /// Waits until the call may be sent. While it has to wait, `reason` holds the crash that it waits for.
    pub async fn admit(&self, action: &str, input: Fingerprint, reason: &mut Option<Error>) {
        let suspicion = self.with_list(|list| {
            let suspect = list.find(action, input, Instant::now())?;
            Some((suspect.queue.clone(), suspect.last_crash.error.clone()))
        });
        let Some((queue, crash)) = suspicion else { return };
        *reason = Some(crash);
        let _first_in_queue = queue.lock().await;
        loop {
            let cleared = self.cleared.notified();
            let delay = self.with_list(|list| list.try_admit(action, input, Instant::now()));
            let Some((not_before, crash)) = delay else {
                *reason = None;
                return;
            };
            *reason = Some(crash);
            let _ = tokio::time::timeout_at(not_before.into(), cleared).await;
        }
    }

    fn with_list<T>(&self, change: impl FnOnce(&mut SuspectList) -> T) -> T {
        let mut list = self.list.lock();
        let result = change(&mut list);
        self.has_any.store(!list.0.is_empty(), Ordering::Relaxed);
        result
    }
}

impl SuspectList {
    fn record_crash(&mut self, action: &str, input: Fingerprint, crash: Crash) {
        // One input that is tried again and again must not slow the action's other inputs.
        if self.position(action, Some(input)).is_none() {
            self.count_crash(action, None, crash.clone());
        }
        self.count_crash(action, Some(input), crash);
    }

    fn count_crash(&mut self, action: &str, input: Option<Fingerprint>, crash: Crash) {
        let known = self.position(action, input).and_then(|index| self.0.remove(index));
        let queue = known.as_ref().map(|known| known.queue.clone()).unwrap_or_default();
        let crashes = match known {
            // Several calls report the same crash.
            Some(known) if known.last_crash.error == crash.error => known.crashes,
            Some(known) => known.crashes.saturating_add(1),
            None => 1,
        };
        if self.0.len() == MAX_SUSPECTS {
            self.0.pop_front();
        }
        let not_before = crash.time + delay_after(crashes, input);
        self.0.push_back(Suspect { action: action.to_owned(), input, crashes, last_crash: crash, not_before, queue });
    }

    /// Returns whether there was anything to clear.
    fn clear(&mut self, action: &str, input: Fingerprint) -> bool {
        let count_before = self.0.len();
        self.0.retain(|suspect| suspect.action != action || suspect.input.is_some_and(|known| known != input));
        self.0.len() < count_before
    }

    /// Returns `None` if the call may be sent now, and otherwise when to ask again and why.
    fn try_admit(&mut self, action: &str, input: Fingerprint, now: Instant) -> Option<(Instant, Error)> {
        let suspect = self.find(action, input, now)?;
        if now < suspect.not_before {
            return Some((suspect.not_before, suspect.last_crash.error.clone()));
        }
        // Callers with the same input go one at a time.
        suspect.not_before = now + delay_after(suspect.crashes, suspect.input);
        None
    }

    /// The suspect that a call counts as: its input, or else its action.
    fn find(&mut self, action: &str, input: Fingerprint, now: Instant) -> Option<&mut Suspect> {
        self.0.retain(|suspect| now < suspect.last_crash.time + FORGET_AFTER);
        let index = self.position(action, Some(input)).or_else(|| self.position(action, None))?;
        Some(&mut self.0[index])
    }

    fn position(&self, action: &str, input: Option<Fingerprint>) -> Option<usize> {
        self.0.iter().position(|suspect| suspect.action == action && suspect.input == input)
    }
}

fn delay_after(crashes: u32, input: Option<Fingerprint>) -> Duration {
    let Some(doublings) = crashes.checked_sub(2) else { return Duration::ZERO };
    let longest = if input.is_some() { MAX_DELAY } else { MAX_ACTION_DELAY };
    FIRST_DELAY.saturating_mul(2u32.saturating_pow(doublings)).min(longest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use bulkhead_api::ErrorKind;

    fn input(hash: u64) -> Fingerprint {
        Fingerprint { length: 1, hash }
    }

    fn crash(pid: u64, time: Instant) -> Crash {
        Crash { time, error: ErrorKind::Crashed.error(format!("pid {pid}")) }
    }

    fn wait_millis(list: &mut SuspectList, action: &str, hash: u64, now: Instant) -> u128 {
        list.try_admit(action, input(hash), now).map_or(0, |(not_before, _)| (not_before - now).as_millis())
    }

    #[test]
    fn an_input_that_keeps_crashing_waits_longer_each_time_and_slows_no_other() {
        let now = Instant::now();
        let mut list = SuspectList::default();
        for (pid, expected) in (1..).zip([0, 100, 200, 400, 800, 1000, 1000]) {
            list.record_crash("parse", input(1), crash(pid, now));
            assert_eq!(wait_millis(&mut list, "parse", 1, now), expected);
            assert_eq!(wait_millis(&mut list, "parse", 2, now), 0);
        }
        list.clear("parse", input(2));
        assert_eq!(wait_millis(&mut list, "parse", 1, now), 1000);

        assert_eq!(wait_millis(&mut list, "parse", 1, now + MAX_DELAY), 0);
        assert_eq!(wait_millis(&mut list, "parse", 1, now + MAX_DELAY), 1000);
        assert_eq!(wait_millis(&mut list, "parse", 1, now + FORGET_AFTER), 0);
        assert!(list.0.is_empty());
    }

    #[test]
    fn an_action_that_crashes_on_new_inputs_waits_until_it_answers() {
        let now = Instant::now();
        let mut list = SuspectList::default();
        for pid in 1..=3 {
            list.record_crash("parse", input(pid), crash(pid, now));
        }
        assert_eq!(wait_millis(&mut list, "parse", 9, now), 100);
        assert_eq!(wait_millis(&mut list, "other", 9, now), 0);
        assert!(list.clear("parse", input(9)));
        assert_eq!(wait_millis(&mut list, "parse", 9, now), 0);
    }

    #[test]
    fn one_crash_counts_once_however_many_calls_it_cut() {
        let now = Instant::now();
        let mut list = SuspectList::default();
        for hash in 0..1000 {
            list.record_crash("parse", input(hash), crash(1, now));
        }
        assert_eq!(list.0.len(), MAX_SUSPECTS);
        assert_eq!(wait_millis(&mut list, "parse", 5000, now), 0);
    }
}
