//! One call, as its handler sees it.

use crate::running::Deadline;
use bulkhead_abi::status;
use bulkhead_api::{ErrorKind, limits, text};
use bulkhead_protocol::exchange::{Gone, Responder};
use bytes::Bytes;
use parking_lot::Mutex;

/// The longest error message that is passed on.
const MAX_MESSAGE: usize = 64 << 10;

/// What `abi::Call` points to.
pub struct Call<'a> {
    caller: Caller<'a>,
    streaming: bool,
    /// The reply, or a status and its message.
    outcome: Mutex<Result<Bytes, (u32, String)>>,
}

/// Takes a result or a failure's message, and returns a status.
pub type Sink<'a> = &'a (dyn Fn(u32, &[u8]) -> u32 + Sync);

pub enum Caller<'a> {
    Supervisor {
        responder: Responder,
        deadline: &'a Deadline,
        max_payload: u64,
    },
    /// The plugin calls a provider, perhaps in the course of a call of its own.
    Plugin {
        sink: Sink<'a>,
        within: Option<&'a Call<'a>>,
    },
}

/// A plugin's message, cut short if need be. The whole of it is then in the log.
pub fn bounded(message: &str) -> String {
    if message.len() > MAX_MESSAGE {
        crate::log::write(bulkhead_api::Level::Error, message);
    }
    text::cut(message, MAX_MESSAGE)
}

impl<'a> Call<'a> {
    pub fn new(caller: Caller<'a>, streaming: bool) -> Self {
        Self { caller, streaming, outcome: Mutex::new(Ok(Bytes::new())) }
    }

    /// False, with the call failed, if it was given up while it waited for a thread.
    pub fn begin(&self) -> bool {
        match (self.check(), &self.caller) {
            (status::OK, Caller::Supervisor { responder, .. }) if self.streaming => responder.open(),
            (status::OK, _) => {}
            (status, _) => {
                self.fail(status, "the call was given up before its turn came");
                return false;
            }
        }
        true
    }

    pub fn remaining_micros(&self) -> u64 {
        match &self.caller {
            Caller::Supervisor { deadline, .. } => deadline.remaining_micros(),
            Caller::Plugin { within, .. } => {
                within.map_or(bulkhead_protocol::micros(limits::MAX_DURATION), Call::remaining_micros)
            }
        }
    }

    pub fn check(&self) -> u32 {
        match &self.caller {
            Caller::Plugin { within, .. } => within.map_or(status::OK, Call::check),
            Caller::Supervisor { deadline, .. } if deadline.remaining_micros() == 0 => status::TIMEOUT,
            Caller::Supervisor { responder, .. } if responder.is_cancelled() => status::CANCELLED,
            Caller::Supervisor { .. } => status::OK,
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
        let sent = match &self.caller {
            Caller::Plugin { sink, .. } => (sink(status::OK, item) == status::OK).then_some(()).ok_or(Gone),
            Caller::Supervisor { responder, deadline, .. } if !responder.is_cancelled() => {
                deadline.suspend(|| futures_executor::block_on(responder.item(Bytes::copy_from_slice(item))))
            }
            Caller::Supervisor { .. } => Err(Gone),
        };
        if sent.is_ok() {
            return status::OK;
        }
        self.fail(status::CANCELLED, "the caller has gone");
        status::CANCELLED
    }

    pub fn fail(&self, status: u32, message: &str) {
        let mut outcome = self.outcome.lock();
        if outcome.is_ok() {
            *outcome = Err((status.max(status::PLUGIN_ERROR), bounded(message)));
        }
    }

    fn fits(&self, what: &str, payload: &[u8]) -> bool {
        let Caller::Supervisor { max_payload, .. } = self.caller else { return true };
        let fits = limits::check_payload(what, payload.len(), max_payload);
        fits.inspect_err(|error| self.fail(status::TOO_LARGE, error.message())).is_ok()
    }

    /// Sends the answer, and returns its status.
    pub fn finish(self) -> u32 {
        let outcome = self.outcome.into_inner();
        let status = outcome.as_ref().map_or_else(|(status, _)| *status, |_| status::OK);
        match (self.caller, outcome) {
            (Caller::Supervisor { responder, .. }, Ok(_)) if self.streaming => responder.end(),
            (Caller::Supervisor { responder, .. }, Ok(reply)) => responder.reply(reply),
            (Caller::Supervisor { responder, .. }, Err((status, message))) => {
                responder.fail(kind(status).error(message))
            }
            (Caller::Plugin { .. }, Ok(_)) if self.streaming => {}
            (Caller::Plugin { sink, .. }, Ok(reply)) => _ = sink(status, &reply),
            (Caller::Plugin { sink, .. }, Err((_, message))) => _ = sink(status, message.as_bytes()),
        }
        status
    }
}

fn kind(status: u32) -> ErrorKind {
    match status {
        status::INVALID => ErrorKind::Invalid,
        status::NOT_FOUND => ErrorKind::NotFound,
        status::CANCELLED => ErrorKind::Cancelled,
        status::TIMEOUT => ErrorKind::Timeout,
        status::TOO_LARGE => ErrorKind::TooLarge,
        _ => ErrorKind::PluginError,
    }
}
