//! The description of a job: its nodes, edges and options. Building one cannot fail, because all
//! checks wait until it is started.

use crate::node::Node;
use bulkhead_records::DEFAULT;
use std::path::PathBuf;

/// A graph of components. It is checked as a whole when it is started, before anything runs.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Job {
    pub(crate) nodes: Vec<(String, Node)>,
    pub(crate) edges: Vec<Edge>,
    pub(crate) folder: Option<PathBuf>,
    pub(crate) parallelism: Option<usize>,
    pub(crate) bundle_size: Option<u64>,
}

/// Carries the records of one node's output to another's input.
///
/// Every edge from an output gets all of that output's records. An input with several edges receives
/// the records of all of them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Edge {
    pub(crate) from: String,
    pub(crate) output: String,
    pub(crate) to: String,
    pub(crate) input: String,
}

impl Edge {
    /// Creates an edge from one node's default output to another's default input.
    pub fn new(from: impl Into<String>, to: impl Into<String>) -> Self {
        Self { from: from.into(), output: DEFAULT.to_owned(), to: to.into(), input: DEFAULT.to_owned() }
    }

    /// Makes the edge start at a named output.
    pub fn output(self, output: impl Into<String>) -> Self {
        Self { output: output.into(), ..self }
    }

    /// Makes the edge end at a named input.
    pub fn input(self, input: impl Into<String>) -> Self {
        Self { input: input.into(), ..self }
    }
}

impl Job {
    /// Creates a job with no nodes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates a job in which each node feeds the next. The nodes are named `1`, `2` and so on.
    pub fn chain(nodes: impl IntoIterator<Item = Node>) -> Self {
        let nodes: Vec<_> = (1..).map(|number: usize| number.to_string()).zip(nodes).collect();
        let edges = nodes.windows(2).map(|pair| Edge::new(&pair[0].0, &pair[1].0)).collect();
        Self { nodes, edges, ..Self::default() }
    }

    /// Adds a node under a name.
    pub fn node(mut self, id: impl Into<String>, node: Node) -> Self {
        self.nodes.push((id.into(), node));
        self
    }

    /// Adds an edge.
    pub fn edge(mut self, edge: Edge) -> Self {
        self.edges.push(edge);
        self
    }

    /// Sets the folder that the components work in. The default is the caller's working folder.
    pub fn folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: Some(folder.into()), ..self }
    }

    /// Sets how many partitions of a source are read at once. The default is the number of CPUs, but
    /// at least two and at most eight.
    pub fn parallelism(self, partitions: usize) -> Self {
        Self { parallelism: Some(partitions.max(1)), ..self }
    }

    /// Sets about how many bytes each partition of a source should have. The default is 4 MiB.
    pub fn bundle_size(self, bytes: u64) -> Self {
        Self { bundle_size: Some(bytes), ..self }
    }
}
