//! The caller's side of callbacks: runs the functions that the callee asks for during one call.
//!
//! Each callback is a task of its own, so a slow one delays neither the others nor the call's frames.

use crate::transport::TransportError;
use crate::v1::{self, caller_frame};
use bulkhead_api::backend::CallbackHandler;
use bulkhead_api::{ErrorKind, limits};
use futures_util::FutureExt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;

/// A frame that the caller sends after the call itself, waiting for the connection to take it.
pub(super) struct FollowUp {
    pub kind: caller_frame::Kind,
    /// A callback's result keeps its permit while it is queued, which bounds the queue.
    pub _permit: Option<OwnedSemaphorePermit>,
}

/// Runs the callbacks of one call. Dropping it stops them.
pub(super) struct CallbackRunner {
    handler: Arc<dyn CallbackHandler>,
    outbox: mpsc::UnboundedSender<FollowUp>,
    /// One for each callback that may be unanswered at a time.
    permits: Arc<Semaphore>,
    running: JoinSet<()>,
}

impl CallbackRunner {
    pub fn new(handler: Arc<dyn CallbackHandler>, outbox: mpsc::UnboundedSender<FollowUp>) -> Self {
        Self { handler, outbox, permits: Arc::new(Semaphore::new(limits::MAX_CALLBACKS)), running: JoinSet::new() }
    }

    /// Starts a callback. Fails if the callee already has as many as it may.
    pub fn start(&mut self, callback: v1::Callback) -> Result<(), TransportError> {
        let permit = self.permits.clone().try_acquire_owned().map_err(|_| {
            let message = format!("it made more than the limit of {} callbacks at once", limits::MAX_CALLBACKS);
            TransportError::Answered(ErrorKind::PluginError.error(message))
        })?;
        // Forget the callbacks that have finished, so that the set does not grow.
        while self.running.try_join_next().is_some() {}

        let handler = self.handler.clone();
        let outbox = self.outbox.clone();
        self.running.spawn(async move {
            let number = callback.number;
            let outcome = match AssertUnwindSafe(handler.answer(callback.into())).catch_unwind().await {
                Ok(outcome) => outcome,
                Err(_) => Err(ErrorKind::PluginError.error("the caller's function panicked")),
            };
            let kind = caller_frame::Kind::Result(v1::CallbackResult::new(number, outcome));
            let _ = outbox.send(FollowUp { kind, _permit: Some(permit) });
        });
        Ok(())
    }

    pub fn is_busy(&self) -> bool {
        !self.running.is_empty()
    }

    /// Waits until any one callback has finished.
    pub async fn join_next(&mut self) {
        self.running.join_next().await;
    }
}
