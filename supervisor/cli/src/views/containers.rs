//! Views of containers: their status, their history, and the result of applying a deployment.

use super::format::{NONE, list, table};
use bulkhead_api::{
    ActionInfo, Applied, ArtifactInfo, ContainerStatus, CrashReport, Generation, History, OffshootStatus, Outcome,
    Settings, State, text,
};

/// The width of the column of labels in [`details`].
const LABEL_WIDTH: usize = 14;

/// A short status of a container that has just been created or changed.
pub fn summary(status: &ContainerStatus) -> String {
    let mut summary = format!("{} is {}: generation {}", status.id, status.state, status.generation);
    if !status.pids.is_empty() {
        summary += &format!(", pid {}", list(&status.pids));
    }
    for dependency in &status.dependencies {
        if !dependency.displaced.is_empty() {
            summary += &format!("\n  {} displaced {}", dependency.name, list(&dependency.displaced));
        }
    }
    summary
}

/// The [`summary`] after a change, and whether that made a new generation.
pub fn swap_outcome(before: &ContainerStatus, after: &ContainerStatus) -> String {
    let outcome = if after.generation != before.generation {
        format!("swapped from generation {}", before.generation)
    } else if matches!(before.state, State::Failed | State::Backoff) && after.state == State::Ready {
        "started again, with the same files and settings".to_owned()
    } else {
        "not swapped: its files and settings are the same as before".to_owned()
    };
    format!("{}\n  {outcome}", summary(after))
}

/// The table of `bulkhead list`.
pub fn overview(containers: &[ContainerStatus]) -> String {
    if containers.is_empty() {
        return "There are no containers. `bulkhead create MODULE` makes one.".to_owned();
    }
    let row = |status: &ContainerStatus| {
        [
            status.id.clone(),
            status.state.to_string(),
            status.generation.to_string(),
            list(&status.pids),
            status.restarts.to_string(),
            status.dependencies.len().to_string(),
            status.module.name.clone(),
        ]
    };
    table(["ID", "STATE", "GENERATION", "PIDS", "RESTARTS", "DEPS", "MODULE"], containers.iter().map(row))
}

/// The labelled fields of `bulkhead inspect`.
pub fn details(status: &ContainerStatus) -> String {
    let mut lines = vec![field("id", &status.id), field("state", status.state.as_str())];
    if let Some(error) = &status.error {
        lines.push(field("error", error));
    }
    lines.push(field("generation", &status.generation.to_string()));
    lines.push(field("pids", &list(&status.pids)));
    if !status.draining.is_empty() {
        lines.push(field("draining", &list(&status.draining)));
    }
    lines.push(field("restarts", &status.restarts.to_string()));
    lines.push(field("calls", &format!("{} in flight", status.calls_in_flight)));
    lines.push(field("module", &status.module.name));
    lines.push(field("dependencies", &artifact_names(&status.dependencies).replace(", ", "\n")));
    lines.push(field("system", &file_names(&status.system_libraries)));
    if !status.offshoots.is_empty() {
        let offshoots: Vec<_> = status.offshoots.iter().map(offshoot).collect();
        lines.push(field("offshoots", &offshoots.join("\n")));
    }
    lines.push(field("actions", &list(status.actions.iter().map(action))));
    lines.push(field("settings", &non_default_settings(status)));
    lines.push(field("env", &list(&status.env)));
    if let Some(report) = &status.last_crash {
        lines.push(field("last crash", &crash(report)));
    }
    lines.join("\n")
}

/// A label and its value. Further lines of the value are aligned with its first.
fn field(label: &str, value: &str) -> String {
    let indented_newline = format!("\n{:LABEL_WIDTH$}", "");
    format!("{label:LABEL_WIDTH$}{}", value.replace('\n', &indented_newline))
}

fn artifact_names(artifacts: &[ArtifactInfo]) -> String {
    list(artifacts.iter().map(|artifact| &artifact.name))
}

fn file_names(paths: &[String]) -> String {
    list(paths.iter().map(|path| path.rsplit('/').next().unwrap_or(path)))
}

fn non_default_settings(status: &ContainerStatus) -> String {
    let defaults = Settings::default().to_map();
    let changed = status.settings.iter().filter(|(name, value)| defaults.get(*name) != Some(value));
    list(changed.map(|(name, value)| format!("{name}={value}")))
}

fn offshoot(status: &OffshootStatus) -> String {
    let mut line = format!("{}, pid {}", status.state, list(&status.pids));
    if let Some(purpose) = &status.purpose {
        line += &format!(", for {purpose}");
    }
    if !status.dependencies.is_empty() {
        line += &format!(", with {}", list(&status.dependencies));
    }
    line
}

fn action(action: &ActionInfo) -> String {
    if action.streaming { format!("{} (stream)", action.name) } else { action.name.clone() }
}

fn crash(report: &CrashReport) -> String {
    let time = text::time(report.time);
    let mut lines = vec![
        format!("{time}: pid {} of generation {} {}", report.pid, report.generation, report.summary),
        format!("calls in flight: {}", list(&report.calls)),
    ];
    for message in &report.log {
        lines.extend(message.lines().map(|line| format!("| {line}")));
    }
    lines.join("\n")
}

/// A table of generations, followed by a paragraph for each crash.
pub fn history(history: &History) -> String {
    let row = |generation: &Generation| {
        [
            generation.number.to_string(),
            generation.time.map_or_else(|| NONE.to_owned(), text::time),
            generation.module.name.clone(),
            artifact_names(&generation.dependencies),
            list(generation.settings.iter().map(|(name, value)| format!("{name}={value}"))),
        ]
    };
    let header = ["GENERATION", "SINCE", "MODULE", "DEPENDENCIES", "SETTINGS"];
    let mut paragraphs = vec![table(header, history.generations.iter().map(row))];
    paragraphs.extend(history.crashes.iter().map(crash));
    paragraphs.join("\n\n")
}

/// The table of `bulkhead apply`.
pub fn applied(results: &[Applied], dry_run: bool) -> String {
    if results.is_empty() {
        return "It declares no containers.".to_owned();
    }
    let row = |applied: &Applied| {
        let note = match applied.outcome {
            Outcome::Undeclared => "left as it is; `--prune` closes it".to_owned(),
            _ => applied.error.as_ref().map(ToString::to_string).unwrap_or_default(),
        };
        [applied.id.clone(), applied.outcome.to_string(), note]
    };
    let outcome_heading = if dry_run { "WOULD BE" } else { "OUTCOME" };
    table(["ID", outcome_heading, ""], results.iter().map(row))
}
