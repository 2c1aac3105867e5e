//! How records pass from node to node, and are counted on the way.

use crate::link::out_of_turn;
use crate::{NodeSummary, Summary};
use bulkhead_api::{ErrorKind, Result};
use bulkhead_records::Batch;
use bulkhead_records::wire::{Branches, Reply};
use parking_lot::Mutex;
use std::sync::Arc;
use tokio::sync::mpsc;

/// Batches that may wait for a node. Its feeders wait behind them.
pub const QUEUE: usize = 4;

const MAX_NOTES: usize = 100;

pub enum Message {
    Records(String, Batch),
    /// One edge has carried all its records. An edge that only goes away has failed.
    End,
}

pub struct Inlet {
    pub messages: mpsc::Receiver<Message>,
    pub open_edges: usize,
}

impl Inlet {
    /// The next batch and its input, or none once every edge has ended.
    pub async fn next(&mut self) -> Option<(String, Batch)> {
        while self.open_edges > 0 {
            match self.messages.recv().await {
                Some(Message::Records(input, batch)) => return Some((input, batch)),
                Some(Message::End) => self.open_edges -= 1,
                // The node that failed ends the job, with the true cause.
                None => std::future::pending().await,
            }
        }
        None
    }
}

/// A node's outputs, and its line in the summary.
pub struct Outlet {
    /// Each edge's output, input and queue.
    pub edges: Vec<(String, String, mpsc::Sender<Message>)>,
    pub summary: Arc<Mutex<Summary>>,
    pub place: usize,
}

impl Outlet {
    pub fn tally<T>(&self, change: impl FnOnce(&mut NodeSummary) -> T) -> T {
        change(&mut self.summary.lock().nodes[self.place])
    }

    /// Passes on one reply of a component at work.
    pub async fn deliver(&self, reply: Reply, batches: Branches) -> Result<()> {
        match reply {
            Reply::Records { counts, .. } => self.tally(|node| {
                counts.into_iter().for_each(|(what, more)| *node.counts.entry(what).or_default() += more)
            }),
            Reply::Note { text } => self.tally(|node| {
                node.notes.extend((node.notes.len() < MAX_NOTES && !node.notes.contains(&text)).then_some(text))
            }),
            _ => return Err(out_of_turn()),
        }
        for (output, batch) in batches {
            let edges: Vec<_> = self.edges.iter().filter(|(from, ..)| *from == output).collect();
            for (_, input, queue) in &edges {
                queue
                    .send(Message::Records(input.clone(), batch.clone()))
                    .await
                    .map_err(|_| ErrorKind::Cancelled.error("the next node has ended"))?;
            }
            self.tally(|node| {
                node.records_out += batch.len() as u64;
                node.unconnected += if edges.is_empty() { batch.len() as u64 } else { 0 };
                *node.outputs.entry(output).or_default() += batch.len() as u64;
            });
        }
        Ok(())
    }

    pub async fn end(&self) {
        for (_, _, queue) in &self.edges {
            let _ = queue.send(Message::End).await;
        }
    }
}
