//! `bulkhead run`, `components` and `migrate`.
//!
//! Each uses the daemon's containers, or an embedded supervisor if `--plugin` is given. `bulkhead-jobs` sees only
//! `Operations`, so the commands are the same either way.

use super::connection::{connect, home_or_default};
use super::interrupts::Interrupts;
use super::progress::with_download_bar;
use crate::arguments::{ComponentsArgs, MigrateArgs, PluginArgs, RunArgs};
use crate::output::{self, CommandResult, Output};
use crate::{job_file, views};
use bulkhead_api::{ContainerSpec, ErrorKind, Operations, Result, text};
use bulkhead_jobs::{Node, Offered, Summary};
use bulkhead_supervisor::Supervisor;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::path::PathBuf;
use std::time::Duration;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// The supervisor that provides the components: a daemon or an embedded one.
struct SupervisorHandle {
    operations: Operations,
    /// Keeps an embedded supervisor running.
    _embedded: Option<Supervisor>,
}

impl SupervisorHandle {
    async fn open(home: Option<PathBuf>, plugins: PluginArgs) -> Result<Self> {
        if !plugins.modules.is_empty() {
            return Self::start_embedded(plugins).await;
        }
        if !plugins.search.repositories.is_empty() || !plugins.settings.is_empty() {
            return Err(ErrorKind::Invalid.error("`--repository` and `--set` go with `--plugin`; a daemon has its own"));
        }

        let home = home_or_default(home)?;
        let client = connect(&home).await.map_err(|error| error.remark(", or give the plugins with `--plugin`"))?;
        Ok(Self { operations: Operations::clone(&client), _embedded: None })
    }

    async fn start_embedded(plugins: PluginArgs) -> Result<Self> {
        let search = plugins.search.into_search_with_user_cache();
        let supervisor = Supervisor::builder().search(search).start().await?;
        for module in plugins.modules {
            // A query may take long to return its first row, and a long call delays no other caller here.
            let mut spec = ContainerSpec::new(module).set("call_timeout", "1h");
            for (name, value) in &plugins.settings {
                spec = spec.set(name, value);
            }
            with_download_bar(&supervisor, supervisor.create(spec)).await?;
        }
        Ok(Self { operations: Operations::clone(&supervisor), _embedded: Some(supervisor) })
    }
}

pub async fn run(home: Option<PathBuf>, arguments: RunArgs, output: Output) -> CommandResult {
    let mut job = job_file::read(&arguments.job)?;
    if let Some(parallelism) = arguments.parallelism {
        job = job.parallelism(parallelism);
    }

    let mut interrupts = Interrupts::catch()?;
    let supervisor = tokio::select! {
        result = SupervisorHandle::open(home, arguments.plugins) => result?,
        () = interrupts.next() => return Err(ErrorKind::Cancelled.error("the job was cancelled").into()),
    };

    let run = job.start(&supervisor.operations);
    let bar = new_progress_bar();
    let result = loop {
        tokio::select! {
            result = run.wait() => break result,
            () = interrupts.next() => run.cancel(),
            () = tokio::time::sleep(PROGRESS_INTERVAL) => update_progress_bar(&bar, &run.summary()),
        }
    };
    // Erases the bar before the summary is printed.
    drop(bar);

    match result {
        Ok(summary) => show_summary(&summary, output),
        Err(failure) => {
            // The job's error matters more than a failure to print how far it got.
            let _ = show_summary(&failure.summary, output);
            Err(failure.error.into())
        }
    }
}

fn show_summary(summary: &Summary, output: Output) -> CommandResult {
    if summary.nodes.is_empty() {
        return Ok(());
    }
    output.show(summary, views::jobs::summary)
}

/// The bar hides itself if standard error is not a terminal.
fn new_progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{elapsed_precise} {wide_bar} {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Progress is measured in the sources' partitions, because the number of records is not known beforehand.
fn update_progress_bar(bar: &ProgressBar, summary: &Summary) {
    let sources = || summary.nodes.iter().filter(|node| node.partitions > 0);
    let partitions: u64 = sources().map(|node| node.partitions).sum();
    let partitions_done: u64 = sources().map(|node| node.partitions_done).sum();
    let records_read: u64 = sources().map(|node| node.records_out).sum();

    bar.set_length(partitions.max(1));
    bar.set_position(partitions_done);
    bar.set_message(format!("{records_read} records read"));
}

pub async fn components(home: Option<PathBuf>, arguments: ComponentsArgs, output: Output) -> CommandResult {
    let supervisor = SupervisorHandle::open(home, arguments.plugins).await?;
    let mut families = bulkhead_jobs::families(&supervisor.operations).await?;
    // An embedded supervisor must be gone before printing, which may block or be ended by a signal.
    drop(supervisor);

    if let Some(name) = arguments.name {
        families = select_components(families, &name)?;
    }
    output.show(families.as_slice(), views::components::listing)
}

/// Keeps only the components that match `name`, which is `family` or `family://component`.
fn select_components(mut families: Vec<Offered>, name: &str) -> Result<Vec<Offered>> {
    let (family_name, component_name) = name.split_once("://").unwrap_or((name, ""));
    let known_names = component_names(&families);

    if !component_name.is_empty() {
        for offered in &mut families {
            offered.family.components.retain(|component| component.name == component_name);
        }
    }
    families.retain(|offered| offered.family.name == family_name && !offered.family.components.is_empty());

    if families.is_empty() {
        let hint = text::suggest(name, "components", known_names.iter().map(String::as_str));
        return Err(ErrorKind::NotFound.error(format!("nothing is named `{}`; {hint}", text::brief(family_name))));
    }
    Ok(families)
}

/// Every component, as `family://component`.
fn component_names(families: &[Offered]) -> Vec<String> {
    let mut names = Vec::new();
    for offered in families {
        for component in &offered.family.components {
            names.push(format!("{}://{}", offered.family.name, component.name));
        }
    }
    names
}

pub async fn migrate(home: Option<PathBuf>, arguments: MigrateArgs, output: Output) -> CommandResult {
    let node: Node = arguments.uri.parse()?;
    let supervisor = SupervisorHandle::open(home, arguments.plugins).await?;
    let migrated = node.migrate(&supervisor.operations).await?;
    drop(supervisor);

    let uri = migrated.to_uri().unwrap_or_default();
    if output.json {
        output::write_json(&serde_json::json!({ "uri": uri, "configuration": migrated.configuration() }))
    } else {
        output::write_stdout(&[uri.as_bytes(), b"\n"])
    }
}
