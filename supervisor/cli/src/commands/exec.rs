//! `bulkhead exec`: makes one call on an embedded supervisor, so it needs no daemon.
//!
//! The container is gone when the command ends, so its log is copied to standard error while the call runs.

use super::call;
use super::interrupts::Interrupts;
use super::progress::with_download_bar;
use crate::arguments::{CallArgs, ExecArgs};
use crate::output::{self, CommandResult};
use crate::views;
use bulkhead_api::{Bytes, ContainerSpec, Level, LogLine, LogQuery, Stream};
use bulkhead_supervisor::Supervisor;

pub async fn run(arguments: ExecArgs) -> CommandResult {
    let input = call::read_input(&arguments.call)?;
    let mut spec = arguments.container.into_spec()?;
    // One restart lets an idempotent action be retried. More would make the user wait for a plugin that keeps dying.
    spec.settings.entry("max_restarts".to_owned()).or_insert_with(|| "1".to_owned());

    let mut interrupts = Interrupts::catch()?;
    let search = arguments.search.into_search_with_user_cache();
    let supervisor = Supervisor::builder().search(search).start().await?;
    interrupts.run_until_interrupted(create_and_call(supervisor, spec, &arguments.call, input)).await
}

async fn create_and_call(
    supervisor: Supervisor,
    spec: ContainerSpec,
    arguments: &CallArgs,
    input: Bytes,
) -> CommandResult {
    let container = with_download_bar(&supervisor, supervisor.create(spec)).await?;
    let log = container.logs(LogQuery::default().follow()).await?;

    // Closing the container is what ends the log's stream.
    let call_and_close = async {
        let result = call::send_and_print(&supervisor, &container, arguments, input).await;
        container.close().await?;
        result
    };
    let (result, supervisor_warnings) = tokio::join!(call_and_close, print_plugin_log(log));

    // After a failure, the warnings would only repeat the error.
    if result.is_ok() {
        supervisor_warnings.iter().for_each(print_log_line);
    }
    result
}

/// Prints the lines that the plugin writes. Returns the supervisor's own warnings and errors, such as for a crash in
/// the plugin's stop hook.
async fn print_plugin_log(mut log: Stream<LogLine>) -> Vec<LogLine> {
    let mut supervisor_warnings = Vec::new();
    while let Some(Ok(line)) = log.next().await {
        let is_from_plugin = line.pid.is_some();
        if is_from_plugin {
            print_log_line(&line);
        } else if matches!(line.level, Level::Error | Level::Warn) {
            supervisor_warnings.push(line);
        }
    }
    supervisor_warnings
}

fn print_log_line(line: &LogLine) {
    let text = output::escape_for_terminal(&views::logs::line(line));
    output::write_stderr_line(&text);
}
