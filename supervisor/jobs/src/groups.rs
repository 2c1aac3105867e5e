//! Collects a node's incoming records into groups.
//!
//! A group is what a processor or a sink receives in one call. Its size is the node's maximum batch
//! size, whatever the sizes of the batches that arrive.

use crate::channels::NodeInputs;
use crate::errors::bad_records;
use bulkhead_api::Result;
use bulkhead_records::Batch;
use bulkhead_records::wire::Branches;
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::time::Instant;

/// A group of large records ends early at this size, to stay well under the limit on a payload.
pub const MAX_GROUP_BYTES: usize = 8 << 20;

/// In a job with an endless source, no record waits longer than this for its group to fill.
const MAX_GROUP_DELAY: Duration = Duration::from_secs(1);

/// The records of one call to a processor or a sink.
#[derive(Default)]
pub struct Group {
    /// Each step says how many records the component takes together from the front of each input.
    pub steps: Vec<BTreeMap<String, usize>>,
    pub batches: Branches,
}

impl Group {
    pub fn rows(&self) -> usize {
        self.batches.iter().map(|(_, batch)| batch.len()).sum()
    }
}

/// A group that is still being filled.
#[derive(Default)]
struct PartialGroup {
    group: Group,
    rows: usize,
    bytes: usize,
    /// When the first record will have waited for [`MAX_GROUP_DELAY`].
    deadline: Option<Instant>,
}

impl PartialGroup {
    /// Adds as much of a batch as fits, and returns the remainder.
    fn add(&mut self, input: String, mut batch: Batch, max_rows: usize) -> Result<Option<(String, Batch)>> {
        let mut remainder = None;
        if self.rows + batch.len() > max_rows {
            let (head, tail) = batch.split_at(max_rows - self.rows).map_err(bad_records)?;
            batch = head;
            remainder = Some((input.clone(), tail));
        }

        let batch = batch.into_encoded().map_err(bad_records)?;
        self.rows += batch.len();
        self.bytes += batch.to_ipc().map_err(bad_records)?.len();
        self.deadline.get_or_insert_with(|| Instant::now() + MAX_GROUP_DELAY);
        self.group.steps.push(BTreeMap::from([(input.clone(), batch.len())]));
        self.group.batches.push((input, batch));
        Ok(remainder)
    }
}

/// Groups the records of a node that has one input, until that input ends.
///
/// With `flush_on_delay`, a group that is not full is sent after [`MAX_GROUP_DELAY`]. An empty batch is
/// passed on only if no record arrives at all, so that the component still learns the columns.
pub async fn group_records(
    mut inputs: NodeInputs,
    max_rows: usize,
    flush_on_delay: bool,
    groups: mpsc::Sender<Group>,
) -> Result<()> {
    let mut partial = PartialGroup::default();
    let mut remainder = None;
    let mut last_empty_batch = None;
    let mut has_records = false;

    loop {
        let deadline = if flush_on_delay { partial.deadline } else { None };
        let is_full = partial.rows >= max_rows || partial.bytes >= MAX_GROUP_BYTES;
        if is_full || deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            let group = std::mem::take(&mut partial).group;
            let _ = groups.send(group).await;
            continue;
        }

        let next = match (remainder.take(), deadline) {
            (Some(remainder), _) => Some(remainder),
            (None, None) => inputs.next().await,
            (None, Some(deadline)) => match tokio::time::timeout_at(deadline, inputs.next()).await {
                Ok(next) => next,
                Err(_elapsed) => continue,
            },
        };
        let Some((input, batch)) = next else { break };

        if batch.is_empty() {
            last_empty_batch = Some((input, batch));
        } else {
            remainder = partial.add(input, batch, max_rows)?;
            has_records = true;
        }
    }

    if !has_records && let Some((input, batch)) = last_empty_batch {
        partial.add(input, batch, max_rows)?;
    }
    if !partial.group.steps.is_empty() {
        let _ = groups.send(partial.group).await;
    }
    Ok(())
}
