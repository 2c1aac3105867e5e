//! Puts right what a process inherits from whatever started it, and could not work with.

use bulkhead_api::Result;
use nix::sys::prctl::get_child_subreaper;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::stat::{Mode, umask};
// nix's `wait` fails for a child that a real-time signal killed.
use rustix::process::{WaitOptions, wait};
use std::sync::RwLock;
use tokio::signal::unix::{SignalKind, signal};

/// For every command. It must come before the first thread, because threads inherit the signal mask.
pub fn reset_masks() {
    // With SIGTERM blocked, nothing could ask the process to stop.
    let _ = SigSet::empty().thread_set_mask();
    // The rest of the umask is the operator's choice, and also applies to the files of plugins.
    let inherited = umask(Mode::empty());
    umask(inherited - Mode::S_IRWXU);
}

/// Fails unless the system allows this many more threads. Tokio and the logger would panic instead.
pub fn check_room_for_threads(count: usize) -> Result<()> {
    let gate = RwLock::new(());
    std::thread::scope(|scope| {
        // Each thread lives until all have been started.
        let closed_gate = gate.write();
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, || drop(gate.read()));
        let threads: Result<Vec<_>, _> = (0..count).map(spawn).collect();
        drop(closed_gate);
        // Joined here, because a scope waits only for the closures and not for their threads' exits.
        for thread in threads.map_err(|error| bulkhead_threads::no_thread_error(&error))? {
            let _ = thread.join();
        }
        Ok(())
    })
}

/// For the daemon. It needs a Tokio runtime.
pub fn prepare_daemon() {
    ignore_signals();
    raise_open_file_limit();
    if may_have_foreign_children() {
        tokio::spawn(reap_children());
    }
}

/// Installs handlers that do nothing. Tokio never removes a handler, so the returned streams need not be kept. Unlike
/// `SIG_IGN`, a handler is not inherited by the programs that the daemon starts.
fn ignore_signals() {
    // Writing past the file size limit then fails as on a full disk, instead of killing the daemon.
    let _ = signal(SignalKind::from_raw(Signal::SIGXFSZ as i32));
    // Some tools send SIGHUP to ask for a reload. By default it would end the daemon without draining its calls.
    let _ = signal(SignalKind::hangup());
    // If SIGCHLD was left ignored, the kernel would reap keepers before the supervisor has taken hold of them.
    let _ = signal(SignalKind::child());
}

/// Raises the soft limit to the hard one. The usual soft limit is 1,024, and each plugin process takes four.
fn raise_open_file_limit() {
    if let Ok((_soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// Pid 1 and a subreaper are given orphans. And a shell that runs the daemon with `exec` leaves it its children.
fn may_have_foreign_children() -> bool {
    let has_children = wait(WaitOptions::NOHANG).is_ok();
    std::process::id() == 1 || get_child_subreaper().unwrap_or(false) || has_children
}

/// This also reaps keepers, which does no harm: the supervisor knows them by their pidfds.
async fn reap_children() {
    let Ok(mut exits) = signal(SignalKind::child()) else { return };
    loop {
        while let Ok(Some(_)) = wait(WaitOptions::NOHANG) {}
        if exits.recv().await.is_none() {
            return;
        }
    }
}
