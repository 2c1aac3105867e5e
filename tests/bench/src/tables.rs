//! Prints the medians as Markdown tables.
//!
//! Targets are mostly ratios between two figures of one run, because absolute times depend on the machine.

use crate::figures::Figure;
use crate::socket;
use Target::{AtLeast, AtMost, None as NoTarget};

const GO_PLUGIN_SUBJECTS: [&str; 2] = ["go-plugin-grpc", "go-plugin-netrpc"];
const BULKHEAD_SUBJECTS: [&str; 3] = ["bulkhead-embedded", "bulkhead-nonblocking", "bulkhead-daemon"];

#[derive(Clone, Copy)]
enum Target {
    AtMost(f64),
    AtLeast(f64),
    None,
}

/// The cases of the first table, with a target for each of [`BULKHEAD_SUBJECTS`]. A target is a ratio to the better
/// of go-plugin's two protocols.
const COMPARED_CASES: [(&str, [Target; 3]); 10] = [
    ("call_64B_p50", [AtMost(0.55), AtMost(0.3), AtMost(1.0)]),
    ("call_64B_p99", [AtMost(0.7), NoTarget, NoTarget]),
    ("calls_64_callers", [AtLeast(8.0), NoTarget, AtLeast(4.0)]),
    ("call_1MiB_p50", [AtMost(0.8), NoTarget, NoTarget]),
    ("start_to_first_reply_p50", [AtMost(0.6), NoTarget, NoTarget]),
    ("first_start_to_reply_p50", [NoTarget; 3]),
    ("idle_rss", [AtMost(0.6), NoTarget, NoTarget]),
    ("idle_private_dirty", [NoTarget; 3]),
    ("keeper_idle_rss", [NoTarget; 3]),
    ("keeper_idle_private_dirty", [NoTarget; 3]),
];

impl Target {
    /// A remark to append to a value that misses the target, or nothing if it meets it.
    fn verdict(self, value: f64) -> String {
        match self {
            AtMost(most) if value > most => format!(", MISSES {most}"),
            AtLeast(least) if value < least => format!(", MISSES {least:.2}"),
            _ => String::new(),
        }
    }
}

/// The value and its unit, with two decimals below 10, one below 100, and otherwise none.
fn format_value(figure: &Figure) -> String {
    let digits = [100.0, 10.0].iter().filter(|bound| figure.value < **bound).count();
    format!("{:.digits$} {}", figure.value, figure.unit).replace(" 1/s", "/s")
}

/// The value, its ratio to a baseline, and whether that ratio misses the target.
fn format_with_ratio(figure: &Figure, baseline: f64, target: Target) -> String {
    let ratio = figure.value / baseline;
    format!("{} ({ratio:.2}×{})", format_value(figure), target.verdict(ratio))
}

fn find<'a>(medians: &'a [Figure], subject: &str, case: &str) -> Option<&'a Figure> {
    medians.iter().find(|figure| figure.subject == subject && figure.case == case)
}

/// Whether the figure is of one of the five compared subjects, and of a case that go-plugin has too.
pub fn is_compared(medians: &[Figure], figure: &Figure) -> bool {
    let is_go_plugin_case = find(medians, GO_PLUGIN_SUBJECTS[0], &figure.case).is_some();
    is_go_plugin_case && GO_PLUGIN_SUBJECTS.iter().chain(&BULKHEAD_SUBJECTS).any(|subject| *subject == figure.subject)
}

pub fn print(medians: &[Figure]) {
    print_table(comparison_rows(medians));
    print_table(remaining_rows(medians));
}

