//! What the kernel reports about processes. This crate is a part of Bulkhead, and may change with any release.
//!
//! The `procfs` crate does the parsing. This one picks the few values that the host and the
//! supervisor need, in plain units, and treats a process that cannot be read as one that is gone.
//!
//! ```
//! let own = bulkhead_procfs::Stat::of(std::process::id()).unwrap();
//! assert!(bulkhead_procfs::children(own.parent).contains(&std::process::id()));
//! ```

mod tree;

pub use tree::{Descendants, ProcessTree, children};

use procfs::FromRead;
use procfs::process::{Process, SmapsRollup};
use std::time::Duration;

/// The state of one process.
pub struct Stat {
    /// The pid of its parent.
    pub parent: u32,
    /// Whether a signal has stopped it.
    pub is_stopped: bool,
    /// Whether it has died and has not been reaped yet.
    pub is_zombie: bool,
    /// How many threads it has.
    pub threads: u32,
    /// Its resident memory, in bytes.
    pub resident: u64,
    /// The processor time that it has used, without that of its children.
    pub cpu: Duration,
}

impl Stat {
    /// Returns `None` if the process is gone.
    pub fn of(pid: u32) -> Option<Self> {
        // Not through `procfs::process::Process`, which would need a second descriptor for the folder.
        let stat = procfs::process::Stat::from_file(format!("/proc/{pid}/stat")).ok()?;
        let cpu_ticks = stat.utime + stat.stime;
        Some(Self {
            parent: stat.ppid as u32,
            is_stopped: stat.state == 'T',
            is_zombie: stat.state == 'Z',
            threads: stat.num_threads as u32,
            resident: stat.rss * procfs::page_size(),
            cpu: Duration::from_secs(cpu_ticks) / procfs::ticks_per_second() as u32,
        })
    }
}

/// How the scheduler has treated the threads of one process.
#[derive(Default)]
pub struct Scheduling {
    /// Whether any thread is running, or waits for a processor or the disk.
    pub is_runnable: bool,
    /// The longest that one thread has waited for a processor, in all its life.
    pub processor_wait: Duration,
}

impl Scheduling {
    /// A process that is gone has no thread, and so has never waited.
    pub fn of(pid: u32) -> Self {
        let mut scheduling = Self::default();
        let Ok(threads) = Process::new(pid as i32).and_then(|process| process.tasks()) else { return scheduling };
        for thread in threads.flatten() {
            scheduling.is_runnable |= thread.stat().is_ok_and(|stat| matches!(stat.state, 'R' | 'D'));
            let wait_nanos = thread.schedstat().map_or(0, |schedstat| schedstat.run_delay);
            scheduling.processor_wait = scheduling.processor_wait.max(Duration::from_nanos(wait_nanos));
        }
        scheduling
    }
}

/// No less than [`memory_of`], and much quicker to find. A page counts once for each process that has it.
pub fn memory_bound_of(pids: &[u32]) -> u64 {
    pids.iter().filter_map(|pid| Stat::of(*pid)).map(|stat| stat.resident).sum()
}

/// The resident memory of a group of processes, in bytes. A page that they share counts once.
pub fn memory_of(pids: &[u32]) -> u64 {
    let processes: Vec<_> = pids.iter().filter_map(|pid| Some((*pid, Stat::of(*pid)?.resident))).collect();
    let largest = processes.iter().map(|(_, resident)| *resident).max().unwrap_or(0);
    if processes.len() < 2 {
        return largest;
    }
    // Shares also divide a library's pages with processes outside the group, so their sum can be the smaller.
    let shares = processes.iter().map(|(pid, resident)| proportional_share(*pid).unwrap_or(*resident));
    largest.max(shares.sum())
}

/// The size of a process's pages, each divided by the number of processes that have it.
fn proportional_share(pid: u32) -> Option<u64> {
    let rollup = SmapsRollup::from_file(format!("/proc/{pid}/smaps_rollup")).ok()?;
    rollup.memory_map_rollup.iter().next()?.extension.map.get("Pss").copied()
}
