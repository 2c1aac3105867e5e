//! Killing whatever a plugin started.

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill};
use nix::sys::signalfd::SignalFd;
use nix::unistd::{Pid, getpid};
use rustix::process::{WaitOptions, wait};
use std::os::fd::AsFd;

/// Returns once this process has no descendant, or only ones that it may not signal.
///
/// Only direct children are signalled: their numbers cannot be reused before they are reaped here.
/// Each death hands the next level down to this process, the subreaper.
pub fn kill_all(deaths: &SignalFd) {
    let mut fruitless = 0;
    // An orphan can arrive just behind a scan, so one scan that finds nothing proves nothing.
    while has_living_children() && fruitless < 3 {
        let killed = children().into_iter().filter(|child| kill(*child, Signal::SIGKILL).is_ok()).count();
        fruitless = if killed == 0 { fruitless + 1 } else { 0 };
        let _ = poll(&mut [PollFd::new(deaths.as_fd(), PollFlags::POLLIN)], 50u8);
        while let Ok(Some(_)) = deaths.read_signal() {}
    }
}

/// Reaps the dead, and says whether any child lives.
fn has_living_children() -> bool {
    loop {
        match wait(WaitOptions::NOHANG) {
            Ok(Some(_)) => {}
            Ok(None) => return true,
            Err(_) => return false,
        }
    }
}

/// Not every kernel has `/proc/PID/task/TID/children`, so all of `/proc` is read.
fn children() -> Vec<Pid> {
    let me = getpid().as_raw();
    let Ok(entries) = std::fs::read_dir("/proc") else { return Vec::new() };
    let pids = entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    pids.filter(|pid| parent_of(*pid) == Some(me)).map(Pid::from_raw).collect()
}

fn parent_of(pid: i32) -> Option<i32> {
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    // The name before this bracket may hold any bytes, brackets and spaces too.
    let fields = &stat[stat.iter().rposition(|byte| *byte == b')')? + 1..];
    std::str::from_utf8(fields).ok()?.split_ascii_whitespace().nth(1)?.parse().ok()
}
