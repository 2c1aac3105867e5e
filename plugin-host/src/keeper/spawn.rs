//! The steps from a fresh `exec` to a keeper and its worker, in the order they are taken.
#![allow(unsafe_code)]

use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal};
use nix::unistd::{ForkResult, Pid, fork, getpid, getppid, setpgid, setsid};
use rustix::io::fcntl_dupfd_cloexec;
use rustix::stdio::{dup2_stdin, dup2_stdout, stderr, stdin, stdout};
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;

/// Closes what the application leaked, and moves the control and gRPC sockets to where neither a
/// plugin's printing nor its helpers reach them.
pub fn take_descriptors() -> io::Result<(OwnedFd, OwnedFd)> {
    // SAFETY: nothing in this process has opened a descriptor yet, so none above 2 has an owner.
    if unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, 0) } != 0 {
        return Err(io::Error::last_os_error());
    }
    rustix::net::sockopt::socket_type(stdin())?;
    let sockets = (fcntl_dupfd_cloexec(stdin(), 3)?, fcntl_dupfd_cloexec(stdout(), 3)?);
    dup2_stdin(File::open("/dev/null")?)?;
    dup2_stdout(stderr())?;
    Ok(sockets)
}

/// Leaves the application's terminal and signal settings behind, and adopts all orphans below.
pub fn detach() -> io::Result<()> {
    // The keeper must outlast the worker, so only SIGKILL ends it.
    SigSet::all().thread_block()?;
    // SIGPIPE stays ignored, so that a closed socket is an error and not a death.
    for signal in (1..=libc::SIGRTMAX()).filter(|signal| *signal != libc::SIGPIPE) {
        // SAFETY: the default action runs no code of ours. Signals that cannot be set just fail.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    setsid()?;
    Ok(prctl::set_child_subreaper(true)?)
}

/// Returns the worker's pid in the keeper, and none in the worker.
pub fn fork_worker() -> io::Result<Option<Pid>> {
    let keeper = getpid();
    // SAFETY: the process has one thread, so the child inherits no lock that is held.
    if let ForkResult::Parent { child } = unsafe { fork() }? {
        let _ = prctl::set_name(c"bulkhead-keeper");
        return Ok(Some(child));
    }
    // This signal follows the parent's thread, which is safe here because the keeper has only one.
    let ready = prctl::set_pdeathsig(Signal::SIGKILL)
        // A group of its own keeps the keeper out of a plugin's `kill(0, …)`.
        .and_then(|()| setpgid(Pid::from_raw(0), Pid::from_raw(0)))
        .and_then(|()| SigSet::empty().thread_set_mask());
    if ready.is_err() || getppid() != keeper {
        std::process::exit(1);
    }
    Ok(None)
}

/// A child that has died, left unreaped. nix's `waitid` fails on a real-time signal.
pub fn first_dead_child() -> Option<Pid> {
    // SAFETY: zeroes are a valid `siginfo_t`, and `waitid` fills in the pid or leaves it 0.
    let pid = unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_ALL, 0, &mut info, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT);
        info.si_pid()
    };
    (pid != 0).then(|| Pid::from_raw(pid))
}
