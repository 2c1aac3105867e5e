//! Tracks when faults were in effect, to decide whether a fault explains a failed call.
//!
//! A fault's window opens when it is injected, and closes when the container has answered again. Only faults that end
//! a process open a window. No list of windows is kept: a call takes a [`Snapshot`] of two running totals when it
//! starts, and compares them when it fails.

use super::fault_kind::FaultKind;
use bulkhead_api::ErrorKind;
use std::cell::Cell;
use std::time::{Duration, Instant};

#[derive(Default)]
pub struct FaultWindows {
    /// The latest fault that interrupted the service.
    latest_fault: Cell<Option<FaultKind>>,
    is_open: Cell<bool>,
    closed_windows: Cell<u64>,
    /// The total length of the finished periods in which the container had no working process.
    past_downtime: Cell<Duration>,
    /// The start of the current such period, if there is one.
    down_since: Cell<Option<Instant>>,
}

/// The running totals at the start of a call.
pub struct Snapshot {
    closed_windows: u64,
    downtime: Duration,
}

impl FaultWindows {
    /// Records that a fault is about to be injected.
    pub fn open(&self, kind: FaultKind) {
        if kind.interrupts_service() {
            self.latest_fault.set(Some(kind));
            self.is_open.set(kind.ends_a_process());
            self.down_since.set(Some(Instant::now()));
        }
    }

    /// Records that the container has working processes again. The window stays open until one of them answers.
    pub fn end_downtime(&self) {
        self.past_downtime.set(self.total_downtime());
        self.down_since.set(None);
    }

    /// Records that the fault is over.
    pub fn close(&self) {
        self.end_downtime();
        if self.is_open.get() {
            self.is_open.set(false);
            self.closed_windows.set(self.closed_windows.get() + 1);
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { closed_windows: self.closed_windows.get(), downtime: self.total_downtime() }
    }

    /// The fault that explains a call's failure, if any does.
    ///
    /// A crash is explained if the call overlapped a window. A time-out is explained only if the container was down for
    /// at least a quarter of the time that the call was allowed.
    pub fn explain(&self, call_start: &Snapshot, failure: ErrorKind, timeout: Duration) -> Option<FaultKind> {
        let is_explained = match failure {
            ErrorKind::Crashed => self.is_open.get() || self.closed_windows.get() > call_start.closed_windows,
            ErrorKind::Timeout => self.total_downtime().saturating_sub(call_start.downtime) >= timeout / 4,
            _ => false,
        };
        if is_explained { self.latest_fault.get() } else { None }
    }

    fn total_downtime(&self) -> Duration {
        let current = self.down_since.get().map_or(Duration::ZERO, |since| since.elapsed());
        self.past_downtime.get() + current
    }
}
