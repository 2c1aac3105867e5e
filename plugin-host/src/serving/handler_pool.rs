//! Runs handlers on threads of their own, a limited number at a time.
//!
//! The limit is counted in *permits* and not in threads, because it also covers the inline executor and
//! leaves out handlers that wait for a callback.
//!
//! Tokio's blocking pool is not used. It panics when the system has no thread to give, and a job
//! cannot be taken out of its queue.

use crate::crash_handler;
use bulkhead_api::limits;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::collections::VecDeque;
use std::time::Duration;

/// The stack size that C code expects of a thread. Pages that are never touched cost nothing.
pub const HANDLER_STACK_SIZE: usize = 8 << 20;

const IDLE_THREAD_LIFETIME: Duration = Duration::from_secs(10);

/// The supervisor lets no more calls than this be under way.
const MAX_QUEUED_JOBS: usize = limits::MAX_CALLS;

/// A queue that is shorter than this is searched for abandoned jobs only at a heartbeat.
const MIN_PURGE_LENGTH: usize = 16;

/// A call that needs a thread. It is answered by one of `run` and `reject`.
pub trait Job: Send {
    fn run(self: Box<Self>);
    /// Whether its caller has gone, or its deadline has passed.
    fn is_abandoned(&self) -> bool;
    fn reject(self: Box<Self>);
}

pub struct HandlerPool {
    state: Mutex<State>,
    wake_thread: Condvar,
}

struct State {
    /// Negative while handlers that have resumed after a callback exceed the limit.
    free_permits: isize,
    queue: VecDeque<Box<dyn Job>>,
    /// The length at which the queue is next searched for abandoned jobs. It is twice what the last
    /// search left, so a search costs each job a constant time.
    purge_length: usize,
    /// Threads that have been woken or started, and have not looked at the queue yet.
    arriving_threads: usize,
}

/// The right to run one handler at a time. It is released on drop.
pub struct Permit(&'static HandlerPool);

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.release_permit();
    }
}

impl HandlerPool {
    pub fn new() -> Self {
        let state = State {
            free_permits: limits::MAX_HANDLERS as isize,
            queue: VecDeque::new(),
            purge_length: MIN_PURGE_LENGTH,
            arriving_threads: 0,
        };
        Self { state: Mutex::new(state), wake_thread: Condvar::new() }
    }

    /// Runs the job on another thread as soon as a permit is free.
    pub fn submit(&'static self, job: Box<dyn Job>) {
        let mut state = self.state.lock();
        if state.queue.len() >= state.purge_length {
            Self::purge(&mut state);
        }
        if state.queue.len() >= MAX_QUEUED_JOBS {
            drop(state);
            return job.reject();
        }
        state.queue.push_back(job);
        self.summon_threads(&mut state);
    }

    /// Frees the abandoned jobs, and tries again to start the threads that the system refused.
    pub fn tidy(&'static self) {
        let mut state = self.state.lock();
        Self::purge(&mut state);
        self.summon_threads(&mut state);
    }

    /// Takes a permit for the current thread, if one is free.
    pub fn try_acquire(&'static self) -> Option<Permit> {
        let mut state = self.state.lock();
        if state.free_permits <= 0 {
            return None;
        }
        state.free_permits -= 1;
        Some(Permit(self))
    }

    /// Releases the current handler's permit while it waits, because what it waits for may be a call
    /// that is still in the queue. The handler then resumes at once, even if that exceeds the limit.
    pub fn without_permit<T>(&'static self, wait: impl FnOnce() -> T) -> T {
        self.release_permit();
        let result = wait();
        self.state.lock().free_permits -= 1;
        result
    }

    fn release_permit(&'static self) {
        let mut state = self.state.lock();
        state.free_permits += 1;
        self.summon_threads(&mut state);
    }

    fn purge(state: &mut MutexGuard<State>) {
        let (abandoned, waiting): (VecDeque<_>, _) = state.queue.drain(..).partition(|job| job.is_abandoned());
        state.purge_length = (2 * waiting.len()).clamp(MIN_PURGE_LENGTH, MAX_QUEUED_JOBS);
        state.queue = waiting;
        MutexGuard::unlocked(state, || abandoned.into_iter().for_each(Job::reject));
    }

    /// Wakes or starts a thread for each job that could run now.
    fn summon_threads(&'static self, state: &mut State) {
        while state.arriving_threads < state.runnable_jobs() {
            if !self.wake_thread.notify_one() {
                let builder = std::thread::Builder::new().name("handler".to_owned()).stack_size(HANDLER_STACK_SIZE);
                if builder.spawn(|| self.work()).is_err() {
                    // The jobs stay queued, for a thread that becomes free or for the next `tidy`.
                    return;
                }
            }
            state.arriving_threads += 1;
        }
    }

    /// The body of a thread.
    fn work(&self) {
        crash_handler::install_signal_stack();
        let mut state = self.state.lock();
        loop {
            state.arriving_threads -= 1;
            while state.free_permits > 0
                && let Some(job) = state.queue.pop_front()
            {
                state.free_permits -= 1;
                MutexGuard::unlocked(&mut state, || job.run());
                state.free_permits += 1;
            }
            // This condition variable has no spurious wake-ups, so each one was counted as an arrival.
            if self.wake_thread.wait_for(&mut state, IDLE_THREAD_LIFETIME).timed_out() {
                return;
            }
        }
    }
}

impl State {
    fn runnable_jobs(&self) -> usize {
        self.queue.len().min(self.free_permits.max(0) as usize)
    }
}
