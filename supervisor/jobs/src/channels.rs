//! Carries records from node to node, and counts them on the way.
//!
//! Each node has one bounded queue, which all edges into it share. A slow node therefore makes the
//! nodes before it wait, instead of letting batches pile up in memory.

use crate::check::CheckedNode;
use crate::errors::unexpected_reply;
use crate::job::Edge;
use crate::summary::{NodeSummary, Summary};
use bulkhead_api::{ErrorKind, Result};
use bulkhead_records::Batch;
use bulkhead_records::wire::{Branches, Reply};
use parking_lot::Mutex;
use std::sync::Arc;
use tokio::sync::mpsc;

/// How many batches may wait for a node.
const QUEUE_CAPACITY: usize = 4;

/// How many distinct notes the summary keeps for a node.
const MAX_NOTES: usize = 100;

enum Message {
    /// A batch, with the name of the input that it is for.
    Records(String, Batch),
    /// One edge has carried all its records. An edge that is dropped without this has failed.
    End,
}

/// Creates the channels of a job, and returns both ends for each node, in the order of `nodes`.
pub fn connect(nodes: &[CheckedNode], edges: &[Edge], summary: &Arc<Mutex<Summary>>) -> Vec<(NodeInputs, NodeOutputs)> {
    let (senders, receivers): (Vec<_>, Vec<_>) = nodes.iter().map(|_| mpsc::channel(QUEUE_CAPACITY)).unzip();
    let connect_edge = |edge: &Edge| {
        let target = nodes.iter().position(|node| node.id == edge.to)?;
        Some(OutgoingEdge { output: edge.output.clone(), input: edge.input.clone(), queue: senders[target].clone() })
    };

    let mut ends = Vec::new();
    for (node_index, (node, queue)) in nodes.iter().zip(receivers).enumerate() {
        let open_edges = edges.iter().filter(|edge| edge.to == node.id).count();
        let outgoing = edges.iter().filter(|edge| edge.from == node.id).filter_map(connect_edge).collect();
        let inputs = NodeInputs { queue, open_edges };
        let outputs = NodeOutputs { edges: outgoing, summary: summary.clone(), node_index };
        ends.push((inputs, outputs));
    }
    ends
}

/// The receiving end of all edges into a node.
pub struct NodeInputs {
    queue: mpsc::Receiver<Message>,
    open_edges: usize,
}

impl NodeInputs {
    /// Returns the next batch with the name of its input, or `None` once every edge has ended.
    pub async fn next(&mut self) -> Option<(String, Batch)> {
        while self.open_edges > 0 {
            match self.queue.recv().await {
                Some(Message::Records(input, batch)) => return Some((input, batch)),
                Some(Message::End) => self.open_edges -= 1,
                // An earlier node has failed. Wait, so that the job ends with that node's error.
                None => std::future::pending().await,
            }
        }
        None
    }
}

struct OutgoingEdge {
    /// The name of this node's output.
    output: String,
    /// The name of the next node's input.
    input: String,
    queue: mpsc::Sender<Message>,
}

/// The sending end of all edges out of a node, with access to the node's part of the summary.
pub struct NodeOutputs {
    edges: Vec<OutgoingEdge>,
    summary: Arc<Mutex<Summary>>,
    node_index: usize,
}

impl NodeOutputs {
    /// Reads or changes this node's summary, under the lock of the job's summary.
    pub fn with_summary<T>(&self, access: impl FnOnce(&mut NodeSummary) -> T) -> T {
        access(&mut self.summary.lock().nodes[self.node_index])
    }

    /// Handles one reply of a running component: adds its counts or its note to the summary, and sends
    /// its batches to the next nodes.
    pub async fn forward(&self, reply: Reply, batches: Branches) -> Result<()> {
        match reply {
            Reply::Records { counts, .. } => self.with_summary(|summary| {
                for (name, count) in counts {
                    *summary.counts.entry(name).or_default() += count;
                }
            }),
            Reply::Note { text } => self.with_summary(|summary| {
                if summary.notes.len() < MAX_NOTES && !summary.notes.contains(&text) {
                    summary.notes.push(text);
                }
            }),
            _ => return Err(unexpected_reply()),
        }

        for (output, batch) in batches {
            self.send_batch(output, batch).await?;
        }
        Ok(())
    }

    async fn send_batch(&self, output: String, batch: Batch) -> Result<()> {
        let edges: Vec<_> = self.edges.iter().filter(|edge| edge.output == output).collect();
        for edge in &edges {
            let message = Message::Records(edge.input.clone(), batch.clone());
            edge.queue.send(message).await.map_err(|_| ErrorKind::Cancelled.error("the next node has ended"))?;
        }

        let rows = batch.len() as u64;
        self.with_summary(|summary| {
            summary.records_out += rows;
            if edges.is_empty() {
                summary.unconnected += rows;
            }
            *summary.outputs.entry(output).or_default() += rows;
        });
        Ok(())
    }

    /// Tells the next nodes that this node has sent all its records.
    pub async fn finish(&self) {
        for edge in &self.edges {
            let _ = edge.queue.send(Message::End).await;
        }
    }
}
