//! One call, as its handler sees it.

use crate::running::Deadline;
use bulkhead_abi::status;
use bulkhead_api::{Error, ErrorKind, text};
use bulkhead_protocol::exchange::{Gone, Responder};
use bytes::Bytes;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;

/// The longest error message that is passed on.
const MAX_MESSAGE: usize = 64 << 10;

/// What `abi::Call` points to.
pub struct Call {
    pub deadline: Arc<Deadline>,
    responder: Responder,
    streaming: bool,
    max_payload: u64,
    outcome: Mutex<Result<Bytes, Error>>,
}

/// A plugin's message, cut short if need be. The whole of it is then in the log.
pub fn bounded(message: &str) -> String {
    if message.len() > MAX_MESSAGE {
        crate::log::write(bulkhead_api::Level::Error, message);
    }
    text::cut(message, MAX_MESSAGE)
}

impl Call {
    pub fn new(responder: Responder, timeout: Duration, streaming: bool, max_payload: u64) -> Self {
        let deadline = Arc::new(Deadline::after(timeout));
        Self { deadline, responder, streaming, max_payload, outcome: Mutex::new(Ok(Bytes::new())) }
    }

    pub fn id(&self) -> u64 {
        self.responder.id()
    }

    /// False, with the call failed, if it was given up while it waited for a thread.
    pub fn begin(&self) -> bool {
        match self.check() {
            status::OK if self.streaming => self.responder.open(),
            status::OK => {}
            status => {
                self.fail(status, "the call was given up before its turn came");
                return false;
            }
        }
        true
    }

    pub fn check(&self) -> u32 {
        if self.deadline.remaining_micros() == 0 {
            status::TIMEOUT
        } else if self.responder.is_cancelled() {
            status::CANCELLED
        } else {
            status::OK
        }
    }

    pub fn reply(&self, output: &[u8]) {
        if self.streaming {
            self.fail(status::PLUGIN_ERROR, "a streaming action must emit its items, not reply");
        } else if self.fits("reply", output)
            && let Ok(reply) = &mut *self.outcome.lock()
        {
            *reply = Bytes::copy_from_slice(output);
        }
    }

    pub fn emit(&self, item: &[u8]) -> u32 {
        if !self.streaming {
            self.fail(status::PLUGIN_ERROR, "an action that emits items must be declared streaming");
        }
        if !self.fits("stream item", item) {
            return status::TOO_LARGE;
        }
        // An item after a failure would hide from the reader that one is missing.
        if self.outcome.lock().is_err() {
            return status::PLUGIN_ERROR;
        }
        if self.responder.is_cancelled() {
            return status::CANCELLED;
        }
        let item = Bytes::copy_from_slice(item);
        match self.deadline.suspend(|| futures_executor::block_on(self.responder.item(item))) {
            Ok(()) => status::OK,
            Err(Gone) => status::CANCELLED,
        }
    }

    pub fn fail(&self, status: u32, message: &str) {
        let kind = match status {
            status::INVALID => ErrorKind::Invalid,
            status::NOT_FOUND => ErrorKind::NotFound,
            status::CANCELLED => ErrorKind::Cancelled,
            status::TIMEOUT => ErrorKind::Timeout,
            status::TOO_LARGE => ErrorKind::TooLarge,
            _ => ErrorKind::PluginError,
        };
        let mut outcome = self.outcome.lock();
        if outcome.is_ok() {
            *outcome = Err(kind.error(bounded(message)));
        }
    }

    fn fits(&self, what: &str, payload: &[u8]) -> bool {
        let fits = bulkhead_api::limits::check_payload(what, payload.len(), self.max_payload);
        fits.inspect_err(|error| self.fail(status::TOO_LARGE, error.message())).is_ok()
    }

    /// Sends the answer.
    pub fn finish(self) {
        match self.outcome.into_inner() {
            Ok(_) if self.streaming => self.responder.end(),
            Ok(reply) => self.responder.reply(reply),
            Err(error) => self.responder.fail(error),
        }
    }
}
