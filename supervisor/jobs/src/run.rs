//! Starts a job, and gives the caller a handle to it.
//!
//! The job runs in a task of its own. It makes progress whether or not the caller waits, and it still
//! closes its processes after the handle is dropped.

use crate::execution::execute;
use crate::job::Job;
use crate::summary::{NodeSummary, Summary};
use bulkhead_api::{Error, ErrorKind, Operations, Result};
use parking_lot::Mutex;
use std::sync::Arc;
use tokio::sync::watch;

/// A job that has been started. Dropping it cancels the job.
#[must_use]
pub struct Run {
    summary: Arc<Mutex<Summary>>,
    cancel: watch::Sender<bool>,
    /// `None` until the job has ended.
    outcome: watch::Receiver<Option<Result<()>>>,
}

/// Why a job failed, and what it had done by then.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct JobError {
    /// The cause. Its message ends with what each sink has committed.
    pub error: Error,
    /// What the job had done when it failed.
    pub summary: Summary,
}

impl std::fmt::Display for JobError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.error.fmt(f)
    }
}

impl std::error::Error for JobError {}

impl Job {
    /// Starts the job on the current Tokio runtime.
    pub fn start(mut self, supervisor: &Operations) -> Run {
        self.folder = Some(bulkhead_api::places::base_folder(self.folder.as_deref()));
        let summary = Arc::<Mutex<Summary>>::default();
        let (cancel_sender, cancel_receiver) = watch::channel(false);
        let (outcome_sender, outcome_receiver) = watch::channel(None);
        let run = Run { summary: summary.clone(), cancel: cancel_sender, outcome: outcome_receiver };

        let supervisor = supervisor.clone();
        tokio::spawn(async move {
            let outcome = execute(&self, &supervisor, &summary, wait_for_cancel(cancel_receiver)).await;
            outcome_sender.send_replace(Some(outcome));
        });
        run
    }
}

/// Completes when the [`Run`] is cancelled or dropped.
async fn wait_for_cancel(mut cancel: watch::Receiver<bool>) -> Error {
    let _ = cancel.wait_for(|is_cancelled| *is_cancelled).await;
    ErrorKind::Cancelled.error("the job was cancelled")
}

impl Run {
    /// Returns what the job has done so far.
    pub fn summary(&self) -> Summary {
        self.summary.lock().clone()
    }

    /// Makes the job end with an error of the kind `cancelled`. What sinks have committed stays.
    pub fn cancel(&self) {
        self.cancel.send_replace(true);
    }

    /// Waits until the job has ended and its processes are gone.
    pub async fn wait(&self) -> Result<Summary, JobError> {
        let mut receiver = self.outcome.clone();
        let reported = receiver.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
        let outcome = reported.unwrap_or_else(|| Err(ErrorKind::Internal.error("the job's task ended without a word")));

        let summary = self.summary();
        match outcome {
            Ok(()) => Ok(summary),
            Err(error) => {
                let commits: String = summary.nodes.iter().filter_map(describe_commits).collect();
                Err(JobError { error: error.remark(commits), summary })
            }
        }
    }
}

/// Returns a sink's line for an error message, or `None` for any other node.
fn describe_commits(node: &NodeSummary) -> Option<String> {
    let committed = node.committed?;
    let uncertain = if node.uncertain > 0 { format!(", and perhaps {} more", node.uncertain) } else { String::new() };
    Some(format!("\nNode `{}` ({}) committed {committed} records{uncertain}.", node.id, node.component))
}
