//! The records that a test supplies and collects. Both the trial and the `test` family use these definitions.

use bulkhead_api::{Error, ErrorKind};
use bulkhead_records::{Batch, RecordError};
use std::collections::BTreeMap;

/// Batches by the name of a branch, an emitter or a collector.
pub type Records = BTreeMap<String, Vec<Batch>>;

pub fn invalid_records(error: RecordError) -> Error {
    ErrorKind::Invalid.error(error.to_string())
}
