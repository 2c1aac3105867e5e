//! Looking at processes, and signalling those that a test started.

pub use rustix::process::Signal;

pub fn signal(pid: u32, signal: Signal) {
    rustix::process::kill_process(rustix::process::Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

/// Sends SIGSTOP, and waits until no thread of the process runs.
///
/// `kill` returns before the threads have stopped, so without the wait the process could still answer a call.
#[track_caller]
pub fn freeze(pid: u32) {
    signal(pid, Signal::STOP);
    crate::wait_until("every thread has stopped", || !has_active_thread(pid));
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

/// A field of `/proc/PID/status`.
fn field(pid: u32, name: &str) -> Option<String> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    parse_field(&status, name).map(str::to_owned)
}

pub fn number(pid: u32, name: &str) -> u64 {
    field(pid, name).unwrap().parse().unwrap()
}

/// The most memory that it has had resident.
pub fn peak_kib(pid: u32) -> Option<u64> {
    field(pid, "VmHWM")?.parse().ok()
}

/// True of a zombie too.
pub fn exists(pid: u32) -> bool {
    field(pid, "State").is_some()
}

/// An orphan stays a zombie for as long as this machine's init leaves it one.
pub fn is_running(pid: u32) -> bool {
    field(pid, "State").is_some_and(|state| state != "Z")
}

pub fn parent(pid: u32) -> Option<u32> {
    field(pid, "PPid")?.parse().ok()
}

pub fn children(of: u32) -> Vec<u32> {
    let pids = std::fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    pids.filter(|pid| parent(*pid) == Some(of)).collect()
}

/// What its descriptors lead to.
pub fn descriptors(pid: u32) -> Vec<String> {
    let links =
        std::fs::read_dir(format!("/proc/{pid}/fd")).unwrap().filter_map(|entry| entry.ok()?.path().read_link().ok());
    links.map(|link| link.display().to_string()).collect()
}

/// The names of a process's threads.
pub fn threads(pid: u32) -> Vec<String> {
    let tasks = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    tasks.filter_map(|task| Some(std::fs::read_to_string(task.path().join("comm")).ok()?.trim().to_owned())).collect()
}
