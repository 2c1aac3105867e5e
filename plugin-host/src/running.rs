//! The handlers that are running, and their deadlines.

use bulkhead_protocol::micros;
use bulkhead_protocol::transport::Pong;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// A deadline that a stream moves on with each item, and that another thread can read.
pub struct Deadline {
    timeout: u64,
    at: AtomicU64,
}

fn now() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    micros(START.elapsed())
}

impl Deadline {
    pub fn after(timeout: Duration) -> Self {
        let timeout = micros(timeout);
        Self { timeout, at: AtomicU64::new(now() + timeout) }
    }

    pub fn remaining_micros(&self) -> u64 {
        self.at.load(Ordering::Relaxed).saturating_sub(now()).min(self.timeout)
    }

    /// Runs `wait` with the clock stopped, and then grants the whole time-out anew.
    pub fn suspend<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.at.store(u64::MAX, Ordering::Relaxed);
        let outcome = wait();
        self.at.store(now() + self.timeout, Ordering::Relaxed);
        outcome
    }

    fn overdue_micros(&self) -> u64 {
        now().saturating_sub(self.at.load(Ordering::Relaxed))
    }
}

#[derive(Default)]
pub struct Running {
    /// Keyed by the deadline's address, which is unique while it is in here.
    handlers: Mutex<HashMap<usize, (&'static str, Arc<Deadline>)>>,
    none_left: Notify,
}

impl Running {
    pub fn run(&self, action: &'static str, deadline: &Arc<Deadline>, handler: impl FnOnce()) {
        let key = Arc::as_ptr(deadline).addr();
        self.handlers.lock().insert(key, (action, deadline.clone()));
        handler();
        let mut handlers = self.handlers.lock();
        handlers.remove(&key);
        if handlers.is_empty() {
            self.none_left.notify_waiters();
        }
    }

    pub fn pong(&self) -> Pong {
        let handlers = self.handlers.lock();
        let worst = handlers.values().map(|(action, deadline)| (deadline.overdue_micros(), *action)).max();
        let (overdue_micros, action) = worst.filter(|(overdue, _)| *overdue > 0).unwrap_or_default();
        Pong {
            overdue: Duration::from_micros(overdue_micros),
            overdue_action: action.to_owned(),
            running: handlers.len() as u32,
            ..Pong::default()
        }
    }

    pub async fn none_left(&self) {
        let notified = self.none_left.notified();
        if !self.handlers.lock().is_empty() {
            notified.await;
        }
    }
}
