//! `bulkhead exec`: one call on a supervisor of its own.

use super::{Interrupts, call};
use crate::arguments::Exec;
use crate::output::{self, Done};
use crate::views;
use bulkhead_api::{LogLine, LogQuery, Stream};

pub async fn run(arguments: Exec) -> Done {
    let input = call::input(&arguments.call)?;
    let mut spec = arguments.container.into_spec()?;
    // An idempotent action gets its second try, and a plugin that keeps dying is not waited for.
    spec.settings.entry("max_restarts".to_owned()).or_insert_with(|| "1".to_owned());
    let mut interrupts = Interrupts::catch()?;
    let supervisor = arguments.sources.into_builder().start().await?;
    let work = async move {
        let container = supervisor.create(spec).await?;
        let log = container.logs(LogQuery::default().follow()).await?;
        let call = async {
            let outcome = call::send(&container, &arguments.call, input).await;
            container.close().await?;
            outcome
        };
        tokio::join!(call, show_log(log)).0
    };
    interrupts.guard(work).await
}

/// The plugin's own lines. What the supervisor has to say is in the error.
async fn show_log(mut log: Stream<LogLine>) {
    while let Some(Ok(line)) = log.next().await {
        if line.pid.is_some() {
            output::remark(&output::harmless(&views::log_line(&line)));
        }
    }
}
