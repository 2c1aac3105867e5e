//! A keeper and a worker as threads of the supervisor's own process, for debuggers and coverage.
//!
//! They speak the same protocols as the real processes, so the supervisor treats both alike. Nothing
//! is isolated: libraries are never unloaded, and a handler that does not return keeps running.

use crate::keeper::Control;
use crate::log::Output;
use crate::serving::HANDLER_STACK_SIZE;
use crate::worker::ThreadWorker;
use bulkhead_protocol::keeper::{Ended, InProcessStreams, ended, report};
use nix::sys::signal::Signal;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, OnceLock};
use std::{io, thread};
use tokio::sync::oneshot;

/// Does for one launch what the `bulkhead-host` executable would do. Returns without waiting for it.
pub fn run(streams: InProcessStreams) -> io::Result<()> {
    let InProcessStreams { control, grpc, output, alive } = streams;
    let control_copy = control.try_clone()?;
    let output = Output::to_pipe(output);
    thread::Builder::new().name("bulkhead-keeper".to_owned()).spawn(move || {
        let mut control = Control::new(control.into());
        let last_report = match run_keeper(&mut control, control_copy, grpc, output.clone()) {
            Ok(ended) => report::Kind::Ended(ended),
            Err(error) => report::Kind::Refused(error.to_string()),
        };
        control.report(last_report);
        output.close();
        drop(alive);
    })?;
    Ok(())
}

/// Starts the worker, and waits until it ends or the supervisor closes the control socket.
fn run_keeper(control: &mut Control, control_copy: UnixStream, grpc: UnixStream, output: Output) -> io::Result<Ended> {
    let launch = control.read_launch()?;
    if launch.executable.is_some() || launch.sandbox.is_some() || launch.memory_limit.is_some() {
        return Err(io::Error::other("an executable, a sandbox and a memory limit each need a process of their own"));
    }
    let worker = ThreadWorker::prepare(launch)?;

    // The sender is dropped when this function returns, which makes the worker stop serving.
    let (_kill_on_drop, kill_receiver) = oneshot::channel::<()>();
    let killed = async {
        let _ = kill_receiver.await;
    };
    let exit_code = Arc::new(OnceLock::new());
    let worker_exit_code = exit_code.clone();
    thread::Builder::new().name("bulkhead-worker".to_owned()).stack_size(HANDLER_STACK_SIZE).spawn(move || {
        let result = worker.run(grpc.into(), output, killed);
        let _ = worker_exit_code.set(if result.is_ok() { 0 } else { 1 });
        // This ends the keeper's wait below.
        let _ = control_copy.shutdown(Shutdown::Read);
    })?;

    // There is no pid to report. The supervisor never sends a signal to this number.
    control.report(report::Kind::Started(0));
    control.wait_until_closed();
    let how = match exit_code.get() {
        Some(code) => ended::How::ExitCode(*code),
        None => ended::How::Signal(Signal::SIGKILL as i32),
    };
    Ok(Ended { how: Some(how), ..Ended::default() })
}
