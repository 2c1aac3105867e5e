//! The parent of a plugin's process.
//!
//! It is handed three descriptors: the control socket as standard input, the gRPC socket as
//! standard output, and the log pipe as standard error.

mod control;
mod descendants;
mod spawn;

use crate::ledger::Ledger;
use bulkhead_protocol::keeper::{Ended, Launch, ended, report};
use control::Control;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal, kill, killpg};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;
use rustix::process::WaitOptions;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::process::ExitCode;

pub fn run() -> ExitCode {
    let Ok((control, grpc)) = spawn::take_descriptors() else {
        eprintln!("bulkhead-host: the descriptors that a supervisor passes are missing");
        return ExitCode::FAILURE;
    };
    let mut control = Control::new(control);
    match start(&mut control, grpc) {
        Ok(Half::Keeper(keeper)) => keeper.keep(control),
        Ok(Half::Worker { launch, grpc, ledger }) => {
            drop(control);
            crate::worker::run(launch, grpc, ledger)
        }
        Err(error) => {
            control.report(report::Kind::Refused(error.to_string()));
            ExitCode::FAILURE
        }
    }
}

enum Half {
    Keeper(Keeper),
    Worker { launch: Launch, grpc: OwnedFd, ledger: &'static Ledger },
}

fn start(control: &mut Control, grpc: OwnedFd) -> io::Result<Half> {
    spawn::detach()?;
    let launch = control.read_launch()?;
    let supervisor = control.watch_peer()?;
    let ledger = Ledger::new()?;
    let children =
        SignalFd::with_flags(&SigSet::from(Signal::SIGCHLD), SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
    Ok(match spawn::fork_worker()? {
        Some(worker) => Half::Keeper(Keeper { worker, ledger, children, supervisor }),
        None => Half::Worker { launch, grpc, ledger },
    })
}

struct Keeper {
    worker: Pid,
    ledger: &'static Ledger,
    /// Readable when a child has changed state.
    children: SignalFd,
    /// Readable when the supervisor has died.
    supervisor: Option<OwnedFd>,
}

impl Keeper {
    fn keep(self, mut control: Control) -> ExitCode {
        control.report(report::Kind::Started(self.worker.as_raw() as u32));
        self.wait_for_an_end(&control);
        // The worker is not reaped yet, so its number cannot have gone to another process.
        let _ = kill(self.worker, Signal::SIGKILL);
        let _ = killpg(self.worker, Signal::SIGKILL);
        let how = self.reap_worker();
        // Before the report, so that a successor finds no helper holding a port or a lock.
        descendants::kill_all(&self.children);
        control.report(report::Kind::Ended(Ended { how, ledger: self.ledger.slots() }));
        ExitCode::SUCCESS
    }

    /// Returns when the worker has died, or the supervisor has died or hung up.
    fn wait_for_an_end(&self, control: &Control) {
        loop {
            let sources =
                [Some(self.children.as_fd()), Some(control.as_fd()), self.supervisor.as_ref().map(AsFd::as_fd)];
            let mut sources: Vec<_> =
                sources.into_iter().flatten().map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
            match poll(&mut sources, PollTimeout::NONE) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(_) => return,
            }
            while let Ok(Some(_)) = self.children.read_signal() {}
            if self.worker_has_died() || sources[1..].iter().any(|source| source.any() != Some(false)) {
                return;
            }
        }
    }

    /// Reaps orphaned helpers on the way, but not the worker.
    fn worker_has_died(&self) -> bool {
        while let Some(child) = spawn::first_dead_child() {
            if child == self.worker {
                return true;
            }
            let _ = rustix::process::waitpid(rustix::process::Pid::from_raw(child.as_raw()), WaitOptions::empty());
        }
        false
    }

    fn reap_worker(&self) -> Option<ended::How> {
        let worker = rustix::process::Pid::from_raw(self.worker.as_raw());
        let (_, status) =
            rustix::io::retry_on_intr(|| rustix::process::waitpid(worker, WaitOptions::empty())).ok()??;
        status.exit_status().map(ended::How::ExitCode).or(status.terminating_signal().map(ended::How::Signal))
    }
}
