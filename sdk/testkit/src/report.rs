//! Collects a container's log and crashes, to print in the output of its test.
//!
//! The log is followed from the start and not read at the end, because closing a container deletes its log and a test
//! may close the container itself.

use bulkhead_api::{Container, ErrorKind, EventKind, LogLine, LogQuery, Operations, Result, Stream};
use std::collections::VecDeque;
use tokio::task::JoinHandle;

const MAX_LINES: usize = 200;
const MAX_CRASHES: usize = 5;

/// A container whose log is being followed.
pub struct WatchedContainer {
    pub container: Container,
    /// Finishes when the container is closed.
    log_tail: JoinHandle<VecDeque<String>>,
}

impl WatchedContainer {
    pub async fn new(container: Container) -> Result<Self> {
        let log = container.logs(LogQuery::default().follow()).await?;
        let log_tail = tokio::spawn(read_tail(log));
        Ok(Self { container, log_tail })
    }

    /// Closes the container and returns its report: the end of its log, including what its stop hooks wrote, and its
    /// latest crashes, including those of its offshoots.
    pub async fn close(self, operations: &Operations) -> String {
        // `NotFound` means that the test has closed it. After any other error the log would never end.
        if let Err(error) = self.container.close().await
            && error.kind() != ErrorKind::NotFound
        {
            return format!("it could not be closed: {error}");
        }
        let mut lines = Vec::from(self.log_tail.await.unwrap_or_default());

        let mut crashes = operations.events().await.unwrap_or_default();
        crashes.retain(|event| event.kind == EventKind::Crashed && event.container == self.container.id());
        let first_shown = crashes.len().saturating_sub(MAX_CRASHES);
        for crash in &crashes[first_shown..] {
            lines.push(format!("crash report: {}", crash.message));
        }
        lines.join("\n")
    }
}

/// Reads a log to its end, and returns the last lines.
async fn read_tail(mut log: Stream<LogLine>) -> VecDeque<String> {
    let mut lines = VecDeque::new();
    while let Some(line) = log.next().await {
        let text = match line {
            Ok(line) => format!("{:5} {}", line.level, line.message),
            Err(error) => error.to_string(),
        };
        lines.push_back(text);
        if lines.len() > MAX_LINES {
            lines.pop_front();
        }
    }
    lines
}
