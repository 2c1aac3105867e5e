//! The steps from a fresh `exec` to a keeper and its worker, in the order they are taken.
//!
//! The supervisor may be a library in any application, so nothing that this process inherited can
//! be relied on: not its descriptors, its signal settings or its session.
#![allow(unsafe_code)]

use bulkhead_procfs::Stat;
use nix::sys::prctl;
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, raise, sigaction, signal};
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::{ForkResult, Pid, dup2_stdin, dup2_stdout, fork, getpid, getppid, setpgid, setsid};
use std::ffi::c_int;
use std::fs::File;
use std::io::{self, stderr, stdin, stdout};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicI32, Ordering};

pub struct Sockets {
    pub control: OwnedFd,
    pub grpc: OwnedFd,
}

/// Closes the descriptors that the application leaked, and moves the two sockets off the standard
/// streams, so that neither a plugin's printing nor the programs that it starts can reach them.
pub fn take_sockets() -> io::Result<Sockets> {
    // nix has no `close_range`.
    // SAFETY: nothing in this process has opened a descriptor yet, so none above 2 has an owner.
    if unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, 0) } != 0 {
        return Err(io::Error::last_os_error());
    }
    // This fails if standard input is not a socket.
    getsockopt(&stdin(), sockopt::SockType)?;
    // The copies are numbered 3 or higher, and are closed on `exec`.
    let control = stdin().as_fd().try_clone_to_owned()?;
    let grpc = stdout().as_fd().try_clone_to_owned()?;
    dup2_stdin(File::open("/dev/null")?)?;
    dup2_stdout(stderr())?;
    Ok(Sockets { control, grpc })
}

/// Leaves the application's terminal and signal settings behind, and becomes a subreaper.
pub fn detach() -> io::Result<()> {
    // The keeper must outlive the worker, so only SIGKILL ends it.
    SigSet::all().thread_block()?;
    // SIGPIPE stays ignored, so that writing to a closed socket is an error and does not kill.
    // This uses libc, because nix's `Signal` lacks the real-time signals.
    for signal in (1..=libc::SIGRTMAX()).filter(|signal| *signal != libc::SIGPIPE) {
        // SAFETY: the default action runs no code of ours. Signals that cannot be set just fail.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    // A keeper that has been stopped would never notice the supervisor's death. SIGCONT acts even while it is
    // blocked, and does no harm when it comes only because the thread that started the keeper has ended.
    prctl::set_pdeathsig(Signal::SIGCONT)?;
    setsid()?;
    prctl::set_child_subreaper(true)?;
    Ok(())
}

/// The parent is the keeper, and the child is the worker.
pub fn fork_worker() -> io::Result<ForkResult> {
    let keeper = getpid();
    // An application can call `bulkhead_host::main` from a program of its own.
    if Stat::of(std::process::id()).is_some_and(|own| own.threads > 1) {
        return Err(io::Error::other("it has started a thread, and so cannot fork; call `bulkhead_host::main` first"));
    }
    // SAFETY: the process has one thread, so the child inherits no lock that is held.
    let forked = unsafe { fork() }?;
    if forked.is_parent() {
        let _ = prctl::set_name(c"bulkhead-keeper");
        return Ok(forked);
    }
    // The keeper may have died before the worker asked to be killed with it, so check afterwards.
    if set_up_worker().is_err() || getppid() != keeper {
        std::process::exit(1);
    }
    Ok(forked)
}

fn set_up_worker() -> nix::Result<()> {
    // The signal comes when the parent's thread ends. That is safe here, as the keeper has only one.
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    // In a process group of its own, a plugin's `kill(0, …)` does not reach the keeper.
    setpgid(Pid::from_raw(0), Pid::from_raw(0))?;
    handle_sigpipe()?;
    SigSet::empty().thread_set_mask()
}

/// In the worker, a write to a closed pipe or socket must fail and not kill. But its helpers expect the
/// default: `yes | head -1` ends only by SIGPIPE. They would inherit an ignored signal, while `exec`
/// resets a handled one. So the worker gets a handler that does nothing.
fn handle_sigpipe() -> nix::Result<()> {
    static WORKER: AtomicI32 = AtomicI32::new(0);

    extern "C" fn handler(_: c_int) {
        // A helper that was only forked still has this handler.
        if getpid().as_raw() != WORKER.load(Ordering::Relaxed) {
            // SAFETY: the default action runs no code of ours.
            let _ = unsafe { signal(Signal::SIGPIPE, SigHandler::SigDfl) };
            let _ = raise(Signal::SIGPIPE);
        }
    }

    WORKER.store(getpid().as_raw(), Ordering::Relaxed);
    let action = SigAction::new(SigHandler::Handler(handler), SaFlags::SA_RESTART, SigSet::empty());
    // SAFETY: the handler makes only calls that are safe in one, and the previous action is not used.
    unsafe { sigaction(Signal::SIGPIPE, &action) }.map(drop)
}
