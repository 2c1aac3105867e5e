//! What the kernel says of a process. Not part of the public API.
#![allow(missing_docs)]

use std::time::Duration;

pub struct Stat {
    pub parent: u32,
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
        Some(Self { parent: field(1)? as u32, resident: field(21)? * rustix::param::page_size() as u64, cpu })
    }
}
