//! The memory and processor time of processes, as the kernel reports them in `/proc`.

use crate::Result;

/// A field of `/proc/PID/smaps_rollup`, in MiB.
pub fn memory_mib(pid: u32, field: &str) -> Result<f64> {
    let rollup = std::fs::read_to_string(format!("/proc/{pid}/smaps_rollup"))?;
    let kib = rollup.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')?.split_whitespace().next());
    let kib: f64 = kib.ok_or("the kernel does not tell a process's memory")?.parse()?;
    Ok(kib / 1024.0)
}

/// The keeper of a worker process, which is its parent.
pub fn keeper_of(pid: u32) -> Result<u32> {
    Ok(bulkhead_procfs::Stat::of(pid).ok_or("a plugin's process is gone")?.parent)
}

/// The processor time of a process's present threads. It comes from `schedstat`, because `/proc/PID/stat` counts
/// only whole clock ticks.
pub fn cpu_seconds(pid: u32) -> Result<f64> {
    let mut nanoseconds = 0.0;
    for thread in std::fs::read_dir(format!("/proc/{pid}/task"))? {
        let times = std::fs::read_to_string(thread?.path().join("schedstat"))?;
        nanoseconds += times.split(' ').next().unwrap_or_default().parse::<f64>()?;
    }
    Ok(nanoseconds / 1e9)
}
