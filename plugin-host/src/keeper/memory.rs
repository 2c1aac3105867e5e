//! Checks the resident memory of the worker and its descendants against the container's limit.
//!
//! It polls `/proc`, which needs no privileges and no cgroup. The closer the processes are to the
//! limit, the sooner the next check comes.

use super::descendants;
use bulkhead_procfs::Stat;
use nix::unistd::Pid;
use std::time::{Duration, Instant};

/// About the fastest that a process can touch new pages. The next check comes before it could use
/// up what it has left.
const MAX_BYTES_PER_MILLI: u64 = 4 << 20;
const MIN_INTERVAL_MILLIS: u64 = 5;
const MAX_INTERVAL_MILLIS: u64 = 500;

/// Finding the descendants means reading all of `/proc`, so it is done less often.
const RESCAN_INTERVAL: Duration = Duration::from_secs(1);

pub struct MemoryLimit {
    limit_bytes: u64,
    processes: Vec<u32>,
    last_scan: Instant,
}

pub enum MemoryCheck {
    Within { next_check_millis: u16 },
    Exceeded { resident_bytes: u64 },
}

impl MemoryLimit {
    pub fn new(limit_bytes: u64, worker: Pid) -> Self {
        Self { limit_bytes, processes: vec![worker.as_raw() as u32], last_scan: Instant::now() }
    }

    pub fn check(&mut self) -> MemoryCheck {
        if self.last_scan.elapsed() >= RESCAN_INTERVAL {
            self.processes = descendants::all();
            self.last_scan = Instant::now();
        }
        let stats = self.processes.iter().filter_map(|pid| Stat::of(*pid));
        let resident_bytes: u64 = stats.map(|stat| stat.resident).sum();
        let Some(bytes_left) = self.limit_bytes.checked_sub(resident_bytes) else {
            return MemoryCheck::Exceeded { resident_bytes };
        };
        let interval = (bytes_left / MAX_BYTES_PER_MILLI).clamp(MIN_INTERVAL_MILLIS, MAX_INTERVAL_MILLIS);
        MemoryCheck::Within { next_check_millis: interval as u16 }
    }
}
