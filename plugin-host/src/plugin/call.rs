//! One call, as its handler sees it.

use crate::running::Deadline;
use crate::turns::Turns;
use bulkhead_abi::status;
use bulkhead_api::backend::Callback;
use bulkhead_api::{Error, ErrorKind, limits, text};
use bulkhead_protocol::exchange::{CallerGone, Responder};
use bytes::Bytes;
use parking_lot::Mutex;
use std::time::Duration;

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
        /// None if the handler runs on the thread that serves the socket.
        turns: Option<&'static Turns>,
    },
    /// The plugin calls a provider, perhaps in the course of a call of its own.
    Plugin { sink: Sink<'a>, within: Option<&'a Call<'a>> },
}

/// A plugin's message, cut short if need be. The whole of it is then in the log.
pub fn bounded(message: &str) -> String {
    if message.len() > MAX_MESSAGE {
        crate::log::Output::StandardError.write(bulkhead_api::Level::Error, message);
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
            (status::OK, Caller::Supervisor { responder, .. }) if self.streaming => responder.open_stream(),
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
            Caller::Plugin { sink, .. } => (sink(status::OK, item) == status::OK).then_some(()).ok_or(CallerGone),
            Caller::Supervisor { responder, deadline, .. } if !responder.is_cancelled() => {
                deadline.suspend(|| futures_executor::block_on(responder.send_item(Bytes::copy_from_slice(item))))
            }
            Caller::Supervisor { .. } => Err(CallerGone),
        };
        if sent.is_ok() {
            return status::OK;
        }
        self.fail(status::CANCELLED, "the caller has gone");
        status::CANCELLED
    }

    /// Runs a function of the application that made the call. A failure is a status and its message.
    pub fn callback(&self, name: &str, input: &[u8]) -> Result<Bytes, (u32, String)> {
        let refuse = |status, why| Err((status, format!("cannot make the callback `{}`: {why}", text::brief(name))));
        let (responder, deadline, max_payload, turns) = match &self.caller {
            Caller::Plugin { within: Some(outer), .. } => return outer.callback(name, input),
            Caller::Plugin { within: None, .. } => return refuse(status::NOT_FOUND, "this thread handles no call"),
            Caller::Supervisor { turns: None, .. } => {
                return refuse(status::PLUGIN_ERROR, "it would wait, and the action is declared non-blocking");
            }
            Caller::Supervisor { responder, deadline, max_payload, turns: Some(turns) } => {
                (responder, deadline, *max_payload, *turns)
            }
        };
        let Some(line) = responder.callbacks() else {
            return refuse(status::NOT_FOUND, "the caller offers no callbacks");
        };
        let failed = |error: Error| (status_of(error.kind()), error.message().to_owned());
        limits::check_payload("callback's input", input.len(), max_payload).map_err(failed)?;
        let callback = Callback {
            name: name.to_owned(),
            input: Bytes::copy_from_slice(input),
            timeout: Duration::ZERO,
            within: Bytes::new(),
        };
        // The supervisor cancels the call at its deadline, which ends this wait.
        let wait = || turns.aside(|| futures_executor::block_on(line.request(callback)));
        match if self.streaming { deadline.suspend(wait) } else { wait() } {
            Some(result) => result.map_err(failed),
            None if self.check() == status::TIMEOUT => refuse(status::TIMEOUT, "the deadline has passed"),
            None => refuse(status::CANCELLED, "the caller has gone"),
        }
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
            (Caller::Supervisor { responder, .. }, Ok(_)) if self.streaming => responder.end_stream(),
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

/// Every other status and kind is a plugin's error.
const KINDS: [(u32, ErrorKind); 5] = [
    (status::INVALID, ErrorKind::Invalid),
    (status::NOT_FOUND, ErrorKind::NotFound),
    (status::CANCELLED, ErrorKind::Cancelled),
    (status::TIMEOUT, ErrorKind::Timeout),
    (status::TOO_LARGE, ErrorKind::TooLarge),
];

fn kind(status: u32) -> ErrorKind {
    KINDS.iter().find(|known| known.0 == status).map_or(ErrorKind::PluginError, |known| known.1)
}

fn status_of(kind: ErrorKind) -> u32 {
    KINDS.iter().find(|known| known.1 == kind).map_or(status::PLUGIN_ERROR, |known| known.0)
}
