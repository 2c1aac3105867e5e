//! The callee's side of callbacks: asks the caller to run a function, and waits for the result.
//!
//! Callbacks travel as frames of their call, so they need no second connection and end with the call.

use super::outgoing::{Outbox, Outgoing};
use crate::v1;
use crate::v1::callee_frame::Kind;
use async_trait::async_trait;
use bulkhead_api::backend::{Callback, CallbackHandler};
use bulkhead_api::{ErrorKind, Result, limits};
use bytes::Bytes;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

/// Reaches the functions of one call's caller, from any thread.
pub struct CallbackChannel {
    call: u64,
    outbox: Outbox,
    /// One for each callback that may be unanswered at a time.
    permits: Arc<Semaphore>,
    /// `None` once no result can come.
    unanswered: Mutex<Option<Unanswered>>,
}

#[derive(Default)]
struct Unanswered {
    last_number: u64,
    by_number: HashMap<u64, Waiter>,
}

struct Waiter {
    result: oneshot::Sender<Result<Bytes>>,
    /// Held until the result comes, even if nobody waits for it any more.
    _permit: OwnedSemaphorePermit,
}

impl CallbackChannel {
    pub(super) fn new(call: u64, outbox: Outbox) -> Arc<Self> {
        let permits = Arc::new(Semaphore::new(limits::MAX_CALLBACKS));
        Arc::new(Self { call, outbox, permits, unanswered: Mutex::new(Some(Unanswered::default())) })
    }

    /// Runs one of the caller's functions. Returns `None` if the caller has gone, or the call has ended.
    pub async fn request(&self, callback: Callback) -> Option<Result<Bytes>> {
        let permit = self.permits.clone().acquire_owned().await.ok()?;
        let (sender, result) = oneshot::channel();
        self.send(callback, Waiter { result: sender, _permit: permit })?;
        result.await.ok()
    }

    /// The frame is queued under the lock, so that it cannot follow the call's last frame.
    fn send(&self, callback: Callback, waiter: Waiter) -> Option<()> {
        let mut guard = self.unanswered.lock();
        let unanswered = guard.as_mut()?;
        unanswered.last_number += 1;
        let number = unanswered.last_number;
        unanswered.by_number.insert(number, waiter);
        let frame = Kind::Callback(v1::Callback { number, ..callback.into() });
        self.outbox.send(Outgoing::new(self.call, frame)).ok()
    }

    pub(super) fn deliver(&self, result: v1::CallbackResult) {
        let waiter = self.unanswered.lock().as_mut().and_then(|unanswered| unanswered.by_number.remove(&result.number));
        if let Some(waiter) = waiter {
            let _ = waiter.result.send(result.into());
        }
    }

    /// Fails the unanswered callbacks, and any later ones.
    pub(super) fn close(&self) {
        self.unanswered.lock().take();
    }
}

/// Lets a daemon pass a plugin's callbacks on to its client.
#[async_trait]
impl CallbackHandler for CallbackChannel {
    async fn answer(&self, callback: Callback) -> Result<Bytes> {
        match self.request(callback).await {
            Some(result) => result,
            None => Err(ErrorKind::Cancelled.error("the caller has gone, or has closed its side of the exchange")),
        }
    }
}
