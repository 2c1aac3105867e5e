//! Runs handlers on threads of their own, a limited number at a time.
//!
//! The threads are Tokio's blocking threads. The limit is counted here in *permits*, not left to
//! Tokio, because it also covers the inline executor and leaves out handlers that wait for a callback.

use bulkhead_api::limits;
use parking_lot::{Mutex, MutexGuard};
use std::collections::VecDeque;
use tokio::runtime::Handle;

/// The stack size that C code expects of a thread. Pages that are never touched cost nothing.
pub const HANDLER_STACK_SIZE: usize = 8 << 20;

/// Runs one call's handler and sends its answer.
pub type Job = Box<dyn FnOnce() + Send>;

pub struct HandlerPool {
    tokio: Handle,
    state: Mutex<State>,
}

struct State {
    /// Negative while handlers that have resumed after a callback exceed the limit.
    free_permits: isize,
    /// Bounded by the supervisor's limit on calls.
    queue: VecDeque<Job>,
}

/// The right to run one handler at a time. It is released on drop.
pub struct Permit(&'static HandlerPool);

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.release_permit();
    }
}

impl HandlerPool {
    pub fn new(tokio: Handle) -> Self {
        let state = State { free_permits: limits::MAX_HANDLERS as isize, queue: VecDeque::new() };
        Self { tokio, state: Mutex::new(state) }
    }

    /// Runs the job on another thread as soon as a permit is free.
    pub fn submit(&'static self, job: Job) {
        let mut state = self.state.lock();
        state.queue.push_back(job);
        self.start_next_job(state);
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
        self.start_next_job(state);
    }

    fn start_next_job(&'static self, mut state: MutexGuard<State>) {
        if state.free_permits <= 0 {
            return;
        }
        let Some(job) = state.queue.pop_front() else { return };
        state.free_permits -= 1;
        drop(state);
        self.tokio.spawn_blocking(move || {
            job();
            self.release_permit();
        });
    }
}
