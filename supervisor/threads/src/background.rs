//! Runs clean-ups that nobody waits for, such as those of destructors, which must not block a Tokio thread.

use parking_lot::Mutex;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};

type CleanUp = Box<dyn FnOnce() + Send>;

struct Queue {
    clean_ups: VecDeque<CleanUp>,
    has_thread: bool,
}

static QUEUE: Mutex<Queue> = Mutex::new(Queue { clean_ups: VecDeque::new(), has_thread: false });

/// Runs `clean_up` on another thread, after those that came before it. If the system has no thread to
/// give, it waits until a later call gets one.
pub fn in_background(clean_up: impl FnOnce() + Send + 'static) {
    let mut queue = QUEUE.lock();
    queue.clean_ups.push_back(Box::new(clean_up));
    if !queue.has_thread {
        queue.has_thread = std::thread::Builder::new().name("bulkhead-clean".to_owned()).spawn(run_all).is_ok();
    }
}

fn run_all() {
    while let Some(clean_up) = next() {
        // The panic has been printed, and must not keep the others from running.
        let _ = catch_unwind(AssertUnwindSafe(clean_up));
    }
}

fn next() -> Option<CleanUp> {
    let mut queue = QUEUE.lock();
    let next = queue.clean_ups.pop_front();
    queue.has_thread = next.is_some();
    next
}
