//! The join by position: the nth record of each input goes with the nth of the others. When one input
//! runs out, the others continue without it. Only one batch of each input is read from the spool at a time.

use super::spool::{Extent, Spool, SpooledInputs};
use crate::errors::bad_records;
use crate::groups::{Group, MAX_GROUP_BYTES};
use bulkhead_api::Result;
use bulkhead_records::Batch;
use std::collections::BTreeMap;

/// Reads the spooled records of one input in order.
struct InputReader {
    name: String,
    unread: std::vec::IntoIter<Extent>,
    /// The unused rows of the batch that was read last. After a refill, `None` means that the input has ended.
    current: Option<Batch>,
}

impl InputReader {
    /// Reads the next batch if the current one is used up, and returns how many bytes were read.
    fn refill(&mut self, spool: &Spool) -> Result<usize> {
        if self.current.as_ref().is_some_and(|batch| !batch.is_empty()) {
            return Ok(0);
        }
        let Some(extent) = self.unread.next() else {
            self.current = None;
            return Ok(0);
        };
        self.current = Some(spool.read(extent)?);
        Ok(extent.length)
    }
}

pub fn join(spool: &Spool, inputs: SpooledInputs, max_rows: usize, send: impl Fn(Group) -> Result<()>) -> Result<()> {
    let mut readers: Vec<_> = inputs
        .into_iter()
        .map(|(name, extents)| InputReader { name, unread: extents.into_iter(), current: None })
        .collect();
    let mut group = Group::default();
    let mut group_rows = 0;
    let mut group_bytes = 0;

    loop {
        for reader in &mut readers {
            group_bytes += reader.refill(spool)?;
        }
        let shortest = readers.iter().filter_map(|reader| reader.current.as_ref()).map(Batch::len).min();
        let Some(available_rows) = shortest else { break };

        let step_rows = available_rows.min(max_rows - group_rows);
        add_step(&mut group, &mut readers, step_rows)?;
        group_rows += step_rows;

        if group_rows >= max_rows || group_bytes >= MAX_GROUP_BYTES {
            group_rows = 0;
            group_bytes = 0;
            send(std::mem::take(&mut group))?;
        }
    }

    if group_rows > 0 {
        send(group)?;
    }
    Ok(())
}

/// Moves `rows` rows from each input that has not ended into the group, as one step.
fn add_step(group: &mut Group, readers: &mut [InputReader], rows: usize) -> Result<()> {
    let mut step = BTreeMap::new();
    for reader in readers {
        let Some(current) = &mut reader.current else { continue };
        let (head, tail) = current.split_at(rows).map_err(bad_records)?;
        *current = tail;
        step.insert(reader.name.clone(), rows);
        group.batches.push((reader.name.clone(), head));
    }
    group.steps.push(step);
    Ok(())
}
