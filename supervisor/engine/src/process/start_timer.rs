//! Lets starts take turns, and tells when one has used up its `start_timeout`.
//!
//! Processes that all start at once share the processors, and each is ready later than it would be
//! alone. So only a few starts have a turn at a time, and a start's time begins with its turn.
//!
//! A plugin that hangs must not hold up the others, so a turn is short and ends as soon as the process
//! sleeps. Long starts therefore still overlap. The time for which they wait for a processor is
//! added to their time-out.

use crate::clock::Clock;
use bulkhead_procfs::{ProcessTree, Scheduling};
use bulkhead_threads::{blocking, catch_panic};
use std::num::NonZero;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::task::AbortOnDropHandle;

const LONGEST_TURN: Duration = Duration::from_millis(250);

/// How often a process that has a turn is checked for being asleep.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(20);

/// However busy the machine is, a start gets at most this many times its time-out.
const MAX_EXTENSION_FACTOR: u32 = 10;

/// The queue of the starts of one supervisor.
pub struct StartQueue(Arc<Semaphore>);

pub struct Turn {
    _permit: Option<OwnedSemaphorePermit>,
}

/// Runs from a start's turn. Dropping it ends the turn and calls off the time-out.
pub struct StartTimer {
    worker: Arc<OnceLock<u32>>,
    _task: AbortOnDropHandle<()>,
}

impl StartQueue {
    pub fn new() -> Self {
        // One more than the processors, as every start also waits for the disk and for the supervisor.
        let turns = std::thread::available_parallelism().map_or(1, NonZero::get) + 1;
        Self(Arc::new(Semaphore::new(turns)))
    }

    pub async fn wait_for_turn(&self) -> Turn {
        Turn { _permit: self.0.clone().acquire_owned().await.ok() }
    }
}

impl StartTimer {
    pub fn new(turn: Turn, timeout: Duration, clock: Arc<Clock>, on_timeout: impl FnOnce() + Send + 'static) -> Self {
        let worker = Arc::new(OnceLock::new());
        let pid = worker.clone();
        let task = tokio::spawn(async move {
            // After a panic nothing would time the start, so it is given up then too.
            let _ = catch_panic(wait_for_timeout(turn, timeout, &clock, &pid)).await;
            on_timeout();
        });
        Self { worker, _task: AbortOnDropHandle::new(task) }
    }

    pub fn set_worker(&self, pid: u32) {
        let _ = self.worker.set(pid);
    }
}

async fn wait_for_timeout(turn: Turn, timeout: Duration, clock: &Clock, worker: &OnceLock<u32>) {
    let began = clock.now();
    let _ = tokio::time::timeout(LONGEST_TURN.min(timeout), wait_until_asleep(worker)).await;
    drop(turn);

    let mut allowed = timeout;
    loop {
        clock.sleep_until(began + allowed).await;
        let extended = (timeout + processor_wait(worker).await).min(timeout * MAX_EXTENSION_FACTOR);
        // A process that spins also waits during each extension, which would never quite end.
        if extended <= allowed + timeout / 10 {
            return;
        }
        allowed = extended;
    }
}

async fn wait_until_asleep(worker: &OnceLock<u32>) {
    while worker.get().is_none_or(|pid| Scheduling::of(*pid).is_runnable) {
        tokio::time::sleep(SAMPLE_INTERVAL).await;
    }
}

/// The longest that any thread of the worker or of its helpers has waited for a processor.
async fn processor_wait(worker: &OnceLock<u32>) -> Duration {
    // A worker that is a thread has the pid 0.
    let Some(&pid @ 1..) = worker.get() else { return Duration::ZERO };
    let longest = blocking(move || {
        let mut processes = ProcessTree::read().descendants(pid);
        processes.push(pid);
        Ok(processes.into_iter().map(|pid| Scheduling::of(pid).processor_wait).max())
    });
    longest.await.ok().flatten().unwrap_or_default()
}
