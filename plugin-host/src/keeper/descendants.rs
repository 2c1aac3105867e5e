//! Finds, reaps and kills the processes below the keeper.
//!
//! The keeper is a subreaper: a process whose parent dies becomes the keeper's child. So nothing
//! that a plugin starts can escape, even if it leaves its process group.
//!
//! nix's `wait` functions fail for a child that a real-time signal killed, so rustix and libc are used.

use bulkhead_protocol::keeper::ended;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::signal::{Signal, kill};
use nix::sys::signalfd::SignalFd;
use nix::sys::time::TimeValLike;
use nix::unistd::Pid;
use rustix::process::{WaitOptions, wait, waitpid};
use std::os::fd::AsFd;

/// An orphan can arrive just after a scan, so one scan that kills nothing does not prove that none is left.
const MAX_SCANS_WITHOUT_KILL: u32 = 3;

/// The longest wait for a death between two scans.
const SCAN_INTERVAL_MILLIS: u8 = 50;

/// Returns once this process has no descendants, or only ones that it may not signal.
///
/// Only direct children are signalled, because their pids cannot be reused before they are reaped
/// here. Each death makes the next level children of this process.
pub fn kill_all(child_signals: &SignalFd) {
    let mut scans_without_kill = 0;
    while has_living_children() && scans_without_kill < MAX_SCANS_WITHOUT_KILL {
        if kill_children() {
            scans_without_kill = 0;
        } else {
            scans_without_kill += 1;
        }
        let _ = poll(&mut [PollFd::new(child_signals.as_fd(), PollFlags::POLLIN)], SCAN_INTERVAL_MILLIS);
        // Empty the descriptor, so that the next `poll` waits again.
        while let Ok(Some(_)) = child_signals.read_signal() {}
    }
}

/// Returns whether any child could be signalled.
fn kill_children() -> bool {
    let mut has_killed = false;
    for child in bulkhead_procfs::children(std::process::id()) {
        if kill(Pid::from_raw(child as i32), Signal::SIGKILL).is_ok() {
            has_killed = true;
        }
    }
    has_killed
}

/// Also reaps the children that have died.
fn has_living_children() -> bool {
    loop {
        match wait(WaitOptions::NOHANG) {
            Ok(Some(_reaped)) => {}
            Ok(None) => return true,
            Err(_) => return false,
        }
    }
}

/// Returns a child that has died, without reaping it.
///
/// This uses libc, because the result of rustix's `waitid` does not give the pid.
#[allow(unsafe_code)]
pub fn peek_dead_child() -> Option<Pid> {
    // SAFETY: zeroes are a valid `siginfo_t`, and `waitid` fills in the pid or leaves it 0.
    let pid = unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_ALL, 0, &mut info, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT);
        info.si_pid()
    };
    (pid != 0).then(|| Pid::from_raw(pid))
}

/// Waits until the child has died, and returns how it ended.
pub fn reap(child: Pid) -> Option<ended::How> {
    let child = rustix::process::Pid::from_raw(child.as_raw());
    let Ok(Some((_, status))) = rustix::io::retry_on_intr(|| waitpid(child, WaitOptions::empty())) else {
        return None;
    };
    match status.exit_status() {
        Some(code) => Some(ended::How::ExitCode(code)),
        None => status.terminating_signal().map(ended::How::Signal),
    }
}

/// The processor time of all descendants that have been reaped.
pub fn reaped_cpu_micros() -> u64 {
    let Ok(usage) = getrusage(UsageWho::RUSAGE_CHILDREN) else { return 0 };
    (usage.user_time() + usage.system_time()).num_microseconds() as u64
}
