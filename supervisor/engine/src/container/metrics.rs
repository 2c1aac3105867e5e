//! Counts a container's calls, swaps and restarts.
//!
//! Every call passes through here, so what calls touch is atomic and takes no lock.

use bulkhead_api::{ContainerStats, ErrorKind};
use bulkhead_procfs::{ProcessTree, Stat};
use bulkhead_protocol::micros;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

/// The upper bounds of the latency buckets, in microseconds.
const LATENCY_BOUNDS: [u64; 18] = [
    25, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
    2_500_000, 10_000_000, 30_000_000,
];

pub struct Metrics {
    created: Instant,
    calls_in_flight: AtomicUsize,
    streams_in_flight: AtomicUsize,
    /// When the latest call ended, counted from `created`.
    last_used_micros: AtomicU64,
    succeeded: AtomicU64,
    failed: [AtomicU64; ErrorKind::ALL.len()],
    latency_buckets: [AtomicU64; LATENCY_BOUNDS.len() + 1],
    latency_sum_micros: AtomicU64,
    swaps: AtomicU64,
    restarts_by_cause: Mutex<BTreeMap<&'static str, u64>>,
    /// The most processor time that has been reported. A process leaves `/proc` a moment before its
    /// keeper accounts for it, and the counter must not fall in between.
    reported_cpu_micros: AtomicU64,
}

/// Counts as one call in flight for as long as it lives.
pub struct InFlightGuard {
    metrics: Arc<Metrics>,
    /// How many calls were in flight when this one began.
    pub other_calls: usize,
    is_stream: bool,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            created: Instant::now(),
            calls_in_flight: AtomicUsize::new(0),
            streams_in_flight: AtomicUsize::new(0),
            last_used_micros: AtomicU64::new(0),
            succeeded: AtomicU64::new(0),
            failed: Default::default(),
            latency_buckets: Default::default(),
            latency_sum_micros: AtomicU64::new(0),
            swaps: AtomicU64::new(0),
            restarts_by_cause: Mutex::default(),
            reported_cpu_micros: AtomicU64::new(0),
        }
    }

    pub fn begin_call(self: &Arc<Self>) -> InFlightGuard {
        let other_calls = self.calls_in_flight.fetch_add(1, SeqCst);
        InFlightGuard { metrics: self.clone(), other_calls, is_stream: false }
    }

    pub fn calls_in_flight(&self) -> usize {
        self.calls_in_flight.load(SeqCst)
    }

    /// The latest moment at which a call was in flight.
    pub fn last_used(&self, now: Instant) -> Instant {
        if self.calls_in_flight() > 0 {
            return now;
        }
        self.created + Duration::from_micros(self.last_used_micros.load(SeqCst))
    }

    pub fn record_call(&self, failure: Option<ErrorKind>, latency: Option<Duration>) {
        let counter = match failure {
            None => &self.succeeded,
            Some(kind) => &self.failed[kind as usize],
        };
        counter.fetch_add(1, Relaxed);
        if let Some(latency) = latency.map(micros) {
            let bucket = LATENCY_BOUNDS.partition_point(|bound| *bound < latency);
            self.latency_buckets[bucket].fetch_add(1, Relaxed);
            self.latency_sum_micros.fetch_add(latency, Relaxed);
        }
    }

    pub fn record_swap(&self) {
        self.swaps.fetch_add(1, Relaxed);
    }

    pub fn record_restart(&self, cause: &'static str) {
        *self.restarts_by_cause.lock().entry(cause).or_default() += 1;
    }

    /// The counters, and the memory and processor time of these workers. Reads `/proc`, so it blocks.
    pub fn snapshot(
        &self,
        workers: impl Iterator<Item = u32>,
        tree: &ProcessTree,
        cpu_of_ended_processes: Duration,
    ) -> ContainerStats {
        let mut stats = ContainerStats::default();

        let mut cpu = micros(cpu_of_ended_processes);
        for pid in workers {
            let Some(worker) = Stat::of(pid).filter(|worker| !worker.is_zombie) else { continue };
            // As for `memory_limit`, everything below the keeper counts.
            let mut processes = tree.descendants(worker.parent);
            if !processes.contains(&pid) {
                // It has started since the tree was read.
                processes.push(pid);
            }
            stats.memory_bytes += bulkhead_procfs::memory_of(&processes);
            cpu += micros(worker.cpu);
        }
        let reported_before = self.reported_cpu_micros.fetch_max(cpu, Relaxed);
        stats.cpu_seconds = seconds(cpu.max(reported_before));

        stats.calls_in_flight = self.calls_in_flight() as u64;
        stats.calls.insert("ok".to_owned(), self.succeeded.load(Relaxed));
        for kind in ErrorKind::ALL {
            let count = self.failed[*kind as usize].load(Relaxed);
            if count > 0 {
                stats.calls.insert(kind.to_string(), count);
            }
        }
        stats.latency.bounds = LATENCY_BOUNDS.into_iter().map(seconds).collect();
        stats.latency.counts = self.latency_buckets.iter().map(|count| count.load(Relaxed)).collect();
        stats.latency.sum = seconds(self.latency_sum_micros.load(Relaxed));

        stats.swaps = self.swaps.load(Relaxed);
        for (cause, count) in self.restarts_by_cause.lock().iter() {
            stats.restarts_by_cause.insert(cause.to_string(), *count);
        }
        stats
    }
}

fn seconds(micros: u64) -> f64 {
    micros as f64 / 1e6
}

impl InFlightGuard {
    pub fn is_stream(&self) -> bool {
        self.is_stream
    }

    /// Counts the call as a stream too, which must be done only once. Returns how many others there are.
    pub fn count_as_stream(&mut self) -> usize {
        self.is_stream = true;
        self.metrics.streams_in_flight.fetch_add(1, SeqCst)
    }
}

impl Drop for InFlightGuard {
    fn drop(&mut self) {
        let metrics = &self.metrics;
        // The time is stored first, so that whoever sees no call in flight also sees this.
        metrics.last_used_micros.fetch_max(micros(metrics.created.elapsed()), SeqCst);
        if self.is_stream {
            metrics.streams_in_flight.fetch_sub(1, SeqCst);
        }
        metrics.calls_in_flight.fetch_sub(1, SeqCst);
    }
}
