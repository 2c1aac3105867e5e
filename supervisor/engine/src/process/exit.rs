//! Explains how a process ended: to the restart policy, to its callers, and in a crash report.
//!
//! The keeper knows the signal or the exit code, and the supervisor knows whether it killed the
//! process and why. Only the two together tell a crash from a kill, so they are combined here, once.

use super::crash_site::CrashSite;
use super::machine::{KillCause, Observations};
use crate::lifecycle::{Exit, KillReason};
use crate::plan::Plan;
use bulkhead_api::{CrashCause, CrashReport, Error, ErrorKind, Settings, text};
use bulkhead_protocol::keeper::{Ended, ended::How, report};
use nix::sys::signal::Signal;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

/// How many of a process's last lines go into a crash report.
const REPORTED_LINES: usize = 20;

/// How many go into the error of a call. A failed start quotes all that are kept, because a failed
/// creation leaves no log to read them in.
const QUOTED_LINES: usize = 5;

/// Comes between an error and the output that it quotes.
const OUTPUT_HEADING: &str = "\nIts last output";

pub struct ProcessExit {
    /// What the restart policy needs to know.
    pub status: Exit,
    /// The supervisor no longer needed the process, and it went without a fault.
    pub was_expected: bool,
    /// It had been told to stop, so a fault is a failure to stop and not a crash.
    pub was_stopping: bool,
    /// What it means for the calls that were in it. `None` if it says nothing about them.
    pub harm: Option<Harm>,
    /// Set if callers had left it, after this time, whose handlers may still have been running.
    pub abandoned_since: Option<Instant>,
    /// What the calls that it interrupted are told, or why it never became ready.
    pub error: Error,
    /// The keeper's last report.
    ended: Option<Ended>,
}

/// What a crash has cost the callers other than the one that may have caused it.
#[derive(Clone, Copy, PartialEq)]
pub enum Harm {
    /// It had answered a call, and cut no other. Such crashes cannot outnumber the answers.
    None,
    /// It cut no other call, but had answered none either.
    NothingServed,
    CutOthers,
}

/// All that is known about a process that was started and has ended.
pub struct Evidence<'a> {
    pub plan: &'a Plan,
    pub pid: u32,
    /// The keeper's last report. `None` if the keeper died too.
    pub ended: Option<Ended>,
    pub observations: &'a Observations,
    /// It is an executable that never opened its socket.
    pub never_listened: bool,
    pub had_fault_injected: bool,
    pub abandoned_since: Option<Instant>,
    /// It answered at least one call.
    pub served: bool,
    pub site: Option<CrashSite>,
    /// The action of each call that was in flight.
    pub calls: Vec<String>,
    /// Its last lines.
    pub output: Vec<String>,
}

impl ProcessExit {
    /// No keeper could be started, or the task that owned it panicked.
    pub(super) fn supervisor_failed(error: Error) -> Self {
        // The launcher gives this kind only for damaged files in the store, which a retry cannot mend.
        let permanent = error.kind() == ErrorKind::LoadFailed;
        let is_shortage = error.kind() == ErrorKind::Unavailable;
        Self { status: Exit { permanent, is_shortage, ..Exit::default() }, ..Self::not_started(error) }
    }

    /// The process stopped being needed before its keeper had started it.
    pub(super) fn start_cancelled() -> Self {
        Self { was_expected: true, ..Self::not_started(ErrorKind::Cancelled.error("a start was called off")) }
    }

    /// The keeper started no worker.
    pub(super) fn unusable_host(host: &Path, last_report: Option<report::Kind>, output: &[String]) -> Self {
        let reason = match last_report {
            Some(report::Kind::Refused(reason)) => reason,
            _ => {
                let output = output.last().map(|line| format!(" (its last output: {line})")).unwrap_or_default();
                format!("it did not answer as a bulkhead-host does{output}; install the one of this release")
            }
        };
        Self::not_started(ErrorKind::LoadFailed.error(format!("{} cannot run plugins: {reason}", host.display())))
    }

    fn not_started(error: Error) -> Self {
        Self {
            status: Exit::default(),
            was_expected: false,
            was_stopping: false,
            harm: None,
            abandoned_since: None,
            error,
            ended: None,
        }
    }

    pub(super) fn from_evidence(evidence: Evidence) -> Self {
        let clean = evidence.how() == Some(How::ExitCode(0));
        let was_stopping = evidence.observations.was_told_to_stop;
        let was_unwanted = evidence.effective_kill() == Some(&KillCause::Commanded(KillReason::Unwanted));
        let was_expected = (was_stopping && clean) || was_unwanted;
        // An injected fault says nothing about the plugin's health, so it causes no backoff.
        // Nor does a death in a call, for which the suspects are slowed instead.
        let may_have_died_in_call = !evidence.calls.is_empty() || evidence.abandoned_since.is_some();
        let skips_backoff = evidence.served || evidence.had_fault_injected || may_have_died_in_call;
        Self {
            status: Exit { clean, skips_backoff, ..Exit::default() },
            was_expected,
            was_stopping,
            harm: (!evidence.had_fault_injected).then(|| evidence.harm()),
            abandoned_since: evidence.abandoned_since,
            error: evidence.error(was_expected),
            ended: evidence.ended,
        }
    }

