//! Injects one fault into the target container, and waits for the container to recover.
//!
//! The supervisor skips a swap that would change nothing, so reloads and swaps need something to change. The injector
//! gives the container two dependencies, each a folder with one file. It rewrites one before each reload, and adds or
//! removes the other in each swap.

use super::fault_kind::FaultKind;
use super::workload::Workload;
use bulkhead_api::{DependencyChange, Error, ErrorKind, Fault, Reload, Result, State, text};
use std::fs;
use std::time::{Duration, Instant};
use tempfile::TempDir;

const REWRITTEN_DEPENDENCY: &str = "chaos-reloaded";
const TOGGLED_DEPENDENCY: &str = "chaos-guest";

/// The longest time that the supervisor waits before it restarts a process.
const MAX_RESTART_DELAY: Duration = Duration::from_secs(30);

pub struct Injector<'a> {
    target: &'a Workload,
    /// Holds the two dependencies.
    folder: TempDir,
    /// The number of reloads so far. It is also the content of the dependencies' files.
    reloads: u64,
    has_toggled_dependency: bool,
    /// An estimate of how long the next swap will take, for timing a kill within it.
    last_swap_duration: Duration,
}

impl<'a> Injector<'a> {
    pub async fn new(target: &'a Workload) -> Result<Self> {
        let folder = tempfile::tempdir().map_err(|error| Error::io("make a temporary folder", &error))?;
        let mut injector =
            Self { target, folder, reloads: 0, has_toggled_dependency: false, last_swap_duration: Duration::ZERO };

        let started = Instant::now();
        let dependency = injector.write_dependency(REWRITTEN_DEPENDENCY)?;
        target.container.add_dependency(dependency).await?;
        injector.last_swap_duration = started.elapsed();
        Ok(injector)
    }

    /// Injects a fault, and returns the time until the container answered from a new process.
    ///
    /// `kill_point` says how far into the swap the kill of [`FaultKind::KillInSwap`] comes, from 0 to 1.
    pub async fn inject_and_recover(&mut self, kind: FaultKind, kill_point: f64) -> Result<Duration> {
        let old_pids = self.target.container.inspect().await?.pids;
        let started = Instant::now();
        let timeout = self.recovery_timeout();

        let recovery = async {
            self.inject(kind, kill_point).await?;
            self.wait_for_recovery(&old_pids).await
        };
        match tokio::time::timeout(timeout, recovery).await {
            Ok(Ok(())) => Ok(started.elapsed()),
            Ok(Err(error)) => Err(error),
            Err(_) => Err(ErrorKind::Timeout.error(format!("it had not answered after {}", text::duration(timeout)))),
        }
    }

    /// Long enough to detect a frozen process, wait for the restart, start a process and make one call.
    fn recovery_timeout(&self) -> Duration {
        let settings = &self.target.settings;
        MAX_RESTART_DELAY + settings.stuck_after * 3 + settings.start_timeout + self.target.call_timeout()
    }

    async fn inject(&mut self, kind: FaultKind, kill_point: f64) -> Result<()> {
        let container = &self.target.container;
        match kind {
            FaultKind::Kill => container.inject(Fault::Kill).await,
            FaultKind::Segfault => container.inject(Fault::Segfault).await,
            FaultKind::Freeze => container.inject(Fault::Freeze).await,
            FaultKind::Reload => self.reload().await,
            FaultKind::Swap => self.swap().await,
            FaultKind::KillInSwap => self.kill_during_swap(kill_point).await,
        }
    }

    /// Waits until a call succeeds, or fails in a way that the fault does not explain.
    async fn wait_for_recovery(&self, old_pids: &[u32]) -> Result<()> {
        loop {
            let status = self.target.container.inspect().await?;
            let is_healthy = status.state == State::Ready && status.error.is_none();
            // These pids do not include those of offshoots. The call below covers them, because a call waits for an
            // offshoot that is frozen.
            let is_replaced = !status.pids.iter().any(|pid| old_pids.contains(pid));
            // Waiting longer changes nothing in these states. A call either starts a process or says why it cannot.
            let has_no_process = matches!(status.state, State::Idle | State::Stopped | State::Failed);

            if (is_healthy && is_replaced) || has_no_process {
                self.target.fault_windows.end_downtime();
                match self.target.call_and_check().await {
                    Err(error) if matches!(error.kind(), ErrorKind::Crashed | ErrorKind::Timeout) => {}
                    outcome => return outcome,
                }
            }
            tokio::time::sleep(Duration::ZERO).await;
        }
    }

    async fn reload(&mut self) -> Result<()> {
        self.reloads += 1;
        self.write_dependency(REWRITTEN_DEPENDENCY)?;
        self.target.container.reload(Reload::new()).await?;
        Ok(())
    }

    async fn swap(&mut self) -> Result<()> {
        let started = Instant::now();
        let mut change = DependencyChange::new();
        if self.has_toggled_dependency {
            change.remove.push(TOGGLED_DEPENDENCY.to_owned());
        } else {
            change.add.push(self.write_dependency(TOGGLED_DEPENDENCY)?);
        }

        self.target.container.change_dependencies(change).await?;
        self.has_toggled_dependency = !self.has_toggled_dependency;
        self.last_swap_duration = started.elapsed();
        Ok(())
    }

    async fn kill_during_swap(&mut self, kill_point: f64) -> Result<()> {
        let container = &self.target.container;
        let delay = tokio::time::sleep(self.last_swap_duration.mul_f64(kill_point));
        let kill = async {
            delay.await;
            container.inject(Fault::Kill).await
        };
        let (swapped, killed) = tokio::join!(self.swap(), kill);
        swapped.and(killed)
    }

    /// Writes a folder with one file, and returns the folder's path.
    fn write_dependency(&self, name: &str) -> Result<String> {
        let folder = self.folder.path().join(name);
        let write_error = |error| Error::io(format_args!("write {}", folder.display()), &error);
        fs::create_dir_all(&folder).map_err(write_error)?;
        fs::write(folder.join(name), self.reloads.to_string()).map_err(write_error)?;
        Ok(folder.to_string_lossy().into_owned())
    }
}
