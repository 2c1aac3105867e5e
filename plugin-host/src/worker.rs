//! The entry points of a worker: they choose a runtime, start it, and hand it to the serving core.
//!
//! This is the only file that knows both. A worker is normally a process ([`run`]). For debuggers it
//! can be a thread of the supervisor's process ([`ThreadWorker`]).

use crate::crash_handler;
use crate::ledger::Ledger;
use crate::log::Output;
use crate::runtime::native::{self, Scope, Slot};
use crate::serving::{self, Stopped};
use bulkhead_protocol::keeper::Launch;
use std::io;
use std::os::fd::OwnedFd;
use std::process::ExitCode;

/// Runs the worker in a process of its own, which must have only one thread so far.
pub fn run(launch: Launch, grpc: OwnedFd, ledger: &'static Ledger) -> ExitCode {
    unbuffer_c_stdout();
    keep_freed_memory();
    crash_handler::install(ledger);
    let slot = Slot::sole();
    let runtime = native::start(launch, Scope::OwnProcess, &slot, Output::StandardError);
    match serving::serve(runtime, ledger, grpc, std::future::pending()) {
        Ok(Stopped::Cleanly) => ExitCode::SUCCESS,
        Ok(Stopped::WithHandlersRunning) => exit_at_once(),
        Err(error) => {
            eprintln!("bulkhead-host: cannot serve: {error}");
            ExitCode::FAILURE
        }
    }
}

/// An ordinary exit would run the libraries' destructors beside the handlers that still use them.
#[allow(unsafe_code)]
fn exit_at_once() -> ! {
    // SAFETY: `_exit` has no preconditions. nix does not have it.
    unsafe { libc::_exit(1) }
}

/// A worker that shares its process with others, and so changes no process-wide setting.
pub struct ThreadWorker {
    launch: Launch,
    ledger: &'static Ledger,
    slot: Slot,
}

impl ThreadWorker {
    /// Takes the steps that can fail before any of the plugin's code runs.
    pub fn prepare(mut launch: Launch) -> io::Result<Self> {
        native::copy_libraries(&mut launch)?;
        let ledger = Ledger::new()?;
        let slot = Slot::acquire().map_err(io::Error::other)?;
        Ok(Self { launch, ledger, slot })
    }

    /// Serves until it is asked to stop. A thread cannot be sent SIGKILL, so `killed` stands in for that.
    pub fn run(
        self,
        grpc: OwnedFd,
        output: Output,
        killed: impl Future<Output = ()> + Send + 'static,
    ) -> io::Result<()> {
        let runtime = native::start(self.launch, Scope::SharedProcess, &self.slot, output);
        match serving::serve(runtime, self.ledger, grpc, killed)? {
            Stopped::Cleanly => Ok(()),
            Stopped::WithHandlersRunning => Err(io::Error::other("a handler still runs, so no stop hook was run")),
        }
    }
}

/// The C library buffers whole blocks when it writes to a pipe, so a crash would lose the lines that explain it.
#[allow(unsafe_code)]
fn unbuffer_c_stdout() {
    unsafe extern "C" {
        static stdout: *mut libc::FILE;
    }
    // SAFETY: the C library set this stream up before `main`, and nothing has used it yet.
    unsafe { libc::setvbuf(stdout, std::ptr::null_mut(), libc::_IONBF, 0) };
}

/// By default `malloc` returns each large payload's pages to the kernel, and the next payload pays
/// for page faults again. nix has no `mallopt`.
#[allow(unsafe_code)]
fn keep_freed_memory() {
    // SAFETY: these only set numbers that `malloc` reads, and there is no other thread yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 8 << 20);
    }
}
