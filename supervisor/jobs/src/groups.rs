//! Cuts a node's records into groups.

use crate::bad_records;
use crate::flow::Inlet;
use bulkhead_api::Result;
use bulkhead_records::wire::Branches;
use std::collections::BTreeMap;
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::time::Instant;

/// A group of large records is cut short, to stay well under the limit on a payload.
pub const MAX_BYTES: usize = 8 << 20;

/// Behind an endless source, no record waits longer than this for its group to fill.
const LINGER: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Group {
    pub steps: Vec<BTreeMap<String, usize>>,
    pub batches: Branches,
}

impl Group {
    pub fn rows(&self) -> usize {
        self.batches.iter().map(|(_, batch)| batch.len()).sum()
    }
}

/// For a node with one input. An empty batch is passed on only if no record comes at all.
pub async fn cut(mut inlet: Inlet, size: usize, may_linger: bool, groups: mpsc::Sender<Group>) -> Result<()> {
    let (mut group, mut rows, mut bytes, mut due) = (Group::default(), 0, 0, Instant::now());
    let (mut only_columns, mut has_records) = (None, false);
    let add = |group: &mut Group, (input, batch): (String, bulkhead_records::Batch)| {
        group.steps.push(BTreeMap::from([(input.clone(), batch.len())]));
        group.batches.push((input, batch));
    };
    loop {
        let mut next = tokio::select! {
            next = inlet.next() => if next.is_some() { next } else { break },
            () = tokio::time::sleep_until(due), if may_linger && rows > 0 => None,
        };
        only_columns = next.take_if(|(_, batch)| batch.is_empty()).or(only_columns);
        loop {
            if let Some((input, mut batch)) = next.take() {
                if rows + batch.len() > size {
                    let (head, rest) = batch.split_at(size - rows).map_err(bad_records)?;
                    (batch, next) = (head, Some((input.clone(), rest)));
                }
                due = if rows == 0 { Instant::now() + LINGER } else { due };
                let batch = batch.into_encoded().map_err(bad_records)?;
                (rows, bytes, has_records) =
                    (rows + batch.len(), bytes + batch.to_ipc().map_err(bad_records)?.len(), true);
                add(&mut group, (input, batch));
            }
            if rows >= size || bytes >= MAX_BYTES || (may_linger && rows > 0 && Instant::now() >= due) {
                (rows, bytes) = (0, 0);
                let _ = groups.send(std::mem::take(&mut group)).await;
            }
            if next.is_none() {
                break;
            }
        }
    }
    only_columns.filter(|_| !has_records).into_iter().for_each(|empty| add(&mut group, empty));
    if !group.steps.is_empty() {
        let _ = groups.send(group).await;
    }
    Ok(())
}
