//! Runs a processor or a sink: opens one session of the component, makes one call for each group of
//! records, and finishes the session.
//!
//! The session's state lives in the component's process. So, unlike a source, such a node cannot
//! resume after a crash.

use crate::channels::{NodeInputs, NodeOutputs};
use crate::check::CheckedNode;
use crate::component_client::ComponentClient;
use crate::errors::unexpected_reply;
use crate::groups::{Group, group_records};
use crate::join::join;
use crate::summary::NodeSummary;
use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_records::Commit;
use bulkhead_records::wire::{Branches, Reply, Request};
use tokio::sync::{Barrier, RwLock, mpsc};

/// The state through which the nodes of one job coordinate.
pub struct JobSync {
    /// No sink finishes before every sink has taken all its records.
    sinks_ready: Barrier,
    /// A sink holds this for reading while it commits.
    commit_lock: RwLock<()>,
    has_endless_source: bool,
}

impl JobSync {
    pub fn new(nodes: &[CheckedNode]) -> Self {
        let sink_count = nodes.iter().filter(|node| node.is_sink()).count();
        Self {
            sinks_ready: Barrier::new(sink_count),
            commit_lock: RwLock::new(()),
            has_endless_source: nodes.iter().any(|node| node.component.endless),
        }
    }

    /// Waits for the commits that are in progress. The lock is fair, so no new commit begins during the wait.
    pub async fn wait_for_commits(&self) {
        let _no_commits = self.commit_lock.write().await;
    }
}

pub async fn run(
    node: &CheckedNode,
    client: &ComponentClient,
    inputs: NodeInputs,
    outputs: &NodeOutputs,
    sync: &JobSync,
) -> Result<()> {
    let open = Request::Open { configuration: node.options.configuration.clone() };
    let Reply::Opened { session } = client.request(&open).await? else { return Err(unexpected_reply()) };
    let caller = SessionCaller { client, outputs, sync };
    let commits_each_group = node.is_sink() && node.component.commit == Commit::EachGroup;
    let commits_at_finish = node.is_sink() && node.component.commit == Commit::AtFinish;

    // The next group is built while the component works on the current one.
    let (group_sender, mut groups) = mpsc::channel(1);
    let build_groups = async {
        let max_rows = node.options.max_batch_size;
        if node.is_join() {
            join(inputs, node.node.keys.clone(), max_rows, group_sender).await
        } else {
            group_records(inputs, max_rows, sync.has_endless_source, group_sender).await
        }
    };
    let process_groups = async {
        while let Some(group) = groups.recv().await {
            let rows = group.rows() as u64;
            let Group { steps, batches } = group;
            caller.call(&Request::Group { session, steps }, &batches, commits_each_group.then_some(rows)).await?;
            outputs.with_summary(|summary| summary.records_in += rows);
        }
        Ok(())
    };
    tokio::try_join!(build_groups, process_groups)?;

    if node.is_sink() {
        sync.sinks_ready.wait().await;
    }
    let all_rows = outputs.with_summary(|summary| summary.records_in);
    caller.call(&Request::Finish { session }, &Vec::new(), commits_at_finish.then_some(all_rows)).await
}

/// Makes the calls of an open session, and keeps count of what they commit.
struct SessionCaller<'a> {
    client: &'a ComponentClient,
    outputs: &'a NodeOutputs,
    sync: &'a JobSync,
}

impl SessionCaller<'_> {
    /// `rows_to_commit` is the number of records that the call commits, if it commits at all.
    async fn call(&self, request: &Request, batches: &Branches, rows_to_commit: Option<u64>) -> Result<()> {
        let _commit_guard = if rows_to_commit.is_some() { Some(self.sync.commit_lock.read().await) } else { None };

        // This is set first because the job may end, and drop this future, during the call.
        self.outputs.with_summary(|summary| summary.uncertain = rows_to_commit.unwrap_or(0));
        let outcome = self.forward_replies(request, batches).await;
        let error_kind = outcome.as_ref().err().map(Error::kind);
        self.outputs.with_summary(|summary| settle_commit(summary, error_kind));

        // If the process died between two calls, its replacement does not know the session and answers
        // "not found". The crash is the real cause.
        if error_kind == Some(ErrorKind::NotFound)
            && let Some(crash) = self.client.container.inspect().await?.last_crash
        {
            let message = format!("its process (pid {}) {}", crash.pid, crash.summary);
            return Err(ErrorKind::Crashed.error(message).with_crash(crash));
        }
        outcome
    }

    async fn forward_replies(&self, request: &Request, batches: &Branches) -> Result<()> {
        let mut replies = self.client.send(request, batches, None).await?;
        while let Some((reply, batches)) = replies.next().await.transpose()? {
            self.outputs.forward(reply, batches).await?;
        }
        Ok(())
    }
}

/// Decides, from how a call ended, what became of the records that it was to commit.
fn settle_commit(summary: &mut NodeSummary, error_kind: Option<ErrorKind>) {
    match error_kind {
        None => {
            if let Some(committed) = &mut summary.committed {
                *committed += summary.uncertain;
                summary.uncertain = 0;
            }
        }
        // The sink refused the records.
        Some(ErrorKind::Invalid | ErrorKind::NotFound | ErrorKind::TooLarge) => summary.uncertain = 0,
        // Any other failure may have come after the commit, so the records stay uncertain.
        Some(_) => {}
    }
}
