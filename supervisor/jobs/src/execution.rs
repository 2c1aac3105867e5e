//! Executes a job: checks it, starts a process for each node, and runs all nodes until they finish,
//! one fails, or the job is cancelled.
//!
//! Each node's process is an offshoot: an extra process of the node's container that serves this node
//! alone. A component that crashes therefore disturbs neither the other nodes nor the container's callers.

use crate::channels::{self, NodeInputs, NodeOutputs};
use crate::check::{CheckedNode, check_job};
use crate::component_client::ComponentClient;
use crate::job::Job;
use crate::processor::{self, JobSync};
use crate::source;
use crate::summary::{NodeSummary, Summary};
use bulkhead_api::{Container, Error, Offshoot, OffshootSpec, Operations, Result};
use bulkhead_records::ComponentKind;
use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;

/// How long a job that ends early waits for the commits that are in progress.
const COMMIT_GRACE_PERIOD: Duration = Duration::from_secs(5);

const MIN_DEFAULT_PARALLELISM: usize = 2;
const MAX_DEFAULT_PARALLELISM: usize = 8;

/// Executes a job and closes its processes, whatever the outcome. If `cancelled` completes first, the
/// job fails with its error.
pub async fn execute(
    job: &Job,
    supervisor: &Operations,
    summary: &Arc<Mutex<Summary>>,
    cancelled: impl Future<Output = Error>,
) -> Result<()> {
    let mut cancelled = std::pin::pin!(cancelled);
    let mut offshoots = Vec::new();
    let prepared = tokio::select! {
        nodes = prepare(job, supervisor, &mut offshoots) => nodes,
        error = &mut cancelled => Err(error),
    };
    let outcome = match prepared {
        Ok(nodes) => run_nodes(job, &nodes, &offshoots, summary, cancelled).await,
        Err(error) => Err(error),
    };

    // A component that is still open runs its close hook as its process stops.
    join_all(offshoots.into_iter().map(Offshoot::close)).await;
    outcome
}

/// Checks the job and starts one offshoot for each node, in the order of the nodes. If one fails to
/// start, the others are still added to `offshoots`, for the caller to close.
async fn prepare(job: &Job, supervisor: &Operations, offshoots: &mut Vec<Offshoot>) -> Result<Vec<CheckedNode>> {
    let nodes = check_job(job, supervisor).await?;
    let outcomes = join_all(nodes.iter().map(|node| start_offshoot(job, node))).await;
    let first_error = outcomes.iter().find_map(|outcome| outcome.as_ref().err().cloned());
    offshoots.extend(outcomes.into_iter().flatten());
    match first_error {
        Some(error) => Err(error),
        None => Ok(nodes),
    }
}

async fn start_offshoot(job: &Job, node: &CheckedNode) -> Result<Offshoot> {
    let mut spec = OffshootSpec::new(format!("node `{}` ({}) of a job", node.id, node.node));
    spec.configuration = node.options.configuration.to_string().into();
    spec.folder = job.folder.clone();
    node.container.offshoot(spec).await.map_err(|error| node.annotate(error))
}

/// Runs all nodes concurrently within this task, so that returning stops every one of them.
async fn run_nodes(
    job: &Job,
    nodes: &[CheckedNode],
    offshoots: &[Offshoot],
    summary: &Arc<Mutex<Summary>>,
    mut cancelled: impl Future<Output = Error> + Unpin,
) -> Result<()> {
    summary.lock().nodes = nodes.iter().map(initial_summary).collect();
    let sync = JobSync::new(nodes);
    let parallelism = job.parallelism.unwrap_or_else(default_parallelism);
    let runner = NodeRunner { sync: &sync, parallelism, bundle_size: job.bundle_size };

    let mut running = FuturesUnordered::new();
    for (index, (inputs, outputs)) in channels::connect(nodes, &job.edges, summary).into_iter().enumerate() {
        running.push(runner.run(&nodes[index], &offshoots[index], inputs, outputs));
    }
    let error = loop {
        tokio::select! {
            biased;
            finished = running.next() => match finished {
                None => return Ok(()),
                Some(Ok(())) => {}
                Some(Err(error)) => break error,
            },
            error = &mut cancelled => break error,
        }
    };

    // Keep polling the nodes until their commits in progress have ended, so that the summary can say what
    // was committed. The wait is polled first, because that is what keeps a new commit from beginning.
    tokio::select! {
        biased;
        _ = tokio::time::timeout(COMMIT_GRACE_PERIOD, sync.wait_for_commits()) => {}
        _ = running.count() => {}
    }
    Err(error)
}

/// What all nodes of a job need in order to run.
struct NodeRunner<'a> {
    sync: &'a JobSync,
    parallelism: usize,
    bundle_size: Option<u64>,
}

impl NodeRunner<'_> {
    async fn run(
        &self,
        node: &CheckedNode,
        offshoot: &Offshoot,
        inputs: NodeInputs,
        outputs: NodeOutputs,
    ) -> Result<()> {
        let client = ComponentClient::new(Container::clone(offshoot), &node.node);
        let outcome = match node.component.kind {
            ComponentKind::Source => source::run(node, &client, &outputs, self.parallelism, self.bundle_size).await,
            _ => processor::run(node, &client, inputs, &outputs, self.sync).await,
        };
        outcome.map_err(|error| node.annotate(error))?;
        outputs.finish().await;
        Ok(())
    }
}

fn default_parallelism() -> usize {
    let cores = std::thread::available_parallelism().map_or(MIN_DEFAULT_PARALLELISM, usize::from);
    cores.clamp(MIN_DEFAULT_PARALLELISM, MAX_DEFAULT_PARALLELISM)
}

fn initial_summary(node: &CheckedNode) -> NodeSummary {
    NodeSummary {
        id: node.id.clone(),
        component: node.node.to_string(),
        outputs: node.component.outputs.iter().map(|output| (output.clone(), 0)).collect(),
        committed: node.is_sink().then_some(0),
        ..NodeSummary::default()
    }
}
