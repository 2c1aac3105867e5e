//! Finds processes that outlive their container.
//!
//! An orphan normally becomes a child of init, where it cannot be told from other processes. This process therefore
//! makes itself a subreaper, so that every orphan below it becomes its own child.

use bulkhead_api::{Error, Result};
use bulkhead_procfs as procfs;
use nix::sys::prctl::set_child_subreaper;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::waitpid;
use nix::unistd::Pid;

pub struct LeakDetector {
    /// Children that are not leaks. A shell that ran this command with `exec` may have left it some of its own.
    inherited_children: Vec<u32>,
}

impl LeakDetector {
    /// Must be called before any container is created.
    pub fn start() -> Result<Self> {
        set_child_subreaper(true).map_err(|errno| Error::io("adopt orphans", &errno.into()))?;
        Ok(Self { inherited_children: own_children() })
    }

    /// Kills every leaked process, and returns how many were still running.
    pub fn kill_and_count(self) -> u64 {
        let mut seen = self.inherited_children;
        let mut running = 0;
        // The children are listed again each time, because the children of a killed process become ours.
        while let Some(child) = own_children().into_iter().find(|pid| !seen.contains(pid)) {
            seen.push(child);
            if procfs::Stat::of(child).is_some_and(|stat| !stat.is_zombie) {
                running += 1;
            }

            let pid = Pid::from_raw(child as i32);
            if kill(pid, Signal::SIGKILL).is_ok() {
                let _ = waitpid(pid, None);
            }
        }
        running
    }
}

fn own_children() -> Vec<u32> {
    procfs::children(std::process::id())
}
