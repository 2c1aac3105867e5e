//! What the kernel reports about processes. This crate is a part of Bulkhead, and may change with any release.
//!
//! The `procfs` crate does the parsing. This one picks the few values that the host and the
//! supervisor need, in plain units, and treats a process that cannot be read as one that is gone.
//!
//! ```
//! let own = bulkhead_procfs::Stat::of(std::process::id()).unwrap();
//! assert!(bulkhead_procfs::children(own.parent).contains(&std::process::id()));
//! ```

use procfs::FromRead;
use std::collections::HashMap;
use std::time::Duration;

/// The state of one process.
pub struct Stat {
    /// The pid of its parent.
    pub parent: u32,
    /// Whether a signal has stopped it.
    pub is_stopped: bool,
    /// Whether it has died and has not been reaped yet.
    pub is_zombie: bool,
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
            resident: stat.rss * procfs::page_size(),
            cpu: Duration::from_secs(cpu_ticks) / procfs::ticks_per_second() as u32,
        })
    }
}

/// The pids of all processes, grouped by the pid of their parent.
///
/// Not every kernel has `/proc/PID/task/TID/children`, so this reads all of `/proc`.
pub fn families() -> HashMap<u32, Vec<u32>> {
    let mut children_by_parent: HashMap<u32, Vec<u32>> = HashMap::new();
    let Ok(processes) = procfs::process::all_processes() else { return children_by_parent };
    // A process may exit at any point of the scan, and is then left out.
    for process in processes.flatten() {
        if let Ok(stat) = process.stat() {
            children_by_parent.entry(stat.ppid as u32).or_default().push(process.pid as u32);
        }
    }
    children_by_parent
}

/// The pids of a process's direct children. This reads all of `/proc`.
pub fn children(parent: u32) -> Vec<u32> {
    families().remove(&parent).unwrap_or_default()
}
