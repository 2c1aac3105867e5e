//! The deadlines of calls, and the set of handlers that are running.
//!
//! A thread cannot be interrupted safely, so the worker does not enforce a deadline. It reports the
//! most overdue handler with each heartbeat, and the supervisor decides whether to replace the process.

use bulkhead_protocol::micros;
use bulkhead_protocol::transport::Pong;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// A deadline that a stream renews with each item while another thread reads it.
pub struct Deadline {
    timeout_micros: u64,
    /// On the clock of [`now_micros`].
    expires_at: AtomicU64,
}

/// A monotonic clock whose readings, unlike an `Instant`, fit in an atomic.
fn now_micros() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    micros(START.elapsed())
}

impl Deadline {
    pub fn after(timeout: Duration) -> Self {
        let timeout_micros = micros(timeout);
        Self { timeout_micros, expires_at: AtomicU64::new(now_micros() + timeout_micros) }
    }

    /// While the deadline is suspended, this is the whole time-out.
    pub fn remaining_micros(&self) -> u64 {
        let expires_at = self.expires_at.load(Ordering::Relaxed);
        expires_at.saturating_sub(now_micros()).min(self.timeout_micros)
    }

    /// Runs `wait` with no deadline, and then starts the whole time-out again.
    pub fn suspend<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.expires_at.store(u64::MAX, Ordering::Relaxed);
        let result = wait();
        self.expires_at.store(now_micros() + self.timeout_micros, Ordering::Relaxed);
        result
    }

    fn overdue_micros(&self) -> u64 {
        now_micros().saturating_sub(self.expires_at.load(Ordering::Relaxed))
    }
}

#[derive(Default)]
pub struct RunningHandlers {
    /// The key is the address of the deadline, which is unique for as long as the map holds it.
    handlers: Mutex<HashMap<usize, RunningHandler>>,
    became_empty: Notify,
    /// Written and read under the lock of `handlers`.
    is_closed: AtomicBool,
}

struct RunningHandler {
    action: &'static str,
    deadline: Arc<Deadline>,
}

impl RunningHandlers {
    /// Runs `handler`, and counts it as running until it returns. Returns false, and does not run
    /// it, after [`close`](Self::close).
    pub fn track(&self, action: &'static str, deadline: &Arc<Deadline>, handler: impl FnOnce()) -> bool {
        let key = Arc::as_ptr(deadline).addr();
        let mut handlers = self.handlers.lock();
        if self.is_closed.load(Ordering::Relaxed) {
            return false;
        }
        handlers.insert(key, RunningHandler { action, deadline: deadline.clone() });
        drop(handlers);
        handler();
        let mut handlers = self.handlers.lock();
        handlers.remove(&key);
        if handlers.is_empty() {
            self.became_empty.notify_waiters();
        }
        true
    }

    /// Lets no further handler begin. Returns the action of one that is still running, if any is.
    pub fn close(&self) -> Option<&'static str> {
        let handlers = self.handlers.lock();
        self.is_closed.store(true, Ordering::Relaxed);
        handlers.values().map(|handler| handler.action).min()
    }

    /// The part of a heartbeat's answer that describes the handlers.
    pub fn pong(&self) -> Pong {
        let handlers = self.handlers.lock();
        let mut pong = Pong { running: handlers.len() as u32, ..Pong::default() };
        let most_overdue = handlers.values().map(|handler| (handler.deadline.overdue_micros(), handler.action)).max();
        if let Some((overdue_micros @ 1.., action)) = most_overdue {
            pong.overdue = Duration::from_micros(overdue_micros);
            pong.overdue_action = action.to_owned();
        }
        pong
    }

    pub async fn wait_until_empty(&self) {
        // Created before the check, so that a handler that ends in between still wakes it.
        let became_empty = self.became_empty.notified();
        if !self.handlers.lock().is_empty() {
            became_empty.await;
        }
    }
}
