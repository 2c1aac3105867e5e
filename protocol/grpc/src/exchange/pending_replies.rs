//! The answers that one connection still owes its caller: calls that are running, and parked replies.
//!
//! A daemon that shuts down waits for these before it closes the connection. HTTP/2's own graceful
//! shutdown is not enough, because it refuses new requests, and a parked reply is fetched with one.

use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// While this many bytes are parked, further replies are sent in their frames. A caller that fetches
/// none then has to read them, or else stalls only itself.
const MAX_PARKED_BYTES: usize = 256 << 20;

/// The answers that one connection has yet to hand over. Clones share them.
#[derive(Clone, Default)]
pub struct PendingReplies {
    running_calls: Arc<AtomicUsize>,
    parked: Arc<Mutex<ParkedReplies>>,
    drained: CancellationToken,
}

/// Replies that wait to be fetched.
#[derive(Default)]
pub(super) struct ParkedReplies {
    last_ticket: u64,
    by_ticket: HashMap<u64, Bytes>,
    total_bytes: usize,
}

impl ParkedReplies {
    pub fn next_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }

    pub fn is_full(&self) -> bool {
        self.total_bytes >= MAX_PARKED_BYTES
    }

    pub fn contains(&self, ticket: u64) -> bool {
        self.by_ticket.contains_key(&ticket)
    }

    pub fn insert(&mut self, ticket: u64, reply: Bytes) {
        self.total_bytes += reply.len();
        self.by_ticket.insert(ticket, reply);
    }

    pub fn take(&mut self, ticket: u64) -> Option<Bytes> {
        let reply = self.by_ticket.remove(&ticket)?;
        self.total_bytes -= reply.len();
        Some(reply)
    }
}

impl PendingReplies {
    /// Waits until nothing is owed, and then has the connection's exchanges end.
    pub async fn drain(&self) {
        // Polled, so that calls pay nothing for something that happens once.
        while self.running_calls.load(Ordering::SeqCst) > 0 || !self.parked().by_ticket.is_empty() {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        self.drained.cancel();
    }

    pub(super) fn drained(&self) -> WaitForCancellationFutureOwned {
        self.drained.clone().cancelled_owned()
    }

    pub(super) fn add_call(&self) {
        self.running_calls.fetch_add(1, Ordering::SeqCst);
    }

    pub(super) fn remove_calls(&self, count: usize) {
        self.running_calls.fetch_sub(count, Ordering::SeqCst);
    }

    pub(super) fn parked(&self) -> MutexGuard<'_, ParkedReplies> {
        self.parked.lock()
    }
}
