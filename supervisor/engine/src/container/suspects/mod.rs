//! Holds back the calls that keep crashing a container, so that its other callers are still served.
//!
//! A process that dies in a call is replaced at once, since a delay would punish every caller. The rate
//! of such restarts is bounded here instead. Each call that was in the process becomes a *suspect*, by
//! its input. If an action crashes with ever new inputs, the action becomes a suspect too.
//!
//! Nobody can tell which of several calls caused a crash. So from its second crash on, a suspect
//!
//! - waits for a *gap* after each crash, which grows fastest if the crashes cut other calls; and
//! - is then in *quarantine* for a while: of all the calls in quarantine, only one runs at a time.
//!
//! An innocent call is therefore soon answered, away from the guilty one, and that clears its input. An
//! action is cleared only by a time without a crash, because it may get both kinds of input.
//!
//! A handler can also crash or hang after its caller has gone. So the latest calls that were abandoned
//! are remembered, and become suspects at the next crash.

mod list;

pub use list::Fingerprint;

use crate::process::Harm;
use bulkhead_api::Error;
use list::{Crash, Queue, SuspectList, Verdict};
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;
use tokio::sync::{Notify, OwnedMutexGuard};

const MAX_ABANDONED: usize = 16;

/// Of a longer input, only so many bytes at each end are hashed.
const SAMPLE_BYTES: usize = 4096;

#[derive(Default)]
pub struct Suspects {
    list: Mutex<SuspectList>,
    /// Lets calls skip the lock, as they almost always can.
    has_any: AtomicBool,
    cleared: Notify,
    /// Held by the one call in quarantine that is running.
    quarantine: Arc<tokio::sync::Mutex<()>>,
    abandoned: Mutex<VecDeque<(Instant, String, Fingerprint)>>,
    hasher: RandomState,
}

/// While a call in quarantine has this, no other such call is sent.
pub type QuarantineGuard = OwnedMutexGuard<()>;

impl Suspects {
    /// If so, a call need not be admitted, and its answer need not be recorded.
    pub fn is_empty(&self) -> bool {
        !self.has_any.load(Ordering::Relaxed)
    }

    pub fn fingerprint(&self, input: &[u8]) -> Fingerprint {
        let (head, rest) = input.split_at(input.len().min(SAMPLE_BYTES));
        let tail = &rest[rest.len().saturating_sub(SAMPLE_BYTES)..];
        Fingerprint(self.hasher.hash_one((input.len(), head, tail)))
    }

    /// Notes that a call was in a process that crashed with this error.
    pub fn record_crash(&self, action: &str, input: Fingerprint, error: &Error, harm: Harm) {
        let crash = Crash { time: Instant::now(), error: error.clone(), harm };
        self.with_list(|list| list.record_crash(action, input, &crash));
    }

    /// Notes that a call was answered, with a reply or with the plugin's own error.
    pub fn record_answer(&self, action: &str, input: Fingerprint) {
        if self.with_list(|list| list.record_answer(action, input)) {
            self.cleared.notify_waiters();
        }
    }

    /// Notes that the container has a new process.
    pub fn record_ready(&self) {
        self.with_list(|list| list.record_ready(Instant::now()));
    }

    /// Notes that a call's caller has left while its handler may be running.
    pub fn record_abandoned(&self, action: &str, input: Fingerprint) {
        let mut abandoned = self.abandoned.lock();
        if abandoned.len() == MAX_ABANDONED {
            abandoned.pop_front();
        }
        abandoned.push_back((Instant::now(), action.to_owned(), input));
    }

    /// Notes that a process has crashed with this error, and may have had the calls that were abandoned `since` then.
    pub fn blame_abandoned(&self, since: Instant, error: &Error, harm: Harm) {
        let abandoned = std::mem::take(&mut *self.abandoned.lock());
        for (_, action, input) in abandoned.into_iter().filter(|(time, ..)| *time >= since) {
            self.record_crash(&action, input, error, harm);
        }
    }

    /// Waits until the call may be sent. While it has to wait, `reason` holds the crash that it waits for.
    pub async fn admit(&self, action: &str, input: Fingerprint, reason: &mut Option<Error>) -> Option<QuarantineGuard> {
        let mut place: Option<(Queue, OwnedMutexGuard<()>)> = None;
        let mut guard = None;
        loop {
            let cleared = self.cleared.notified();
            let Some((queue, crash)) = self.with_list(|list| list.queue_of(action, input, Instant::now())) else {
                break;
            };
            *reason = Some(crash);
            // A call that waited for its action changes queues if its own input becomes a suspect.
            if !place.as_ref().is_some_and(|(current, _)| Arc::ptr_eq(current, &queue)) {
                drop((place.take(), guard.take()));
                place = Some((queue.clone(), queue.lock_owned().await));
                continue;
            }
            match self.with_list(|list| list.judge(action, input, guard.is_some(), Instant::now())) {
                Verdict::Send => break,
                Verdict::Wait { until } => {
                    guard = None;
                    let _ = tokio::time::timeout_at(until.into(), cleared).await;
                }
                // The call before it may crash meanwhile, so it is judged again afterwards.
                Verdict::SendAlone { until } => tokio::select! {
                    alone = self.quarantine.clone().lock_owned() => guard = Some(alone),
                    _ = tokio::time::timeout_at(until.into(), cleared) => {}
                },
            }
        }
        *reason = None;
        guard
    }

    fn with_list<T>(&self, change: impl FnOnce(&mut SuspectList) -> T) -> T {
        let mut list = self.list.lock();
        let result = change(&mut list);
        self.has_any.store(!list.is_empty(), Ordering::Relaxed);
        result
    }
}