    /// The error without the output that it quotes, for a log that has that output already.
    pub(super) fn summary(&self) -> &str {
        let message = self.error.message();
        message.split_once(OUTPUT_HEADING).map_or(message, |(summary, _)| summary)
    }

    /// The processor time that the process and its descendants took.
    pub fn cpu(&self) -> Duration {
        Duration::from_micros(self.ended.as_ref().map_or(0, |ended| ended.cpu_micros))
    }

    pub(super) fn may_have_begun(&self, call: u64) -> bool {
        self.ended.as_ref().is_none_or(|ended| ended.may_have_begun(call))
    }
}

/// What is wrong with a process that the lifecycle has given up on, and that has yet to exit.
///
/// Its container can be out of service from that moment, and callers must be told why. The error
/// of the exit replaces this one, and adds the process's output.
pub fn error_before_exit(plan: &Plan, pid: Option<u32>, reason: KillReason, stuck_action: Option<&str>) -> Error {
    let (cause, summary) = describe_reason(reason, &plan.settings, stuck_action);
    let message = match pid {
        Some(pid) => format!("its process (pid {pid}) {summary}"),
        None => format!("its process {summary}"),
    };
    if reason == KillReason::StartTimeout {
        return ErrorKind::Timeout.error(message);
    }
    let mut report = new_report(plan, pid.unwrap_or_default());
    report.cause = cause;
    report.summary = summary;
    ErrorKind::Crashed.error(message).with_crash(report)
}

impl Evidence<'_> {
    fn harm(&self) -> Harm {
        // An abandoned call may be the cause, and every call in flight another's then.
        match self.calls.len() + usize::from(self.abandoned_since.is_some()) {
            2.. => Harm::CutOthers,
            _ if self.served => Harm::None,
            _ => Harm::NothingServed,
        }
    }

    fn how(&self) -> Option<How> {
        self.ended.as_ref()?.how
    }

    /// Why the supervisor killed the process, unless it had died of something else just before.
    fn effective_kill(&self) -> Option<&KillCause> {
        match self.how() {
            Some(how) if how != How::Signal(Signal::SIGKILL as i32) => None,
            _ => self.observations.kill_cause.as_ref(),
        }
    }

    fn error(&self, was_expected: bool) -> Error {
        let details = self.details();
        if let Some(KillCause::Refused(error)) = &self.observations.kill_cause {
            return error.kind().error(format!("{error}{details}"));
        }
        let report = self.report();
        let headline = format!("its process (pid {}) {}", self.pid, report.summary);
        match self.effective_kill() {
            Some(KillCause::Commanded(KillReason::StartTimeout)) => ErrorKind::Timeout.error(headline + &details),
            Some(KillCause::Commanded(KillReason::Unwanted)) => ErrorKind::Cancelled.error(headline),
            _ if was_expected => ErrorKind::Cancelled.error(format!("its process (pid {}) was stopped", self.pid)),
            _ if self.observations.was_ready => ErrorKind::Crashed.error(headline + &details).with_crash(report),
            _ => ErrorKind::LoadFailed.error(format!("{headline} while it was starting{details}")).with_crash(report),
        }
    }

    /// What follows the headline of an error: a hint if there is one, and the last output.
    fn details(&self) -> String {
        let mut details = String::new();
        if self.never_listened {
            let module = self.plan.definition.artifacts.module().name();
            details += &format!(
                ". {module} is run as a program, and did not come to serve the plugin protocol on BULKHEAD_SOCKET"
            );
        }
        let quoted = if self.observations.was_ready { last_lines(&self.output, QUOTED_LINES) } else { &self.output };
        if !quoted.is_empty() {
            let indented = quoted.join("\n").replace('\n', "\n  ");
            details += &format!("{OUTPUT_HEADING}:\n  {indented}");
        }
        details
    }

    fn report(&self) -> CrashReport {
        let mut report = new_report(self.plan, self.pid);
        self.fill_in_cause(&mut report);
        if self.had_fault_injected {
            report.summary = report.summary.replace(signal_meaning(Signal::SIGKILL), "") + ", by a fault on demand";
        }
        if let Some(site) = &self.site {
            report.library = Some(site.library.clone());
            report.symbol = site.function.clone();
        }
        report.calls = self.calls.clone();
        report.log = last_lines(&self.output, REPORTED_LINES).to_vec();
        report
    }

    fn fill_in_cause(&self, report: &mut CrashReport) {
        let over_memory = self.ended.as_ref().and_then(|ended| ended.over_memory);
        if let Some((used, limit)) = over_memory.zip(self.plan.settings.memory_limit) {
            let used = used.div_ceil(1 << 20);
            let limit = text::size(limit);
            report.cause = CrashCause::MemoryLimit;
            report.summary = format!("used {used}MiB, over the `memory_limit` of {limit}, and was killed");
            return;
        }
        if let Some(kill) = self.effective_kill() {
            let (cause, reason) = self.describe_kill(kill);
            report.cause = cause;
            report.summary = format!("{reason}, and was killed");
            return;
        }
        match self.how() {
            Some(How::ExitCode(code)) => {
                report.cause = CrashCause::Exit;
                report.exit_code = Some(code);
                report.summary = format!("exited with code {code}");
                if let Some(action) = self.ended.as_ref().and_then(|ended| ended.unfinished_action.as_deref()) {
                    let action = text::brief(action);
                    report.summary = format!("exited without running its stop hooks, as `{action}` was still running");
                }
            }
            Some(How::Signal(number)) => {
                let signal = Signal::try_from(number).ok();
                let name = signal.map_or_else(|| format!("signal {number}"), |signal| signal.to_string());
                let meaning = signal.map_or("", signal_meaning);
                let site = self.site.as_ref().map(ToString::to_string).unwrap_or_default();
                report.cause = CrashCause::Signal;
                report.summary = format!("was killed by {name}{meaning}{site}");
                if let Some(exception) = uncaught_exception(&self.output).filter(|_| signal == Some(Signal::SIGABRT)) {
                    report.summary += &format!(", after the uncaught C++ exception {exception}");
                }
                report.signal = Some(name);
            }
            None => {
                report.cause = CrashCause::Signal;
                report.signal = Some(Signal::SIGKILL.to_string());
                report.summary = "was killed by SIGKILL, as its keeper process was killed".to_owned();
            }
        }
    }

    fn describe_kill(&self, kill: &KillCause) -> (CrashCause, String) {
        let settings = &self.plan.settings;
        match kill {
            KillCause::Commanded(reason) => {
                describe_reason(*reason, settings, self.observations.stuck_action.as_deref())
            }
            KillCause::Refused(_) => describe_reason(KillReason::Unwanted, settings, None),
            KillCause::Disconnected(Some(violation)) => {
                (CrashCause::Protocol, format!("broke the plugin protocol ({violation})"))
            }
            KillCause::Disconnected(None) => {
                (CrashCause::Protocol, "broke its connection to the supervisor".to_owned())
            }
        }
    }
}

