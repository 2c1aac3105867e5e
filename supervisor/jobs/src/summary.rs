use serde::Serialize;
use std::collections::BTreeMap;

/// What a job has done.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// In the order they were added. Empty until the job has been checked.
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
    /// The records that it has given, on all outputs.
    pub records_out: u64,
    /// The same for each output.
    pub outputs: BTreeMap<String, u64>,
    /// Those of them that went to an output with no edge.
    pub unconnected: u64,
    /// For a sink, the records that it has committed.
    pub committed: Option<u64>,
    /// Further records that a sink was committing when the job ended. They may be there or not.
    pub uncertain: u64,
    /// For a source, its partitions.
    pub partitions: u64,
    /// Those that have been read to their end.
    pub partitions_done: u64,
    /// How often a partition went on after its process died.
    pub resumed: u64,
    /// What the component has counted, by its own words.
    pub counts: BTreeMap<String, u64>,
    /// The component's remarks.
    pub notes: Vec<String>,
}
