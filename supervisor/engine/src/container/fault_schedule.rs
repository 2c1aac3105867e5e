//! The faults on demand that are waiting for a later call.
//!
//! Faults are tied to a count of calls and not to a time, so that a test has the same outcome on a
//! slow machine.

use crate::process::is_internal;
use bulkhead_api::{ErrorKind, Fault, Result, limits, text};
use parking_lot::{Mutex, MutexGuard};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

const MAX_WAITING: usize = 1024;

/// Each method that changes it returns a description of the change, for the event log.
#[derive(Default)]
pub struct FaultSchedule {
    /// Spares calls the lock in a container that was never given a fault.
    is_in_use: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    calls: u64,
    /// By the value of `calls` at which each is due.
    waiting: BTreeMap<u64, Fault>,
    for_every_call: Option<Fault>,
}

impl FaultSchedule {
    /// Counts a call, and returns its fault. The calls that Bulkhead makes for itself do not count.
    pub fn next_call(&self, action: &str) -> Option<Fault> {
        if !self.is_in_use.load(Ordering::Relaxed) || is_internal(action) {
            return None;
        }
        let state = &mut *self.state.lock();
        state.calls += 1;
        state.waiting.remove(&state.calls).or(state.for_every_call)
    }

    /// Schedules a fault for a later call. The next call is number 1.
    pub fn add(&self, fault: Fault, call: u64) -> Result<String> {
        if call == 0 {
            return Err(ErrorKind::Invalid.error("calls count from 1, which is the next"));
        }
        let mut state = self.edit();
        let due = state.calls.saturating_add(call);
        if state.waiting.contains_key(&due) {
            return Err(ErrorKind::Invalid.error("that call has a fault already; clear the faults first"));
        }
        if state.waiting.len() >= MAX_WAITING {
            return Err(ErrorKind::Invalid.error(format!("{MAX_WAITING} faults are waiting, which is the limit")));
        }
        state.waiting.insert(due, fault);
        Ok(format!("{} at call {call} from now", describe(fault)))
    }

    pub fn set_for_every_call(&self, fault: Fault) -> String {
        self.edit().for_every_call = Some(fault);
        format!("{} for every call", describe(fault))
    }

    pub fn clear(&self) -> String {
        *self.edit() = State::default();
        "none is waiting any more".to_owned()
    }

    fn edit(&self) -> MutexGuard<'_, State> {
        self.is_in_use.store(true, Ordering::Relaxed);
        self.state.lock()
    }
}

pub fn describe(fault: Fault) -> String {
    match fault {
        Fault::Delay(delay) => format!("a delay of {}", text::duration(delay.min(limits::MAX_DURATION))),
        other => format!("a {other:?}").to_lowercase(),
    }
}
