//! Injects one fault into the target container, and waits for the container to recover.
//!
//! The supervisor skips a swap that would change nothing, so reloads and swaps need something to change. The injector
//! gives the container two dependencies, each a folder with one file. It rewrites one before each reload, and adds or
//! removes the other in each swap.

use super::fault_kind::FaultKind;
use super::pause::pause_everything;
use super::workload::{CallSpec, Workload};
use bulkhead_api::{DependencyChange, Error, ErrorKind, Fault, Operations, Reload, Result, State, text};
use futures_util::future::join_all;
use std::fs;
use std::time::{Duration, Instant};
use tempfile::TempDir;

const REWRITTEN_DEPENDENCY: &str = "chaos-reloaded";
const TOGGLED_DEPENDENCY: &str = "chaos-guest";

/// The longest time that the supervisor waits before it restarts a process.
const MAX_RESTART_DELAY: Duration = Duration::from_secs(30);

/// The supervisor takes a gap of half a second for a pause.
const SHORTEST_PAUSE: Duration = Duration::from_millis(600);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// So many callers vanish while their calls are on the way, and as many again while their handlers run.
const VANISHING_CALLERS: u32 = 8;

pub struct Injector<'a> {
    supervisor: &'a Operations,
    target: &'a Workload,
    /// The call that crashes the plugin.
    poison: &'a CallSpec,
    /// Holds the two dependencies.
    folder: TempDir,
    /// The number of reloads so far. It is also the content of the dependencies' files.
    reloads: u64,
    has_toggled_dependency: bool,
    /// An estimate of how long the next swap will take, for timing a kill within it.
    last_swap_duration: Duration,
}

impl<'a> Injector<'a> {
    pub async fn new(supervisor: &'a Operations, target: &'a Workload, poison: &'a CallSpec) -> Result<Self> {
        let folder = tempfile::tempdir().map_err(|error| Error::io("make a temporary folder", &error))?;
        let mut injector = Self {
            supervisor,
            target,
            poison,
            folder,
            reloads: 0,
            has_toggled_dependency: false,
            last_swap_duration: Duration::ZERO,
        };

        let started = Instant::now();
        let dependency = injector.write_dependency(REWRITTEN_DEPENDENCY)?;
        target.container.add_dependency(dependency).await?;
        injector.last_swap_duration = started.elapsed();
        Ok(injector)
    }

    /// Injects a fault, and returns the time until the container answered again.
    ///
    /// `kill_point` says how far into the swap the kill of [`FaultKind::KillInSwap`] comes, from 0 to 1.
    pub async fn inject_and_recover(&mut self, kind: FaultKind, kill_point: f64) -> Result<Duration> {
        let old_pids = self.target.container.inspect().await?.pids;
        let timeout = self.recovery_timeout();

        let recovery = async {
            let mut started = Instant::now();
            self.inject(kind, kill_point).await?;
            // These take as long as they are made to, which says nothing about the recovery.
            if matches!(kind, FaultKind::Pause | FaultKind::Poison) {
                started = Instant::now();
            }
            self.wait_for_recovery(kind, &old_pids).await?;
            let recovery_time = started.elapsed();
            if matches!(kind, FaultKind::Pause | FaultKind::VanishingCallers) {
                self.check_not_replaced(&old_pids).await?;
            }
            Ok(recovery_time)
        };
        match tokio::time::timeout(timeout, recovery).await {
            Ok(outcome) => outcome,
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
            FaultKind::Pause => self.pause().await,
            FaultKind::VanishingCallers => self.abandon_calls().await,
            FaultKind::Poison => self.send_poison().await,
        }
    }

    /// Waits until a call succeeds, or fails in a way that the fault does not explain.
    async fn wait_for_recovery(&self, kind: FaultKind, old_pids: &[u32]) -> Result<()> {
        loop {
            let status = self.target.container.inspect().await?;
            let is_healthy = status.state == State::Ready && status.error.is_none();
            let has_right_processes = match kind {
                FaultKind::Poison if status.state == State::Backoff => {
                    return Err(ErrorKind::Unavailable.error("one bad input made all callers wait in backoff"));
                }
                // The first two end no process. The poison has ended one by now, which may be one of several.
                FaultKind::Pause | FaultKind::VanishingCallers | FaultKind::Poison => true,
                // These pids do not include those of offshoots. The call below covers them, because a call waits for
                // an offshoot that is frozen.
                _ => !status.pids.iter().any(|pid| old_pids.contains(pid)),
            };
            // Waiting longer changes nothing in these states. A call either starts a process or says why it cannot.
            let has_no_process = matches!(status.state, State::Idle | State::Stopped | State::Failed);

            if (is_healthy && has_right_processes) || has_no_process {
                self.target.fault_windows.end_downtime();
                match self.target.call_and_check().await {
                    Err(error) if matches!(error.kind(), ErrorKind::Crashed | ErrorKind::Timeout) => {}
                    outcome => return outcome,
                }
            }
            tokio::time::sleep(Duration::ZERO).await;
        }
    }

    async fn check_not_replaced(&self, old_pids: &[u32]) -> Result<()> {
        let status = self.target.container.inspect().await?;
        if old_pids.iter().all(|pid| status.pids.contains(pid)) {
            return Ok(());
        }
        let cause = status.last_crash.map_or_else(|| "ended".to_owned(), |crash| crash.summary);
        Err(ErrorKind::Crashed.error(format!("its process should have lived, and {cause}")))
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

    /// Lasts longer than `stuck_after`, so that a supervisor that counted the pause would kill a process.
    async fn pause(&self) -> Result<()> {
        let length = self.target.settings.stuck_after.mul_f64(1.5).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        pause_everything(self.supervisor, length).await
    }

    async fn abandon_calls(&self) -> Result<()> {
        let early = (0..VANISHING_CALLERS).map(|turns| self.target.call_and_vanish(yield_times(turns)));
        let delays = (0..VANISHING_CALLERS).map(|exponent| Duration::from_millis(1 << exponent));
        let late = delays.map(|delay| self.target.call_and_vanish(tokio::time::sleep(delay)));
        tokio::join!(join_all(early), join_all(late));

        let counted = self.target.container.inspect().await?.calls_in_flight;
        let forgotten = counted.saturating_sub(self.target.calls_in_flight());
        if forgotten > 0 {
            return Err(ErrorKind::Internal.error(format!("{forgotten} calls are still in flight with no caller")));
        }
        Ok(())
    }

    async fn send_poison(&self) -> Result<()> {
        loop {
            let answer = match self.target.call_once(self.poison).await {
                Err(error) if error.kind() == ErrorKind::Crashed => return Ok(()),
                // It was held back for the crashes that it caused earlier.
                Err(error) if error.kind() == ErrorKind::Timeout && error.crash().is_some() => continue,
                Err(error) => error.to_string(),
                Ok(()) => "it was answered".to_owned(),
            };
            return Err(ErrorKind::Invalid.error(format!("the poison must crash the plugin, and did not: {answer}")));
        }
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

/// A wait that is shorter than the timer's millisecond.
async fn yield_times(turns: u32) {
    for _ in 0..turns {
        tokio::task::yield_now().await;
    }
}
