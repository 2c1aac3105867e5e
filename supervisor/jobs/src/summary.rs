//! The counts that a job keeps while it runs. They serve both as its progress and as its result.

use serde::Serialize;
use std::collections::BTreeMap;

/// What a job has done.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The nodes, in the order in which they were added. It is empty until the job has been checked.
    pub nodes: Vec<NodeSummary>,
}

/// What one node has done.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NodeSummary {
    /// The node's name.
    pub id: String,
    /// Its component, as `family://name`.
    pub component: String,
    /// The records that it has processed.
    pub records_in: u64,
    /// The records that it has emitted, on all outputs.
    pub records_out: u64,
    /// The records that it has emitted on each output.
    pub outputs: BTreeMap<String, u64>,
    /// The records that it has emitted on an output with no edge.
    pub unconnected: u64,
    /// For a sink, the records that it has committed.
    pub committed: Option<u64>,
    /// Further records that a sink was committing when the job ended. They may or may not have been committed.
    pub uncertain: u64,
    /// For a source, the number of its partitions.
    pub partitions: u64,
    /// The partitions that have been read to their end.
    pub partitions_done: u64,
    /// How often a partition was resumed after its process crashed.
    pub resumed: u64,
    /// The component's counters, under the names that it gave them.
    pub counts: BTreeMap<String, u64>,
    /// The notes that the component has sent, without duplicates.
    pub notes: Vec<String>,
}
