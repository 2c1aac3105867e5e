//! `bulkhead chaos`: sets up a chaos run, and turns its report into output and an exit code.
//!
//! The run uses an embedded supervisor, so it cannot harm a daemon's containers, and every process that it leaks is a
//! descendant of this one.

use super::call;
use super::interrupts::Interrupts;
use crate::arguments::{CallArgs, ChaosArgs};
use crate::chaos::{self, CallSpec, Config, FaultKind, LeakDetector, Report};
use crate::output::{self, CommandResult, Output};
use bulkhead_api::{ErrorKind, Operations, Result, limits};
use bulkhead_supervisor::Supervisor;
use clap::ValueEnum;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::os::unix::ffi::OsStringExt;
use std::time::Duration;

/// The length of a run that is given neither `--seconds` nor `--faults`.
const DEFAULT_SECONDS: f64 = 10.0;

pub async fn run(mut arguments: ChaosArgs, output: Output) -> CommandResult {
    let search = std::mem::take(&mut arguments.search);
    let config = build_config(arguments)?;
    if !output.json {
        output::write_stderr_line(&format!("Running with `--seed {}`. Ctrl-C ends it early.", config.seed));
    }

    let leak_detector = LeakDetector::start()?;
    let mut interrupts = Interrupts::catch()?;
    let builder = Supervisor::builder().search(search.into_search_with_user_cache()).allow_faults(true);
    let supervisor = builder.start().await?;
    let mut report = run_interruptibly(&supervisor, config, &mut interrupts).await?;

    // Closing a container must leave no process behind. So leaks are counted before the supervisor is closed, whose
    // own cleanup would hide them.
    for status in supervisor.list().await? {
        let container = supervisor.find(&status.id).await?;
        container.close().await?;
    }
    report.record_leaks(leak_detector.kill_and_count());
    supervisor.close().await;

    show_report(&report, output)
}

fn build_config(arguments: ChaosArgs) -> Result<Config> {
    let kinds = fault_kinds(&arguments)?;
    let container = arguments.container.into_spec()?;
    let call =
        CallArgs { action: arguments.action, text: arguments.text, input: arguments.input, timeout: arguments.timeout };
    let input = call::read_input(&call)?;
    let poison = CallSpec {
        action: arguments.poison_action.unwrap_or_else(|| call.action.clone()),
        input: arguments.poison.map_or_else(|| input.clone(), |text| text.into_vec().into()),
        timeout: call.timeout,
    };
    let default_seconds = if arguments.faults.is_some() { f64::MAX } else { DEFAULT_SECONDS };

    Ok(Config {
        container,
        call: CallSpec { action: call.action, input, timeout: call.timeout },
        poison,
        kinds,
        compare_answers: !arguments.no_compare,
        callers: arguments.callers.into(),
        // 32 bits are few enough to type, and every JSON parser reads them exactly.
        seed: arguments.seed.unwrap_or_else(|| fastrand::u32(..).into()),
        mean_interval: capped_duration(1.0 / arguments.rate),
        max_duration: capped_duration(arguments.seconds.unwrap_or(default_seconds)),
        max_faults: arguments.faults.unwrap_or(usize::MAX),
    })
}

fn fault_kinds(arguments: &ChaosArgs) -> Result<BTreeSet<FaultKind>> {
    let has_poison = arguments.poison.is_some() || arguments.poison_action.is_some();
    if arguments.kinds.is_empty() {
        let all = FaultKind::value_variants().iter().copied();
        return Ok(all.filter(|kind| has_poison || *kind != FaultKind::Poison).collect());
    }
    match (arguments.kinds.contains(&FaultKind::Poison), has_poison) {
        (true, false) => Err(ErrorKind::Invalid.error("the kind `poison` needs `--poison` or `--poison-action`")),
        (false, true) => Err(ErrorKind::Invalid.error("a poison is given, but never sent; add `poison` to `--kinds`")),
        _ => Ok(arguments.kinds.iter().copied().collect()),
    }
}

/// A duration that is short enough to add to an `Instant` without overflow.
fn capped_duration(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds.min(limits::MAX_DURATION.as_secs_f64()))
}

/// The first interrupt ends the run early, with a report. The second abandons it.
async fn run_interruptibly(supervisor: &Operations, config: Config, interrupts: &mut Interrupts) -> Result<Report> {
    let is_interrupted = Cell::new(false);
    let second_interrupt = async {
        interrupts.next().await;
        is_interrupted.set(true);
        interrupts.next().await;
    };
    tokio::select! {
        result = chaos::run(supervisor, config, &is_interrupted) => result,
        () = second_interrupt => Err(ErrorKind::Cancelled.error("interrupted")),
    }
}

/// Prints the report, and fails if it has violations, even if standard output is closed.
fn show_report(report: &Report, output: Output) -> CommandResult {
    if report.faults == 0 {
        let message = "the run ended before its first fault; give more `--seconds`, or a higher `--rate`";
        return Err(ErrorKind::Invalid.error(message).into());
    }

    let printed = output.show(report, Report::to_text);
    if report.violations.is_empty() {
        return printed;
    }
    let violations = report.violations.join("\n  ");
    let message = format!(
        "the run found:\n  {violations}\nTo have the same faults again, give `--seed {} --faults {}`",
        report.seed, report.faults
    );
    Err(ErrorKind::PluginError.error(message).into())
}
