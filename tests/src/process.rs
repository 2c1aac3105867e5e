//! Inspecting processes through `/proc`, and signalling those that a test started.
//!
//! It reads `/proc` itself, so that the tests do not rely on the product's code to check the product.

use crate::wait::wait_until;
use nix::sys::signal::kill;
use nix::unistd::Pid;

pub use nix::sys::signal::Signal;

/// Sends a signal to a process, which must exist.
#[track_caller]
pub fn signal(pid: u32, signal: Signal) {
    try_signal(pid, signal).unwrap();
}

/// Sends a signal to a process that may have exited already.
#[track_caller]
pub fn try_signal(pid: u32, signal: Signal) -> nix::Result<()> {
    // To `kill`, 0 means the test's whole process group.
    assert_ne!(pid, 0);
    kill(Pid::from_raw(pid as i32), signal)
}

/// Sends SIGSTOP, and waits until no thread of the process runs.
///
/// `kill` returns before the threads have stopped, so without the wait the process could still answer a call.
#[track_caller]
pub fn freeze(pid: u32) {
    signal(pid, Signal::SIGSTOP);
    wait_until("every thread has stopped", || !has_active_thread(pid));
}

/// Whether any thread is neither stopped nor dead. A supervisor may kill a frozen process at any time.
fn has_active_thread(pid: u32) -> bool {
    let Ok(tasks) = std::fs::read_dir(format!("/proc/{pid}/task")) else { return false };
    let statuses = tasks.flatten().filter_map(|task| std::fs::read_to_string(task.path().join("status")).ok());
    let mut states = statuses.filter_map(|status| Some(parse_field(&status, "State")?.to_owned()));
    states.any(|state| !["T", "Z", "X"].contains(&state.as_str()))
}

/// The first word of a field in the text of a `status` file.
fn parse_field<'a>(status: &'a str, name: &str) -> Option<&'a str> {
    let value = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    value.split_whitespace().next()
}

/// A field of `/proc/PID/status`, or `None` if the process is gone.
fn status_field(pid: u32, name: &str) -> Option<String> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    parse_field(&status, name).map(str::to_owned)
}

/// A numeric field of `/proc/PID/status`, such as `Threads`. Sizes are in KiB.
pub fn number(pid: u32, name: &str) -> u64 {
    status_field(pid, name).unwrap().parse().unwrap()
}

/// The most memory that the process has had resident.
pub fn peak_kib(pid: u32) -> Option<u64> {
    status_field(pid, "VmHWM")?.parse().ok()
}

/// Whether the process exists, even as a zombie.
pub fn exists(pid: u32) -> bool {
    status_field(pid, "State").is_some()
}

/// Whether the process exists and is no zombie. Use this for an orphan, which stays a zombie until init
/// reaps it.
pub fn is_running(pid: u32) -> bool {
    status_field(pid, "State").is_some_and(|state| state != "Z")
}

pub fn parent(pid: u32) -> Option<u32> {
    status_field(pid, "PPid")?.parse().ok()
}

pub fn children(parent_pid: u32) -> Vec<u32> {
    let entries = std::fs::read_dir("/proc").unwrap().flatten();
    let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    pids.filter(|pid| parent(*pid) == Some(parent_pid)).collect()
}

/// The worker processes of a supervisor, which are the children of its keepers.
pub fn workers(supervisor_pid: u32) -> Vec<u32> {
    children(supervisor_pid).into_iter().flat_map(children).collect()
}

/// What each of the process's open file descriptors refers to.
pub fn descriptors(pid: u32) -> Vec<String> {
    let entries = std::fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
    let targets = entries.filter_map(|entry| entry.path().read_link().ok());
    targets.map(|target| target.display().to_string()).collect()
}

/// The names of a process's threads.
pub fn threads(pid: u32) -> Vec<String> {
    let tasks = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let names = tasks.filter_map(|task| std::fs::read_to_string(task.path().join("comm")).ok());
    names.map(|name| name.trim().to_owned()).collect()
}
