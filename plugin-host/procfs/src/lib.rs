//! What the kernel says of a process. This crate is a part of Bulkhead, and may change with any release.
//!
//! ```
//! let own = bulkhead_procfs::Stat::of(std::process::id()).unwrap();
//! assert!(bulkhead_procfs::children(own.parent).contains(&std::process::id()));
//! ```
#![allow(missing_docs)]

use std::collections::HashMap;
use std::time::Duration;

pub struct Stat {
    pub parent: u32,
    /// By a signal.
    pub is_stopped: bool,
    pub is_zombie: bool,
    /// In bytes.
    pub resident: u64,
    pub cpu: Duration,
}

impl Stat {
    /// None if the process is gone.
    pub fn of(pid: u32) -> Option<Self> {
        let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
        // The name before this bracket may hold any bytes, brackets and spaces too.
        let fields = std::str::from_utf8(&stat[stat.iter().rposition(|byte| *byte == b')')? + 1..]).ok()?;
        let fields: Vec<_> = fields.split_ascii_whitespace().collect();
        let field = |place: usize| fields.get(place)?.parse::<u64>().ok();
        let cpu = Duration::from_secs(field(11)? + field(12)?) / rustix::param::clock_ticks_per_second() as u32;
        Some(Self {
            parent: field(1)? as u32,
            is_stopped: fields[0] == "T",
            is_zombie: fields[0] == "Z",
            resident: field(21)? * rustix::param::page_size() as u64,
            cpu,
        })
    }
}

/// Children by parent. Not every kernel has `/proc/PID/task/TID/children`, so all of `/proc` is read.
pub fn families() -> HashMap<u32, Vec<u32>> {
    let mut families = HashMap::<_, Vec<_>>::new();
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    for pid in entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
        if let Some(stat) = Stat::of(pid) {
            families.entry(stat.parent).or_default().push(pid);
        }
    }
    families
}

pub fn children(parent: u32) -> Vec<u32> {
    families().remove(&parent).unwrap_or_default()
}
