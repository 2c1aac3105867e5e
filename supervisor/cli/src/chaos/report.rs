//! What a chaos run found, and which findings are violations of Bulkhead's guarantees.
//!
//! The report is serialized as it is, so its field names are those of the `--json` output.

use super::fault_kind::FaultKind;
use super::workload::CallCounts;
use crate::views::format::table;
use bulkhead_api::{ErrorKind, Result};
use serde::Serialize;
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Default, Serialize)]
pub struct Report {
    pub seed: u64,
    pub seconds: f64,
    calls: u64,
    /// Calls that got a reply or an error.
    answered: u64,
    /// Calls that got an error.
    failed: u64,
    /// Calls whose reply differs from the one before any fault.
    wrong: u64,
    pub faults: u64,
    leaked_processes: u64,
    bystander_calls: u64,
    kinds: Vec<KindSummary>,
    pub violations: Vec<String>,
    #[serde(skip)]
    recovery_times: BTreeMap<FaultKind, Vec<Duration>>,
}

/// The figures for one kind of fault.
#[derive(Serialize)]
struct KindSummary {
    kind: FaultKind,
    faults: usize,
    /// Calls that these faults interrupted.
    calls_cut: u64,
    recovery_median_ms: f64,
    recovery_p99_ms: f64,
    recovery_max_ms: f64,
}

impl Report {
    pub fn new(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }

    /// Records one fault, with the time that the target took to recover or the reason that it did not.
    pub fn record_fault(&mut self, kind: FaultKind, recovery: &Result<Duration>) {
        self.faults += 1;
        match recovery {
            Ok(time) => self.recovery_times.entry(kind).or_default().push(*time),
            // The fault could not be brought about, which says nothing about the container.
            Err(error) if kind == FaultKind::Poison && error.kind() == ErrorKind::Invalid => {
                self.violations.push(error.to_string())
            }
            Err(error) => {
                let violation =
                    format!("the container did not come back from fault {} ({}): {error}", self.faults, kind.name());
                self.violations.push(violation);
            }
        }
    }

    /// Records the outcomes of the target's calls, once the last fault is over.
    ///
    /// `supervisor_calls` is the number of calls that the supervisor counted. It includes calls that the supervisor
    /// made itself, so only a number that is too low is a violation.
    pub fn record_target(&mut self, counts: CallCounts, supervisor_calls: u64) {
        self.calls = counts.started;
        self.answered = counts.answered;
        self.wrong = counts.wrong.count;
        self.failed = counts.interrupted.values().sum::<u64>() + counts.unexplained.count;

        let unanswered = counts.started - counts.answered;
        self.require_zero(unanswered, "calls that got no answer", "");

        let uncounted = (counts.started + counts.injected).saturating_sub(supervisor_calls);
        self.require_zero(uncounted, "calls that the supervisor has no account of", "");

        let detail = format!(", such as {}; if its answers vary, give `--no-compare`", counts.wrong.first_example);
        self.require_zero(counts.wrong.count, "answers that differ from the one before any fault", &detail);

        let detail = format!(", such as: {}", counts.unexplained.first_example);
        self.require_zero(counts.unexplained.count, "calls that failed with no fault to explain it", &detail);

        self.summarize_kinds(&counts.interrupted);
    }

    fn summarize_kinds(&mut self, interrupted_calls: &BTreeMap<FaultKind, u64>) {
        for (kind, times) in &mut self.recovery_times {
            times.sort();
            self.kinds.push(KindSummary {
                kind: *kind,
                faults: times.len(),
                calls_cut: interrupted_calls.get(kind).copied().unwrap_or(0),
                recovery_median_ms: percentile_ms(times, 50),
                recovery_p99_ms: percentile_ms(times, 99),
                recovery_max_ms: percentile_ms(times, 100),
            });
        }
    }

    pub fn record_bystander(&mut self, counts: CallCounts, was_replaced: bool) {
        self.bystander_calls = counts.started;

        let unanswered = counts.started - counts.answered;
        let bad_calls = unanswered + counts.wrong.count + counts.unexplained.count;
        let examples = format!(" {}{}", counts.wrong.first_example, counts.unexplained.first_example);
        self.require_zero(bad_calls, "calls of the bystander that went wrong", examples.trim_end());

        if was_replaced {
            self.violations.push("the bystander's process was replaced".to_owned());
        }
    }

    pub fn record_leaks(&mut self, leaked_processes: u64) {
        self.leaked_processes = leaked_processes;
        self.require_zero(leaked_processes, "processes that were left", "");
    }

    /// Adds a violation unless `count` is zero.
    fn require_zero(&mut self, count: u64, description: &str, detail: &str) {
        if count > 0 {
            self.violations.push(format!("{description}: {count}{detail}"));
        }
    }

    /// The report for people. It only counts the violations, because the command's error lists them.
    pub fn to_text(&self) -> String {
        let header = ["FAULT", "COUNT", "CALLS CUT", "RECOVERY: MEDIAN", "P99", "LONGEST"];
        let kinds = table(header, self.kinds.iter().map(KindSummary::cells));
        let violations = self.violations.len();
        let Self { calls, answered, failed, wrong, faults, leaked_processes, bystander_calls, seconds, seed, .. } =
            self;
        format!(
            "{kinds}\n\n{faults} faults in {seconds:.1} s, with the seed {seed}. Of {calls} calls, \
             {answered} were answered: {failed} with an error and {wrong} wrongly.\n\
             The bystander took {bystander_calls} calls. Processes left: {leaked_processes}. \
             Violations: {violations}."
        )
    }
}

impl KindSummary {
    fn cells(&self) -> [String; 6] {
        [
            self.kind.name().to_owned(),
            self.faults.to_string(),
            self.calls_cut.to_string(),
            format!("{:.1} ms", self.recovery_median_ms),
            format!("{:.1} ms", self.recovery_p99_ms),
            format!("{:.1} ms", self.recovery_max_ms),
        ]
    }
}

/// A nearest-rank percentile, in milliseconds. `sorted_times` must not be empty.
fn percentile_ms(sorted_times: &[Duration], percent: usize) -> f64 {
    let rank = (sorted_times.len() * percent).div_ceil(100);
    sorted_times[rank - 1].as_micros() as f64 / 1000.0
}
