//! How a handler answers one call.
//!
//! A [`Responder`] can be moved to any thread. Its finishing methods consume it and its destructor
//! sends an error, so every call gets exactly one last frame.

use super::MAX_SHARED_PAYLOAD;
use super::callback_channel::CallbackChannel;
use super::outgoing::{Outbox, Outgoing};
use crate::v1::Nothing;
use crate::v1::callee_frame::Kind;
use bulkhead_api::{Error, ErrorKind};
use bytes::Bytes;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use tokio::sync::{Notify, Semaphore};

/// How many bytes of stream items may wait to be written to one exchange.
pub(super) const ITEM_BUDGET: usize = 256 << 10;

/// What an item is charged on top of its bytes, so that empty items are bounded too.
const ITEM_OVERHEAD: usize = 128;

/// What an exchange shares with the responder of one of its calls.
pub(super) struct CallState {
    // Not a `CancellationToken`: that would add an allocation to every call, and a lock to every
    // check by a handler.
    is_cancelled: AtomicBool,
    cancellation: Notify,
    pub callbacks: Option<Arc<CallbackChannel>>,
}

impl CallState {
    pub fn new(callbacks: Option<Arc<CallbackChannel>>) -> Arc<Self> {
        Arc::new(Self { is_cancelled: AtomicBool::new(false), cancellation: Notify::new(), callbacks })
    }

    pub fn cancel(&self) {
        self.is_cancelled.store(true, Ordering::SeqCst);
        self.cancellation.notify_waiters();
        self.close_callbacks();
    }

    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Ordering::SeqCst)
    }

    pub fn close_callbacks(&self) {
        if let Some(callbacks) = &self.callbacks {
            callbacks.close();
        }
    }
}

/// The caller no longer waits for the call.
#[derive(Debug)]
pub struct CallerGone;

/// Sends the answer of one call.
pub struct Responder {
    pub(super) id: u64,
    pub(super) accepts_stream: bool,
    pub(super) accepts_parked: bool,
    pub(super) outbox: Outbox,
    pub(super) item_budget: Arc<Semaphore>,
    pub(super) state: Arc<CallState>,
    pub(super) has_answered: bool,
}

impl Responder {
    /// The id that the caller gave the call.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Whether the caller can take a stream as the answer.
    pub fn accepts_stream(&self) -> bool {
        self.accepts_stream
    }

    /// Whether the caller has gone.
    pub fn is_cancelled(&self) -> bool {
        self.state.is_cancelled()
    }

    /// Waits until the caller has gone.
    pub async fn cancelled(&self) {
        // Made before the check, so that a cancellation in between still wakes it.
        let notified = self.state.cancellation.notified();
        if !self.is_cancelled() {
            notified.await;
        }
    }

    /// The way to the caller's functions, if it takes callbacks.
    pub fn callbacks(&self) -> Option<&Arc<CallbackChannel>> {
        self.state.callbacks.as_ref()
    }

    /// Answers with the whole reply.
    pub fn reply(mut self, reply: Bytes) {
        let should_park = self.accepts_parked && reply.len() > MAX_SHARED_PAYLOAD;
        self.finish(Outgoing { should_park, ..Outgoing::new(self.id, Kind::Reply(reply)) });
    }

    /// Answers with an error. This may follow stream items.
    pub fn fail(mut self, error: Error) {
        self.finish(Outgoing::new(self.id, Kind::Error(error.into())));
    }

    /// Tells the caller that the answer is a stream.
    pub fn open_stream(&self) {
        self.send(Outgoing::new(self.id, Kind::Opened(Nothing {})));
    }

    /// Sends a stream item. Waits while the reader is behind.
    pub async fn send_item(&self, item: Bytes) -> Result<(), CallerGone> {
        let cost = (item.len() + ITEM_OVERHEAD).min(ITEM_BUDGET) as u32;
        let budget = tokio::select! {
            biased;
            () = self.cancelled() => return Err(CallerGone),
            budget = self.item_budget.clone().acquire_many_owned(cost) => budget.map_err(|_| CallerGone)?,
        };
        self.send(Outgoing { _budget: Some(budget), ..Outgoing::new(self.id, Kind::Item(item)) });
        Ok(())
    }

    /// Ends a stream.
    pub fn end_stream(mut self) {
        self.finish(Outgoing::new(self.id, Kind::End(Nothing {})));
    }

    fn finish(&mut self, last_frame: Outgoing) {
        self.has_answered = true;
        self.state.close_callbacks();
        self.send(last_frame);
    }

    fn send(&self, frame: Outgoing) {
        // If the exchange has ended, there is nobody to tell.
        let _ = self.outbox.send(frame);
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        if self.has_answered {
            return;
        }
        let error = if self.is_cancelled() {
            ErrorKind::Cancelled.error("the call was cancelled")
        } else {
            ErrorKind::Internal.error("the call was dropped without an answer")
        };
        self.finish(Outgoing::new(self.id, Kind::Error(error.into())));
    }
}
