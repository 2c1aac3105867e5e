//! Catches SIGINT and SIGTERM, for commands that must clean up before they exit.
//!
//! By default these signals end the process without running destructors, which would leave temporary files behind.

use crate::output::CommandResult;
use bulkhead_api::{Error, ErrorKind, Result};
use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Interrupts {
    sigint: Signal,
    sigterm: Signal,
}

impl Interrupts {
    /// From now on the two signals no longer end the process, even after this value is dropped.
    pub fn catch() -> Result<Self> {
        let catch = |kind| signal(kind).map_err(|error| Error::io("catch signals", &error));
        Ok(Self { sigint: catch(SignalKind::interrupt())?, sigterm: catch(SignalKind::terminate())? })
    }

    /// Waits for either signal.
    pub async fn next(&mut self) {
        tokio::select! {
            _ = self.sigint.recv() => {}
            _ = self.sigterm.recv() => {}
        }
    }

    /// Runs `work`. If a signal arrives first, drops it and fails with `cancelled`.
    pub async fn run_until_interrupted(&mut self, work: impl Future<Output = CommandResult>) -> CommandResult {
        tokio::select! {
            result = work => result,
            () = self.next() => Err(ErrorKind::Cancelled.error("interrupted").into()),
        }
    }
}