/// The first table: a row for each compared case, and a column for each subject.
fn comparison_rows(medians: &[Figure]) -> Vec<Vec<String>> {
    let header = [&["Case"][..], &GO_PLUGIN_SUBJECTS, &BULKHEAD_SUBJECTS, &[socket::SUBJECT]].concat();
    let mut rows = vec![header.into_iter().map(str::to_owned).collect()];

    for (case, targets) in COMPARED_CASES {
        let better = if case == "calls_64_callers" { f64::max } else { f64::min };
        let go_plugin_figures = GO_PLUGIN_SUBJECTS.iter().filter_map(|subject| find(medians, subject, case));
        let go_plugin_best = go_plugin_figures.map(|figure| figure.value).reduce(better);
        let plain_cell = |subject: &str| find(medians, subject, case).map(format_value).unwrap_or_default();

        let mut row = vec![case.to_owned()];
        row.extend(GO_PLUGIN_SUBJECTS.map(plain_cell));
        for (subject, target) in BULKHEAD_SUBJECTS.into_iter().zip(targets) {
            let cell = match (find(medians, subject, case), go_plugin_best) {
                (Some(figure), Some(best)) => format_with_ratio(figure, best, target),
                _ => plain_cell(subject),
            };
            row.push(cell);
        }
        row.push(plain_cell(socket::SUBJECT));
        rows.push(row);
    }
    rows
}

/// The second table: a row for each figure that the first does not show.
fn remaining_rows(medians: &[Figure]) -> Vec<Vec<String>> {
    let mut rows = vec![["Subject", "Case", "Median", "Against"].map(str::to_owned).to_vec()];
    for figure in medians.iter().filter(|figure| !is_in_comparison(figure)) {
        let baseline =
            baseline_of(figure).and_then(|(subject, case, target)| Some((find(medians, subject, case)?, target)));
        let (median, against) = match baseline {
            Some((baseline, target)) => {
                (format_with_ratio(figure, baseline.value, target), format!("{} {}", baseline.subject, baseline.case))
            }
            None => (format_value(figure) + &absolute_target(&figure.case).verdict(figure.value), String::new()),
        };
        rows.push(vec![figure.subject.clone(), figure.case.clone(), median, against]);
    }
    rows
}

/// Whether the first table shows the figure. Subjects such as `100-containers` share a case with that table, but
/// have no column in it.
fn is_in_comparison(figure: &Figure) -> bool {
    COMPARED_CASES.iter().any(|(case, _)| *case == figure.case) && !figure.subject.starts_with(char::is_numeric)
}

/// The target for the value itself, for a case that has no baseline.
fn absolute_target(case: &str) -> Target {
    match case {
        "idle_cpu" => AtMost(2.0),
        "swaps" => AtLeast(9.5),
        _ => NoTarget,
    }
}

/// The subject and the case that a figure of the second table is divided by, and the target for that ratio.
fn baseline_of(Figure { subject, case, .. }: &Figure) -> Option<(&str, &str, Target)> {
    // Latency should not grow at all. The margin allows for noise.
    let growth = AtMost(if case == "call_64B_p50" { 1.25 } else { 1.5 });
    Some(match (subject.as_str(), case.as_str()) {
        (_, "kill_to_reply_p50") => (subject, "cold_start_p50", AtMost(3.0)),
        (_, "swapping_call_p99") => (subject, "steady_call_p99", AtMost(3.0)),
        (_, "bandwidth") if subject != socket::SUBJECT => (socket::SUBJECT, case, AtLeast(1.0 / 3.0)),
        ("1000-containers", _) => ("100-containers", case, growth),
        ("100-dependencies", _) => ("10-dependencies", case, growth),
        _ => return None,
    })
}

/// Prints a Markdown table whose first row is the header. Rows that have no figure are left out.
fn print_table(mut rows: Vec<Vec<String>>) {
    rows.retain(|row| row[1..].iter().any(|cell| !cell.is_empty()));
    if rows.len() < 2 {
        return;
    }

    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or_default();
    let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
    rows.insert(1, widths.iter().map(|width| "-".repeat(*width)).collect());

    for row in &rows {
        let cells: Vec<_> = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        println!("| {} |", cells.join(" | "));
    }
    println!();
}
