//! The join by key: all records that have the same key, from every input, form one step of a group.
//!
//! To bound the memory, large inputs are first split into buckets by the hash of the key. Equal keys
//! land in the same bucket, so each bucket can be loaded and joined alone.

use super::spool::{Spool, SpooledInputs};
use crate::errors::{bad_records, invalid};
use crate::groups::{Group, MAX_GROUP_BYTES};
use crate::node::JoinKeys;
use bulkhead_api::{Error, Result};
use bulkhead_records::{Batch, RecordError};
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};

/// About how much of a join is in memory at once.
const BUCKET_BYTES: u64 = 32 << 20;

/// The values of one row's key columns. Keys are compared as text.
type Key = Vec<String>;

pub fn join(
    mut spool: Spool,
    inputs: SpooledInputs,
    keys: &JoinKeys,
    max_rows: usize,
    send: impl Fn(Group) -> Result<()>,
) -> Result<()> {
    for bucket in split_into_buckets(&mut spool, inputs, keys)? {
        LoadedBucket::load(&spool, bucket, keys)?.send_groups(max_rows, &send)?;
    }
    Ok(())
}

/// Appends each batch to the spool again, in one piece for each bucket that its rows belong to.
fn split_into_buckets(spool: &mut Spool, inputs: SpooledInputs, keys: &JoinKeys) -> Result<Vec<SpooledInputs>> {
    let bucket_count = spool.size().div_ceil(BUCKET_BYTES) as usize;
    if bucket_count == 1 {
        return Ok(vec![inputs]);
    }

    let mut buckets = vec![SpooledInputs::new(); bucket_count];
    let mut assigner = BucketAssigner { bucket_count, hasher: RandomState::new(), keyless_rows: 0 };
    for (input, extents) in &inputs {
        for extent in extents {
            let batch = spool.read(*extent)?;
            let mut rows_by_bucket = BTreeMap::<usize, Vec<usize>>::new();
            for (row, key) in row_keys(&batch, input, keys)?.into_iter().enumerate() {
                let bucket = assigner.assign(key);
                rows_by_bucket.entry(bucket).or_default().push(row);
            }

            for (bucket, rows) in rows_by_bucket {
                let piece = batch.take(rows).map_err(bad_records)?;
                let piece_extent = spool.append(&piece)?;
                buckets[bucket].entry(input.clone()).or_default().push(piece_extent);
            }
        }
    }
    Ok(buckets)
}

/// Assigns rows to buckets.
struct BucketAssigner {
    bucket_count: usize,
    hasher: RandomState,
    keyless_rows: usize,
}

impl BucketAssigner {
    /// Rows with no key match nothing, so they are spread over the buckets in turn.
    fn assign(&mut self, key: Option<Key>) -> usize {
        if let Some(key) = key {
            return self.hasher.hash_one(key) as usize % self.bucket_count;
        }
        let bucket = self.keyless_rows % self.bucket_count;
        self.keyless_rows += 1;
        bucket
    }
}

/// One row of a [`LoadedBucket`].
struct RowRef {
    input_index: usize,
    row: usize,
}

/// A bucket in memory, with its rows indexed by key.
struct LoadedBucket {
    /// Each input's name, and all its rows in this bucket.
    inputs: Vec<(String, Batch)>,
    /// The rows of each key, in the order in which the keys first appear. A row with no key is alone.
    matches: Vec<Vec<RowRef>>,
    /// The mean size of a row, in the input where that is largest.
    row_bytes: usize,
}

impl LoadedBucket {
    fn load(spool: &Spool, bucket: SpooledInputs, keys: &JoinKeys) -> Result<Self> {
        let mut loaded = Self { inputs: Vec::new(), matches: Vec::new(), row_bytes: 1 };
        let mut match_index_by_key = HashMap::new();

        for (input, extents) in bucket {
            let pieces = extents.iter().map(|extent| spool.read(*extent)).collect::<Result<Vec<_>>>()?;
            let Some(batch) = Batch::concat(&pieces).map_err(|error| cannot_join(&input, &error))? else { continue };
            let bytes: usize = extents.iter().map(|extent| extent.length).sum();
            loaded.row_bytes = loaded.row_bytes.max(bytes / batch.len());

            let input_index = loaded.inputs.len();
            for (row, key) in row_keys(&batch, &input, keys)?.into_iter().enumerate() {
                let new_index = loaded.matches.len();
                let match_index = match key {
                    Some(key) => *match_index_by_key.entry(key).or_insert(new_index),
                    None => new_index,
                };
                if match_index == new_index {
                    loaded.matches.push(Vec::new());
                }
                loaded.matches[match_index].push(RowRef { input_index, row });
            }
            loaded.inputs.push((input, batch));
        }
        Ok(loaded)
    }

    /// The rows of one key are never split between groups, even if they are more than `max_rows`.
    fn send_groups(&self, max_rows: usize, send: impl Fn(Group) -> Result<()>) -> Result<()> {
        let max_rows = max_rows.min(MAX_GROUP_BYTES / self.row_bytes);
        let mut remaining = &self.matches[..];
        while !remaining.is_empty() {
            let (fitting, later) = remaining.split_at(count_fitting(remaining, max_rows));
            send(self.build_group(fitting)?)?;
            remaining = later;
        }
        Ok(())
    }

    /// Builds a group with one step for each of `matches`.
    fn build_group(&self, matches: &[Vec<RowRef>]) -> Result<Group> {
        let mut group = Group::default();
        let mut rows_by_input = vec![Vec::new(); self.inputs.len()];
        for matching_rows in matches {
            let mut step = BTreeMap::new();
            for &RowRef { input_index, row } in matching_rows {
                let (input, _) = &self.inputs[input_index];
                *step.entry(input.clone()).or_default() += 1;
                rows_by_input[input_index].push(row);
            }
            group.steps.push(step);
        }

        for ((input, batch), rows) in self.inputs.iter().zip(rows_by_input) {
            if !rows.is_empty() {
                group.batches.push((input.clone(), batch.take(rows).map_err(bad_records)?));
            }
        }
        Ok(group)
    }
}

/// Returns how many of the leading `matches` fit into `max_rows` rows. The first always counts as fitting.
fn count_fitting(matches: &[Vec<RowRef>], max_rows: usize) -> usize {
    let mut total_rows = 0;
    for (index, matching_rows) in matches.iter().enumerate() {
        total_rows += matching_rows.len();
        if index > 0 && total_rows > max_rows {
            return index;
        }
    }
    matches.len()
}

/// Returns the key of each row. A row with a null in a key column has no key, and matches nothing.
fn row_keys(batch: &Batch, input: &str, keys: &JoinKeys) -> Result<Vec<Option<Key>>> {
    let column_names = keys.get(input).map(Vec::as_slice).unwrap_or_default();
    read_keys(batch, column_names).map_err(|error| cannot_join(input, &error))
}

fn read_keys(batch: &Batch, column_names: &[String]) -> Result<Vec<Option<Key>>, RecordError> {
    let table = batch.table()?;
    let columns = column_names.iter().map(|name| table.place_of(name)).collect::<Result<Vec<_>, _>>()?;
    let key_of_row = |row: usize| -> Result<Option<Key>, RecordError> {
        columns.iter().map(|column| Ok(table.get(row, *column)?.text().map(String::from))).collect()
    };
    (0..batch.len()).map(key_of_row).collect()
}

fn cannot_join(input: &str, error: &RecordError) -> Error {
    invalid(format!("input `{input}` cannot be joined: {error}"))
}
