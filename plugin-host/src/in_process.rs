//! A keeper and a worker as threads of the supervisor's own process, for debuggers and coverage.
//!
//! Nothing is contained. Libraries are never unloaded, and a handler that does not end is left behind.

use crate::keeper::Control;
use crate::ledger::Ledger;
use crate::loader::{Libraries, Scope};
use crate::log::Output;
use crate::plugin::{Plugin, Slot};
use bulkhead_protocol::keeper::{Ended, InProcessStreams, Launch, ended, report};
use std::collections::HashSet;
use std::ffi::OsStr;
use std::io;
use std::net::Shutdown;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use tokio::sync::{SetOnce, oneshot};

/// Does for one launch what the executable would.
pub fn run(InProcessStreams { control, grpc, output, alive }: InProcessStreams) -> io::Result<()> {
    let (waker, output) = (control.try_clone()?, Output::to(output));
    let keep = move || {
        let mut control = Control::new(control.into());
        let report = keep(&mut control, waker, grpc, output.clone());
        control.report(report.unwrap_or_else(|error| report::Kind::Refused(error.to_string())));
        output.close();
        drop(alive);
    };
    std::thread::Builder::new().name("bulkhead-keeper".to_owned()).spawn(keep).map(drop)
}

fn keep(control: &mut Control, waker: UnixStream, grpc: UnixStream, output: Output) -> io::Result<report::Kind> {
    let mut launch = control.read_launch()?;
    if launch.executable.is_some() || launch.sandbox.is_some() || launch.memory_limit.is_some() {
        return Err(io::Error::other("an executable, a sandbox and a memory limit each need a process of their own"));
    }
    copy_libraries(&mut launch)?;
    let (ledger, slot) = (Ledger::new()?, Slot::take().map_err(io::Error::other)?);
    let (code, (_alive, abandoned)) = (Arc::new(SetOnce::new()), oneshot::channel::<()>());
    let exit = code.clone();
    let work = move || {
        let plugin =
            Libraries::load(launch, Scope::Shared).and_then(|libraries| Plugin::start(libraries, &slot, output));
        let _ = exit
            .set(i32::from(crate::worker::serve(plugin, ledger, grpc.into(), async { _ = abandoned.await }).is_err()));
        let _ = waker.shutdown(Shutdown::Read);
    };
    std::thread::Builder::new()
        .name("bulkhead-worker".to_owned())
        .stack_size(crate::worker::HANDLER_STACK)
        .spawn(work)?;
    // No signal is ever sent to this number.
    control.report(report::Kind::Started(0));
    control.wait_for_the_end();
    let how = code.get().map_or(ended::How::Signal(libc::SIGKILL), |code| ended::How::ExitCode(*code));
    Ok(report::Kind::Ended(Ended { how: Some(how), ..Ended::default() }))
}

/// The loader opens a file only once, and each start is to have statics of its own.
fn copy_libraries(launch: &mut Launch) -> io::Result<()> {
    static COPIES: AtomicU64 = AtomicU64::new(0);
    let suffix = format!(".copy-{}", COPIES.fetch_add(1, Ordering::Relaxed));
    let needed: HashSet<_> = launch.libraries.iter().flat_map(|library| library.needs.clone()).collect();
    for library in &mut launch.libraries {
        let copy = [&library.path[..], suffix.as_bytes()].concat();
        std::fs::copy(OsStr::from_bytes(&library.path), OsStr::from_bytes(&copy))?;
        library.path = copy.into();
        // These lead to the original.
        library.aliases.retain(|alias| needed.contains(alias));
    }
    Ok(())
}
