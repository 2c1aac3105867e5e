//! How many calls a container has, and when it last had one.

use super::Entry;
use bulkhead_protocol::micros;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

pub struct Traffic {
    calls: AtomicUsize,
    streams: AtomicUsize,
    since: Instant,
    last_used_micros: AtomicU64,
}

impl Traffic {
    pub fn new() -> Self {
        let (calls, streams, last_used_micros) = Default::default();
        Self { calls, streams, since: Instant::now(), last_used_micros }
    }

    pub fn in_flight(&self) -> usize {
        self.calls.load(Ordering::SeqCst)
    }

    pub fn last_used(&self, now: Instant) -> Instant {
        match self.in_flight() {
            0 => self.since + Duration::from_micros(self.last_used_micros.load(Ordering::SeqCst)),
            _ => now,
        }
    }
}

/// Counts as one call of a container while it lives.
pub struct Visit {
    pub entry: Arc<Entry>,
    /// The calls that were under way when it came.
    pub earlier: usize,
    pub is_stream: bool,
}

impl Visit {
    pub fn begin(entry: Arc<Entry>) -> Self {
        Self { earlier: entry.traffic.calls.fetch_add(1, Ordering::SeqCst), entry, is_stream: false }
    }

    /// Counts it as a stream too. The first time, returns how many others there are.
    pub fn become_stream(&mut self) -> Option<usize> {
        (!std::mem::replace(&mut self.is_stream, true))
            .then(|| self.entry.traffic.streams.fetch_add(1, Ordering::SeqCst))
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        let traffic = &self.entry.traffic;
        traffic.last_used_micros.fetch_max(micros(traffic.since.elapsed()), Ordering::SeqCst);
        if self.is_stream {
            traffic.streams.fetch_sub(1, Ordering::SeqCst);
        }
        traffic.calls.fetch_sub(1, Ordering::SeqCst);
    }
}
