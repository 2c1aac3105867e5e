//! One call from the supervisor: what its handler can do with it, and the answer that results.
//!
//! A reply or a failure is only stored while the handler runs, and is sent when it has returned. So
//! a failure can still replace a reply, and the call gets exactly one answer. The payload limit and
//! the rules for streams are enforced here, so that no runtime has to repeat them.

use super::deadlines::Deadline;
use super::handler_pool::HandlerPool;
use crate::runtime::{Call, messages};
use bulkhead_api::backend::Callback;
use bulkhead_api::{Error, ErrorKind, limits};
use bulkhead_protocol::exchange::{CallerGone, Responder};
use bytes::Bytes;
use futures_executor::block_on;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;

pub struct ServedCall {
    responder: Responder,
    is_streaming: bool,
    deadline: Arc<Deadline>,
    max_payload: u64,
    /// The pool whose permit the handler holds. `None` for a non-blocking action, which needs none.
    pool: Option<&'static HandlerPool>,
    /// The latest reply, or the first failure.
    outcome: Mutex<Result<Bytes, Error>>,
}

impl ServedCall {
    pub fn new(
        responder: Responder,
        is_streaming: bool,
        deadline: Deadline,
        max_payload: u64,
        pool: Option<&'static HandlerPool>,
    ) -> Self {
        let outcome = Mutex::new(Ok(Bytes::new()));
        Self { responder, is_streaming, deadline: Arc::new(deadline), max_payload, pool, outcome }
    }

    pub fn id(&self) -> u64 {
        self.responder.id()
    }

    pub fn deadline(&self) -> &Arc<Deadline> {
        &self.deadline
    }

    /// Returns whether the handler should run. If the call timed out or was cancelled while it
    /// waited for a thread, it is failed instead.
    pub fn begin(&self) -> bool {
        if let Err(kind) = self.check() {
            self.fail(kind, "the call was given up before its turn came");
            return false;
        }
        if self.is_streaming {
            self.responder.open_stream();
        }
        true
    }

    /// Sends the answer.
    pub fn finish(self) {
        match self.outcome.into_inner() {
            Ok(_) if self.is_streaming => self.responder.end_stream(),
            Ok(reply) => self.responder.reply(reply),
            Err(error) => self.responder.fail(error),
        }
    }

    /// Fails the call if the payload is over the limit.
    fn enforce_payload_limit(&self, what: &str, payload: &[u8]) -> Result<(), ErrorKind> {
        if let Err(error) = limits::check_payload(what, payload.len(), self.max_payload) {
            self.fail(ErrorKind::TooLarge, error.message());
            return Err(ErrorKind::TooLarge);
        }
        Ok(())
    }

    fn send_item(&self, item: &[u8]) -> Result<(), CallerGone> {
        if self.responder.is_cancelled() {
            return Err(CallerGone);
        }
        // Time spent waiting for a slow reader does not count against the handler.
        self.deadline.suspend(|| block_on(self.responder.send_item(Bytes::copy_from_slice(item))))
    }
}

impl Call for ServedCall {
    fn reply(&self, output: &[u8]) {
        if self.is_streaming {
            return self.fail(ErrorKind::PluginError, messages::REPLY_IN_STREAM);
        }
        if self.enforce_payload_limit("reply", output).is_err() {
            return;
        }
        if let Ok(reply) = &mut *self.outcome.lock() {
            *reply = Bytes::copy_from_slice(output);
        }
    }

    fn emit(&self, item: &[u8]) -> Result<(), ErrorKind> {
        if !self.is_streaming {
            self.fail(ErrorKind::PluginError, messages::ITEM_WITHOUT_STREAM);
        }
        self.enforce_payload_limit("stream item", item)?;
        // An item after a failure would hide from the reader that one is missing.
        if self.outcome.lock().is_err() {
            return Err(ErrorKind::PluginError);
        }
        if self.send_item(item).is_err() {
            self.fail(ErrorKind::Cancelled, messages::CALLER_GONE);
            return Err(ErrorKind::Cancelled);
        }
        Ok(())
    }

    fn fail(&self, kind: ErrorKind, message: &str) {
        let mut outcome = self.outcome.lock();
        if outcome.is_ok() {
            *outcome = Err(kind.error(messages::truncate(message)));
        }
    }

    fn check(&self) -> Result<(), ErrorKind> {
        if self.deadline.remaining_micros() == 0 {
            Err(ErrorKind::Timeout)
        } else if self.responder.is_cancelled() {
            Err(ErrorKind::Cancelled)
        } else {
            Ok(())
        }
    }

    fn remaining_micros(&self) -> u64 {
        self.deadline.remaining_micros()
    }

    fn callback(&self, name: &str, input: &[u8]) -> Result<Bytes, Error> {
        let error = |kind, reason| Err(messages::callback_error(kind, name, reason));
        let Some(pool) = self.pool else {
            return error(ErrorKind::PluginError, "it would wait, and the action is declared non-blocking");
        };
        let Some(channel) = self.responder.callbacks() else {
            return error(ErrorKind::NotFound, "the caller offers no callbacks");
        };
        limits::check_payload("callback's input", input.len(), self.max_payload)?;
        let callback = Callback {
            name: name.to_owned(),
            input: Bytes::copy_from_slice(input),
            timeout: Duration::ZERO,
            within: Bytes::new(),
        };
        // The supervisor cancels the call at its deadline, which ends this wait.
        let wait = || pool.without_permit(|| block_on(channel.request(callback)));
        let result = if self.is_streaming { self.deadline.suspend(wait) } else { wait() };
        match result {
            Some(result) => result,
            None if self.check() == Err(ErrorKind::Timeout) => error(ErrorKind::Timeout, "the deadline has passed"),
            None => error(ErrorKind::Cancelled, messages::CALLER_GONE),
        }
    }
}
