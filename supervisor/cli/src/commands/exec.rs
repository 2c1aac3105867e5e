//! `bulkhead exec`: one call on a supervisor of its own.

use super::{Interrupts, call, progress};
use crate::arguments::Exec;
use crate::output::{self, Done};
use crate::views;
use bulkhead_api::{Level, LogLine, LogQuery, Stream};
use bulkhead_supervisor::Supervisor;

pub async fn run(arguments: Exec) -> Done {
    let input = call::input(&arguments.call)?;
    let mut spec = arguments.container.into_spec()?;
    // An idempotent action gets its second try, and a plugin that keeps dying is not waited for.
    spec.settings.entry("max_restarts".to_owned()).or_insert_with(|| "1".to_owned());
    let mut interrupts = Interrupts::catch()?;
    let supervisor = Supervisor::builder().search(arguments.sources.into_search(true)).start().await?;
    let work = async move {
        let container = progress::during(&supervisor, supervisor.create(spec)).await?;
        let log = container.logs(LogQuery::default().follow()).await?;
        let call = async {
            let outcome = call::send(&supervisor, &container, &arguments.call, input).await;
            container.close().await?;
            outcome
        };
        let (outcome, faults) = tokio::join!(call, show_log(log));
        // After a failure, the error says the same.
        faults.iter().filter(|_| outcome.is_ok()).for_each(show);
        outcome
    };
    interrupts.guard(work).await
}

/// Shows the plugin's own lines, and returns the faults that the supervisor noted, as in a stop hook.
async fn show_log(mut log: Stream<LogLine>) -> Vec<LogLine> {
    let mut faults = Vec::new();
    while let Some(Ok(line)) = log.next().await {
        match (line.pid, line.level) {
            (Some(_), _) => show(&line),
            (None, Level::Error | Level::Warn) => faults.push(line),
            (None, _) => {}
        }
    }
    faults
}

fn show(line: &LogLine) {
    output::remark(&output::harmless(&views::log_line(line)));
}
