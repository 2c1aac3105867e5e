//! The keeper: the parent of the worker. It runs no plugin code, so it survives whatever the plugin does.
//!
//! The supervisor passes it three descriptors: the control socket as standard input, the gRPC socket
//! as standard output, and the log pipe as standard error. The keeper reads the launch, forks the
//! worker, and then monitors it. It has one thread and no async runtime, which makes the fork safe
//! and keeps it small.

mod control;
mod descendants;
mod memory;
mod monitor;
mod spawn;

pub use control::Control;

use crate::executable::{self, Socket};
use crate::ledger::Ledger;
use crate::worker;
use bulkhead_protocol::keeper::{Launch, report};
use monitor::Monitor;
use nix::sys::signal::Signal;
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::ForkResult;
use std::io;
use std::os::fd::OwnedFd;
use std::process::ExitCode;

/// Returns twice: once in the keeper, and once in the worker.
pub fn run() -> ExitCode {
    let Ok(sockets) = spawn::take_sockets() else {
        eprintln!("bulkhead-host: the descriptors that a supervisor passes are missing");
        return ExitCode::FAILURE;
    };
    let mut control = Control::new(sockets.control);
    match prepare_and_fork(&mut control, sockets.grpc) {
        Ok(Forked::Keeper(monitor)) => {
            monitor.run(control);
            ExitCode::SUCCESS
        }
        Ok(Forked::Worker { launch, grpc, ledger, socket }) => {
            // Only the keeper may report to the supervisor.
            drop(control);
            match (&launch.executable, socket) {
                (Some(program), Some(socket)) => executable::run(program, &socket, launch.sandbox.as_ref()),
                _ => worker::run(*launch, grpc, ledger),
            }
        }
        Err(error) => {
            control.report(report::Kind::Refused(error.to_string()));
            ExitCode::FAILURE
        }
    }
}

/// What each process keeps after the fork. It closes the descriptors that only the other one needs.
enum Forked {
    Keeper(Monitor),
    Worker { launch: Box<Launch>, grpc: OwnedFd, ledger: &'static Ledger, socket: Option<Socket> },
}

fn prepare_and_fork(control: &mut Control, grpc: OwnedFd) -> io::Result<Forked> {
    spawn::detach()?;
    let launch = control.read_launch()?;
    let supervisor = control.supervisor_pidfd()?;
    let ledger = Ledger::new()?;
    let socket = match &launch.executable {
        Some(program) => Some(Socket::prepare(program, launch.sandbox.is_some())?),
        None => None,
    };
    let child_signals = SignalFd::with_flags(
        &(Signal::SIGCHLD | memory::TIMER_SIGNAL),
        SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK,
    )?;
    match spawn::fork_worker()? {
        ForkResult::Parent { child: worker } => {
            let memory_limit = launch.memory_limit;
            Ok(Forked::Keeper(Monitor { worker, ledger, child_signals, supervisor, socket, memory_limit }))
        }
        ForkResult::Child => Ok(Forked::Worker { launch: Box::new(launch), grpc, ledger, socket }),
    }
}
