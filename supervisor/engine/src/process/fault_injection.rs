//! Crashes or freezes a process on demand, for tests of crash isolation.
//!
//! The faults are real signals, so everything after them takes the same path as a real crash.

use super::keeper::signal_process_group;
use super::ready::{CallError, Lease, ReadyProcess};
use bulkhead_api::{ErrorKind, Fault, Result};
use bulkhead_procfs::Stat;
use nix::sys::signal::Signal;
use std::time::{Duration, Instant};

/// A language runtime with a handler for SIGSEGV may survive one, so the signal is repeated.
const REPEAT_INTERVAL: Duration = Duration::from_millis(20);

/// A process that has survived SIGSEGV for this long gets SIGKILL.
const GIVE_UP_AFTER: Duration = Duration::from_secs(2);

/// Returns once the process has exited, or for a freeze once it is paused.
pub async fn inject_fault(process: &ReadyProcess, fault: Fault) -> Result<()> {
    let pids = process.pids;
    if pids.worker == 0 {
        let message = "this plugin runs in the application's own process, which is not to be harmed";
        return Err(ErrorKind::Invalid.error(message));
    }
    process.mark_fault_injected();
    let began = Instant::now();
    // The pid cannot have been reused while it belongs to a child of the keeper.
    while let Some(stat) = Stat::of(pids.worker).filter(|stat| stat.parent == pids.keeper) {
        let is_late = began.elapsed() > GIVE_UP_AFTER;
        let (signal, pause) = match fault {
            Fault::Freeze if stat.is_stopped || is_late => return Ok(()),
            Fault::Freeze => (Signal::SIGSTOP, Duration::ZERO),
            Fault::Segfault if !is_late && !stat.is_stopped => (Signal::SIGSEGV, REPEAT_INTERVAL),
            _ => (Signal::SIGKILL, REPEAT_INTERVAL),
        };
        signal_process_group(pids.worker, signal);
        let _ = tokio::time::timeout(pause, process.exited()).await;
    }
    process.exited().await;
    Ok(())
}

/// Injects a fault in place of sending a call, and fails the call as if its handler had begun.
///
/// If the call were really sent, it would most often be found not to have begun and be sent again,
/// and its caller would have no failure to cope with.
pub async fn interrupt_call(lease: &Lease, fault: Fault) -> CallError {
    // In a task of its own, so that the fault is completed even if the call times out.
    let process = lease.process().clone();
    let injection = tokio::spawn(async move { inject_fault(&process, fault).await });
    if let Ok(Err(refusal)) = injection.await {
        return CallError::Answered(refusal);
    }
    CallError::Died { exit: lease.process().exited().await.clone(), may_have_begun: true }
}
