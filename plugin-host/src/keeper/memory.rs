//! Checks the resident memory of the worker and its descendants against the container's limit.
//!
//! It reads `/proc`, which needs no privileges and no cgroup. A process can neither grow nor fork
//! without running. So the checks are timed by the processor time that the processes use, and an idle
//! container costs almost nothing. The closer they are to the limit, the sooner the next check comes.

use bulkhead_procfs::Descendants;
use nix::sys::signal::{SigEvent, SigevNotify, Signal};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;
use std::time::{Duration, Instant};

/// What a timer sends when its process has run for long enough. It only has to wake the keeper.
pub const TIMER_SIGNAL: Signal = Signal::SIGVTALRM;

/// About the fastest that a process can touch new pages. The next check comes before it could use
/// up what it has left.
const MAX_BYTES_PER_MILLI: u64 = 4 << 20;
const MIN_INTERVAL_MILLIS: u64 = 5;
const MAX_INTERVAL_MILLIS: u64 = 500;

/// How often new descendants are looked for, if a known one has run.
const RESCAN_INTERVAL: Duration = Duration::from_secs(1);

pub struct MemoryLimit {
    limit_bytes: u64,
    descendants: Descendants,
    processes: Vec<Watched>,
    next_scan: Instant,
    /// The processor time of all known processes, at the last scan and at the last measurement.
    used_at_scan: Option<Duration>,
    used_at_measurement: Option<Duration>,
    was_over_limit: bool,
}

struct Watched {
    pid: u32,
    /// Counts its processor time.
    clock: ClockId,
    /// `None` if the system refused one. The process is then checked by the wall clock.
    timer: Option<Timer>,
}

pub enum MemoryCheck {
    /// Check again after this long, or at a [`TIMER_SIGNAL`].
    Within {
        next_check: Duration,
    },
    Exceeded {
        resident_bytes: u64,
    },
}

impl MemoryLimit {
    pub fn new(limit_bytes: u64, worker: Pid) -> Self {
        Self {
            limit_bytes,
            descendants: Descendants::of(std::process::id()),
            processes: Watched::new(worker.as_raw() as u32).into_iter().collect(),
            next_scan: Instant::now() + RESCAN_INTERVAL,
            used_at_scan: None,
            used_at_measurement: None,
            was_over_limit: false,
        }
    }

    pub fn check(&mut self) -> MemoryCheck {
        if Instant::now() >= self.next_scan {
            self.scan();
        }
        let until_scan = self.next_scan.saturating_duration_since(Instant::now());
        let used = self.processor_time();
        let has_timers = self.processes.iter().all(|process| process.timer.is_some());
        if used.is_some() && used == self.used_at_measurement && has_timers && !self.was_over_limit {
            return MemoryCheck::Within { next_check: until_scan };
        }
        self.used_at_measurement = used;

        let pids: Vec<_> = self.processes.iter().map(|process| process.pid).collect();
        let mut resident_bytes = bulkhead_procfs::memory_bound_of(&pids);
        if resident_bytes > self.limit_bytes && pids.len() > 1 {
            resident_bytes = bulkhead_procfs::memory_of(&pids);
        }
        let is_over_limit = resident_bytes > self.limit_bytes;
        // Between its `vfork` and its `exec`, a helper shows all of its parent's memory as its own.
        if is_over_limit && (pids.len() == 1 || self.was_over_limit) {
            return MemoryCheck::Exceeded { resident_bytes };
        }
        self.was_over_limit = is_over_limit;

        let bytes_left = self.limit_bytes.saturating_sub(resident_bytes);
        let interval_millis = (bytes_left / MAX_BYTES_PER_MILLI).clamp(MIN_INTERVAL_MILLIS, MAX_INTERVAL_MILLIS);
        let interval = Duration::from_millis(interval_millis);
        for process in &mut self.processes {
            process.signal_after(interval);
        }
        let next_check = if has_timers && !is_over_limit { until_scan } else { interval };
        MemoryCheck::Within { next_check }
    }

    fn scan(&mut self) {
        self.next_scan = Instant::now() + RESCAN_INTERVAL;
        let used = self.processor_time();
        if used.is_some() && used == self.used_at_scan {
            return;
        }
        self.used_at_scan = used;
        self.used_at_measurement = None;
        self.processes.clear();
        self.processes.extend(self.descendants.scan().into_iter().filter_map(Watched::new));
    }

    /// Returns `None` if one of the processes is gone.
    fn processor_time(&self) -> Option<Duration> {
        self.processes.iter().map(|process| process.clock.now().ok().map(Duration::from)).sum()
    }
}

impl Watched {
    /// Returns `None` if the process is gone.
    fn new(pid: u32) -> Option<Self> {
        let clock = clock_getcpuclockid(Pid::from_raw(pid as i32)).ok()?;
        let timer = Timer::new(clock, SigEvent::new(SigevNotify::SigevSignal { signal: TIMER_SIGNAL, si_value: 0 }));
        Some(Self { pid, clock, timer: timer.ok() })
    }

    fn signal_after(&mut self, processor_time: Duration) {
        if let Some(timer) = &mut self.timer {
            // This fails only if the process is gone.
            let _ = timer.set(Expiration::OneShot(processor_time.into()), TimerSetTimeFlags::empty());
        }
    }
}
