//! `bulkhead serve`.

use super::Interrupts;
use crate::arguments::Serve;
use crate::output::{Done, Output};
use bulkhead_supervisor::Supervisor;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::path::PathBuf;
use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

pub async fn run(home: PathBuf, arguments: Serve, output: Output) -> Done {
    let _flush = log_to_stderr();
    let mut interrupts = Interrupts::catch()?;
    // Each process takes four descriptors, and the usual soft limit is 1,024.
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });

    let supervisor = Supervisor::builder().search(arguments.sources.into_search(false)).home(home).start().await?;
    let socket = supervisor.listen()?;
    tracing::info!("listening on {}", socket.display());
    if output.json {
        let about = serde_json::json!({ "socket": socket.to_string_lossy(), "pid": std::process::id() });
        // The daemon serves whether or not anybody reads this.
        let _ = output.show(&about, |_| String::new());
    }

    interrupts.next().await;
    tracing::info!("stopping: calls under way may end; a second signal kills them");
    interrupts
        .guard(async {
            supervisor.close().await;
            Ok(())
        })
        .await
}

/// A reader of standard error that stalls loses lines, and holds up no container. The logs in the
/// home have them all.
fn log_to_stderr() -> WorkerGuard {
    let (writer, flush) = NonBlockingBuilder::default().buffered_lines_limit(4096).finish(std::io::stderr());
    let usual = || {
        Targets::new()
            .with_default(Level::WARN)
            .with_targets([("bulkhead::commands", Level::INFO), ("bulkhead_supervisor", Level::INFO)])
    };
    let quiet_plugins = |filter: Targets| filter.with_target("bulkhead::plugin", None::<Level>);
    let filter = std::env::var("BULKHEAD_LOG")
        .ok()
        .and_then(|filter| filter.parse().ok())
        .unwrap_or_else(|| quiet_plugins(usual()));
    let format = tracing_subscriber::fmt::layer().with_target(false).with_writer(writer);
    tracing_subscriber::registry().with(format).with(filter).init();
    flush
}
