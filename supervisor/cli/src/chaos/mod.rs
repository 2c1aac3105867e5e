//! A chaos run: injects faults into a container while calling it, and checks what the callers got.
//!
//! A run has two containers. The *target* gets the faults. The *bystander* shares only the pauses, and is
//! called at the same time to show that the target's faults do not affect other containers.

mod fault_kind;
mod fault_windows;
mod injector;
mod leaks;
mod pause;
mod report;
mod schedule;
mod workload;

pub use fault_kind::FaultKind;
pub use leaks::LeakDetector;
pub use report::Report;
pub use workload::CallSpec;

use bulkhead_api::{Container, ContainerSpec, CrashCause, Error, Operations, Result};
use futures_util::future::join_all;
use injector::Injector;
use schedule::Schedule;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::time::Duration;
use tokio::time::Instant;
use workload::Workload;

/// The bundled example plugin that serves as the bystander.
const PROBE: &str = "dev.bulkhead:probe:1.0.0";

/// The target's default for `stuck_after`. With the usual five seconds, freezes would take up nearly all of a run.
const STUCK_AFTER: &str = "500ms";

/// How often the wait for the next fault checks whether the user has interrupted the run.
const INTERRUPT_POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct Config {
    pub container: ContainerSpec,
    pub call: CallSpec,
    /// The call of [`FaultKind::Poison`].
    pub poison: CallSpec,
    pub kinds: BTreeSet<FaultKind>,
    pub compare_answers: bool,
    /// How many callers call the target at once.
    pub callers: usize,
    pub seed: u64,
    /// The mean time from one fault's start to the next's, if recovery allows.
    pub mean_interval: Duration,
    pub max_duration: Duration,
    pub max_faults: usize,
}

/// Carries out a run. Once `is_interrupted` is set, it injects no more faults and reports what it has found so far.
pub async fn run(supervisor: &Operations, config: Config, is_interrupted: &Cell<bool>) -> Result<Report> {
    let target = start_target(supervisor, &config).await?;
    let bystander = start_bystander(supervisor, &config).await?;
    let bystander_before = pids_and_restarts(&bystander.container).await?;

    let mut report = Report::new(config.seed);
    let faults = async {
        let outcome = inject_faults(supervisor, &target, &bystander, &config, &mut report, is_interrupted).await;
        target.stop();
        bystander.stop();
        outcome
    };
    let target_callers = join_all((0..config.callers).map(|_| target.call_until_stopped()));
    let (outcome, _, ()) = tokio::join!(faults, target_callers, bystander.call_until_stopped());
    outcome?;

    let supervisor_calls = calls_counted_by_supervisor(supervisor, &target.container).await?;
    report.record_target(target.into_counts(), supervisor_calls);

    let bystander_after = pids_and_restarts(&bystander.container).await?;
    let was_replaced = bystander_after != bystander_before;
    report.record_bystander(bystander.into_counts(), was_replaced);
    Ok(report)
}

async fn start_target(supervisor: &Operations, config: &Config) -> Result<Workload> {
    let mut spec = config.container.clone().id("target");
    spec.settings.entry("stuck_after".to_owned()).or_insert_with(|| STUCK_AFTER.to_owned());
    let container = supervisor.create(spec).await?;
    Workload::new(container, config.call.clone(), config.compare_answers).await.map_err(add_stuck_after_hint)
}

/// A healthy but slow plugin can be taken for frozen here, because [`STUCK_AFTER`] is so short.
fn add_stuck_after_hint(error: Error) -> Error {
    let was_frozen = error.crash().is_some_and(|crash| crash.cause == CrashCause::Frozen);
    if !was_frozen {
        return error;
    }
    let hint = format!("\nHere `stuck_after` is {STUCK_AFTER} unless it is given, as by `--set stuck_after=5s`.");
    error.remark(hint)
}

/// Uses the probe if it is available, and otherwise a second copy of the target's plugin. The probe is preferred
/// because a plugin that holds a port or a lock cannot run twice.
async fn start_bystander(supervisor: &Operations, config: &Config) -> Result<Workload> {
    if let Ok(probe) = supervisor.create(ContainerSpec::new(PROBE).id("bystander")).await {
        let call = CallSpec { action: "pid".to_owned(), ..CallSpec::default() };
        return Workload::new(probe, call, true).await;
    }

    let spec = config.container.clone().id("bystander").set("replicas", "1");
    let copy = supervisor.create(spec).await?;
    Workload::new(copy, config.call.clone(), config.compare_answers).await
}

async fn pids_and_restarts(container: &Container) -> Result<(Vec<u32>, u64)> {
    let status = container.inspect().await?;
    Ok((status.pids, status.restarts))
}

/// The calls of a container that the supervisor's statistics show, finished or in flight.
async fn calls_counted_by_supervisor(supervisor: &Operations, container: &Container) -> Result<u64> {
    let all_stats = supervisor.stats().await?;
    let Some(stats) = all_stats.iter().find(|stats| stats.id == container.id()) else {
        return Ok(0);
    };
    Ok(stats.calls.values().sum::<u64>() + stats.calls_in_flight)
}

/// Injects faults one at a time, until a limit is reached, the user interrupts, or the target fails to recover.
async fn inject_faults(
    supervisor: &Operations,
    target: &Workload,
    bystander: &Workload,
    config: &Config,
    report: &mut Report,
    is_interrupted: &Cell<bool>,
) -> Result<()> {
    let mut injector = Injector::new(supervisor, target, &config.poison).await?;
    let started = Instant::now();
    let deadline = started + config.max_duration;
    let mut due = started;

    for fault in Schedule::new(config.seed, config.mean_interval, config.kinds.clone()).take(config.max_faults) {
        // After a slow recovery the schedule slips, instead of catching up with a burst of faults.
        due = (due + fault.delay).max(Instant::now());
        while Instant::now() < due.min(deadline) && !is_interrupted.get() {
            let next_poll = Instant::now() + INTERRUPT_POLL_INTERVAL;
            tokio::time::sleep_until(due.min(next_poll)).await;
        }
        if due >= deadline || is_interrupted.get() {
            break;
        }

        target.fault_windows.open(fault.kind);
        if fault.kind == FaultKind::Pause {
            bystander.fault_windows.open(fault.kind);
        }
        let recovery = injector.inject_and_recover(fault.kind, fault.kill_point).await;
        target.fault_windows.close();
        bystander.fault_windows.close();
        report.record_fault(fault.kind, &recovery);
        if recovery.is_err() {
            break;
        }
        target.wait_for_current_calls().await;
    }

    report.seconds = started.elapsed().as_secs_f64();
    Ok(())
}
