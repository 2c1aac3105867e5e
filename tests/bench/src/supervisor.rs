//! The supervisor that a trial measures. It has default settings, and is either embedded or in a daemon.
//! Both dereference to [`Operations`], so one trial serves for both.

use crate::Result;
use crate::built::built;
use bulkhead_api::Operations;
use bulkhead_client::Client;
use bulkhead_supervisor::Supervisor;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use tempfile::TempDir;

#[derive(Clone, Copy)]
pub enum Mode {
    Embedded,
    Daemon,
}

pub enum RunningSupervisor {
    Embedded(Supervisor),
    /// A daemon has a home, and so syncs each change to the disk.
    Daemon {
        client: Client,
        process: Child,
        /// Kept so that the home is deleted only after the daemon has ended.
        _home: TempDir,
    },
}

impl RunningSupervisor {
    pub async fn start(mode: Mode) -> Result<Self> {
        match mode {
            Mode::Embedded => Ok(Self::Embedded(Supervisor::builder().start().await?)),
            Mode::Daemon => Self::start_daemon().await,
        }
    }

    async fn start_daemon() -> Result<Self> {
        let home = tempfile::tempdir()?;
        let mut serve = Command::new(built("bulkhead")?);
        serve.args(["serve", "--json", "--owner", &std::process::id().to_string(), "--home"]).arg(home.path());
        let mut process = serve.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;

        // The daemon prints a line once it listens. If it fails to start, connecting reports the error.
        if let Some(stdout) = process.stdout.take() {
            let _ = BufReader::new(stdout).lines().next();
        }
        let client = Client::connect(home.path()).await?;
        Ok(Self::Daemon { client, process, _home: home })
    }
}

impl std::ops::Deref for RunningSupervisor {
    type Target = Operations;

    fn deref(&self) -> &Operations {
        match self {
            Self::Embedded(supervisor) => supervisor,
            Self::Daemon { client, .. } => client,
        }
    }
}

impl Drop for RunningSupervisor {
    fn drop(&mut self) {
        if let Self::Daemon { process, .. } = self
            && process.kill().is_ok()
        {
            let _ = process.wait();
        }
    }
}
