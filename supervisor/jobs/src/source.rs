//! Runs a source: splits it into partitions, reads them concurrently, and forwards their records.
//!
//! A finite source's records are forwarded in the order of its partitions, so the result does not
//! depend on the parallelism. An endless source's partitions may never end, so they are all read at
//! once and their records are forwarded as they arrive.

use crate::channels::NodeOutputs;
use crate::check::CheckedNode;
use crate::component_client::ComponentClient;
use crate::errors::{bad_records, unexpected_reply};
use crate::partition_reader::{MAX_ATTEMPTS_WITHOUT_PROGRESS, PartitionEvent, PartitionReader};
use bulkhead_api::{ErrorKind, Result, limits};
use bulkhead_records::wire::{Reply, Request};
use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use serde_json::Value;
use std::time::Duration;
use tokio::task::JoinSet;

/// About how many bytes a partition has, unless the job says otherwise.
const DEFAULT_BUNDLE_SIZE: u64 = 4 << 20;

pub async fn run(
    node: &CheckedNode,
    client: &ComponentClient,
    outputs: &NodeOutputs,
    parallelism: usize,
    bundle_size: Option<u64>,
) -> Result<()> {
    let partitions = split(node, client, bundle_size.unwrap_or(DEFAULT_BUNDLE_SIZE)).await?;
    outputs.with_summary(|summary| summary.partitions = partitions.len() as u64);
    let first_partition = partitions.first().cloned();

    let max_duration = node.options.max_duration_ms.map_or(limits::MAX_DURATION, Duration::from_millis);
    let time_limit = tokio::time::sleep(max_duration);
    let mut reader_tasks = JoinSet::new();
    let events = read_partitions(node, client, partitions, parallelism, &mut reader_tasks);
    forward_events(events.take_until(time_limit), outputs, node.options.max_records).await?;
    reader_tasks.shutdown().await;

    let is_complete = outputs.with_summary(|summary| summary.partitions_done == summary.partitions);
    if !is_complete && !node.options.has_limit() {
        return Err(ErrorKind::Internal.error("a partition's reader ended without a word"));
    }
    if is_complete && let Some(partition) = first_partition {
        verify(node, client, partition).await?;
    }
    Ok(())
}

/// Asks the source for its partitions.
async fn split(node: &CheckedNode, client: &ComponentClient, bundle_size: u64) -> Result<Vec<Value>> {
    let request = Request::Split { configuration: node.options.configuration.clone(), bundle_size };
    match retry_after_crash(node, async || client.request(&request).await).await? {
        Reply::Partitions { partitions, .. } => Ok(partitions),
        _ => Err(unexpected_reply()),
    }
}

/// Lets the source fail the job after everything has been read, for example because its data changed meanwhile.
async fn verify(node: &CheckedNode, client: &ComponentClient, partition: Value) -> Result<()> {
    let request = Request::Verify { configuration: node.options.configuration.clone(), partition };
    retry_after_crash(node, async || client.send(&request, &Vec::new(), None).await?.into_vec().await).await?;
    Ok(())
}

/// Returns the events of all partitions as one stream. The readers are spawned in `tasks` as it is polled.
fn read_partitions<'a>(
    node: &'a CheckedNode,
    client: &'a ComponentClient,
    partitions: Vec<Value>,
    parallelism: usize,
    tasks: &'a mut JoinSet<()>,
) -> BoxStream<'a, Result<PartitionEvent>> {
    let is_endless = node.component.endless;
    let concurrency = if is_endless { partitions.len().max(1) } else { parallelism.min(limits::MAX_STREAMS) };

    let start_reader = move |partition| {
        // Finished tasks stay in the set until they are joined.
        while tasks.try_join_next().is_some() {}
        let (reader, mut events) = PartitionReader::new(node, client, partition);
        tasks.spawn(reader.run());
        std::future::ready(stream::poll_fn(move |context| events.poll_recv(context)))
    };
    // `buffered` takes up to `concurrency` partitions ahead, and taking one is what starts its reader.
    let streams = stream::iter(partitions).map(start_reader).buffered(concurrency);
    if is_endless { streams.flatten_unordered(None).boxed() } else { streams.flatten().boxed() }
}

/// Forwards records and counts the other events, until the stream ends or `max_records` is reached.
async fn forward_events(
    events: impl Stream<Item = Result<PartitionEvent>>,
    outputs: &NodeOutputs,
    max_records: Option<u64>,
) -> Result<()> {
    let mut events = std::pin::pin!(events);
    let mut remaining_records = max_records.unwrap_or(u64::MAX);
    while remaining_records > 0 {
        let Some(event) = events.try_next().await? else { break };
        match event {
            PartitionEvent::Resumed => outputs.with_summary(|summary| summary.resumed += 1),
            PartitionEvent::Done => outputs.with_summary(|summary| summary.partitions_done += 1),
            PartitionEvent::Reply(reply, mut batches, _read_ahead_permit) => {
                for (_, batch) in &mut batches {
                    if batch.len() as u64 > remaining_records {
                        let (head, _excess) = batch.split_at(remaining_records as usize).map_err(bad_records)?;
                        *batch = head;
                    }
                    remaining_records -= batch.len() as u64;
                }
                outputs.forward(reply, batches).await?;
            }
        }
    }
    Ok(())
}

/// Repeats a request whose process crashed, if the source is resumable.
async fn retry_after_crash<T, F: Future<Output = Result<T>>>(node: &CheckedNode, attempt: impl Fn() -> F) -> Result<T> {
    for _ in 1..MAX_ATTEMPTS_WITHOUT_PROGRESS {
        match attempt().await {
            Err(error) if error.kind() == ErrorKind::Crashed && node.component.resumable => {}
            outcome => return outcome,
        }
    }
    attempt().await
}