fn new_report(plan: &Plan, pid: u32) -> CrashReport {
    let mut report = CrashReport::default();
    report.time = SystemTime::now();
    report.pid = pid;
    report.generation = plan.generation;
    report
}

fn describe_reason(reason: KillReason, settings: &Settings, stuck_action: Option<&str>) -> (CrashCause, String) {
    let stuck_after = text::duration(settings.stuck_after);
    match reason {
        KillReason::StartTimeout => {
            let limit = text::duration(settings.start_timeout);
            (CrashCause::Frozen, format!("was not ready within the `start_timeout` of {limit}"))
        }
        KillReason::StopTimeout => {
            let limit = text::duration(settings.stop_timeout);
            (CrashCause::Frozen, format!("did not exit within the `stop_timeout` of {limit}"))
        }
        KillReason::Frozen => (CrashCause::Frozen, format!("was frozen: it answered no heartbeat for {stuck_after}")),
        KillReason::Stuck => {
            let action = text::brief(stuck_action.unwrap_or_default());
            (CrashCause::Stuck, format!("was stuck: `{action}` was still running {stuck_after} past its deadline"))
        }
        KillReason::Unwanted => (CrashCause::Signal, "was no longer needed".to_owned()),
    }
}

fn signal_meaning(signal: Signal) -> &'static str {
    match signal {
        Signal::SIGSEGV => " (segmentation fault)",
        Signal::SIGABRT => " (abort)",
        Signal::SIGBUS => " (bus error)",
        Signal::SIGILL => " (illegal instruction)",
        Signal::SIGFPE => " (arithmetic fault)",
        Signal::SIGSYS => " (forbidden system call)",
        Signal::SIGKILL => " (from outside Bulkhead)",
        _ => "",
    }
}

/// The type and the message of an exception, from the last words of libstdc++'s `std::terminate`.
fn uncaught_exception(output: &[String]) -> Option<String> {
    let mut lines = output.iter().enumerate().rev();
    let (index, name) = lines.find_map(|(index, line)| {
        let (_, name) = line.split_once("terminate called after throwing an instance of ")?;
        Some((index, text::brief(name.trim_matches('\''))))
    })?;
    match output.get(index + 1).and_then(|line| line.trim_start().strip_prefix("what():")) {
        Some(message) => Some(format!("`{name}`: {}", message.trim())),
        None => Some(format!("`{name}`")),
    }
}

fn last_lines(lines: &[String], count: usize) -> &[String] {
    &lines[lines.len().saturating_sub(count)..]
}
