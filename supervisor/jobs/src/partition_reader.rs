//! Reads one partition of a source, and resumes it if the source's process crashes.
//!
//! A source sends a cursor with its records, from which a new process can continue. The reader resumes
//! only when that can neither lose nor repeat a record.

use crate::check::CheckedNode;
use crate::component_client::ComponentClient;
use bulkhead_api::{ErrorKind, Result, limits};
use bulkhead_records::wire::{Branches, Reply, Request};
use serde_json::Value;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

/// How far a reader may run ahead of the records that have been forwarded, as it does while earlier
/// partitions have their turn. Most partitions fit whole.
const READ_AHEAD_BYTES: usize = 8 << 20;

/// What a reply counts for beyond its batches, so that the number of replies with no records is bounded too.
const REPLY_OVERHEAD_BYTES: usize = 1024;

/// How many attempts in a row may crash without progress before the source fails.
pub const MAX_ATTEMPTS_WITHOUT_PROGRESS: u32 = 10;

pub enum PartitionEvent {
    /// A reply of the source. Dropping the permit lets the reader read that much further ahead.
    Reply(Reply, Branches, OwnedSemaphorePermit),
    /// The process crashed, and the reader continues from its last cursor.
    Resumed,
    /// The partition has been read to its end.
    Done,
}

pub struct PartitionReader {
    client: ComponentClient,
    configuration: Value,
    partition: Value,
    batch_size: usize,
    is_endless: bool,
    is_resumable: bool,
    /// The channel needs no bound of its own, because each reply in it holds a permit of `read_ahead`.
    events: mpsc::UnboundedSender<Result<PartitionEvent>>,
    /// One permit for each byte that may still be read ahead.
    read_ahead: Arc<Semaphore>,
}

/// How far a partition has been read.
#[derive(Default)]
struct Progress {
    cursor: Option<String>,
    /// If records have arrived since the cursor, resuming from it would repeat them.
    has_records_after_cursor: bool,
    attempts_without_progress: u32,
}

impl Progress {
    fn update(&mut self, reply: &Reply, batches: &Branches) {
        let has_records = batches.iter().any(|(_, batch)| !batch.is_empty());
        if let Reply::Records { cursor: Some(cursor), .. } = reply
            && (has_records || self.cursor.as_ref() != Some(cursor))
        {
            *self = Self { cursor: Some(cursor.clone()), ..Self::default() };
        } else if has_records {
            self.has_records_after_cursor = true;
        }
    }
}

impl PartitionReader {
    /// Returns a reader and the receiver of its events. The last event is `Done` or an error.
    pub fn new(
        node: &CheckedNode,
        client: &ComponentClient,
        partition: Value,
    ) -> (Self, mpsc::UnboundedReceiver<Result<PartitionEvent>>) {
        let (sender, receiver) = mpsc::unbounded_channel();
        let reader = Self {
            client: client.clone(),
            configuration: node.options.configuration.clone(),
            partition,
            batch_size: node.options.max_batch_size,
            is_endless: node.component.endless,
            is_resumable: node.component.resumable,
            events: sender,
            read_ahead: Arc::new(Semaphore::new(READ_AHEAD_BYTES)),
        };
        (reader, receiver)
    }

    pub async fn run(self) {
        let outcome = self.read_to_end().await;
        let _ = self.events.send(outcome.map(|()| PartitionEvent::Done));
    }

    async fn read_to_end(&self) -> Result<()> {
        let mut progress = Progress::default();
        loop {
            progress.attempts_without_progress += 1;
            let crash = match self.read_from_cursor(&mut progress).await {
                Err(error) if error.kind() == ErrorKind::Crashed => error,
                outcome => return outcome,
            };
            if let Some(reason) = self.reason_not_to_resume(&progress) {
                return Err(crash.context(format_args!("a partition cannot be resumed, as {reason}")));
            }
            let _ = self.events.send(Ok(PartitionEvent::Resumed));
        }
    }

    fn reason_not_to_resume(&self, progress: &Progress) -> Option<&'static str> {
        if !self.is_resumable {
            Some("this source cannot read again")
        } else if progress.has_records_after_cursor {
            Some("its last records came with no cursor")
        } else if progress.attempts_without_progress >= MAX_ATTEMPTS_WITHOUT_PROGRESS {
            Some("its process keeps dying at the same place")
        } else {
            None
        }
    }

    /// Makes one call to the source, and queues its replies.
    async fn read_from_cursor(&self, progress: &mut Progress) -> Result<()> {
        let request = Request::Read {
            configuration: self.configuration.clone(),
            partition: self.partition.clone(),
            cursor: progress.cursor.clone(),
            batch_size: self.batch_size,
        };
        // An endless source may send nothing for days.
        let timeout = self.is_endless.then_some(limits::MAX_DURATION);
        let mut replies = self.client.send(&request, &Vec::new(), timeout).await?;

        while let Some((reply, batches)) = replies.next().await.transpose()? {
            progress.update(&reply, &batches);
            let Ok(permit) = self.read_ahead.clone().acquire_many_owned(read_ahead_cost(&batches)).await else { break };
            let _ = self.events.send(Ok(PartitionEvent::Reply(reply, batches, permit)));
        }
        Ok(())
    }
}

/// Returns how many permits a reply needs. A reply that is larger than the whole budget takes all of it.
fn read_ahead_cost(batches: &Branches) -> u32 {
    let bytes: usize = batches.iter().filter_map(|(_, batch)| batch.to_ipc().ok()).map(|encoded| encoded.len()).sum();
    (bytes + REPLY_OVERHEAD_BYTES).min(READ_AHEAD_BYTES) as u32
}
