//! Pauses the supervisor and its plugins together, as a debugger or a paused virtual machine would.
//!
//! The plugins' processes get SIGSTOP. This process does not, because its shell would take it for a suspended job.
//! It blocks the one thread on which the supervisor runs instead.

use bulkhead_api::{Operations, Result};
use bulkhead_procfs::{ProcessTree, Stat};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use std::time::Duration;

pub async fn pause_everything(supervisor: &Operations, length: Duration) -> Result<()> {
    let mut workers = Vec::new();
    for status in supervisor.list().await? {
        workers.extend(status.pids.iter().chain(&status.draining));
        workers.extend(status.offshoots.iter().flat_map(|offshoot| &offshoot.pids));
    }

    let processes = with_keepers_and_helpers(&workers);
    signal_all(&processes, Signal::SIGSTOP);
    std::thread::sleep(length);
    signal_all(&processes, Signal::SIGCONT);
    Ok(())
}

/// Only descendants of this process are returned, even if a worker has exited and its pid has been reused.
fn with_keepers_and_helpers(workers: &[u32]) -> Vec<u32> {
    let tree = ProcessTree::read();
    let parent = |pid: u32| Some(Stat::of(pid)?.parent);
    let keepers = workers.iter().filter_map(|worker| parent(*worker));
    let own_keepers = keepers.filter(|keeper| parent(*keeper) == Some(std::process::id()));
    own_keepers.flat_map(|keeper| std::iter::once(keeper).chain(tree.descendants(keeper))).collect()
}

fn signal_all(processes: &[u32], signal: Signal) {
    for pid in processes {
        // It may have exited.
        let _ = kill(Pid::from_raw(*pid as i32), signal);
    }
}
