//! A call that a plugin makes to a provider in its own process.
//!
//! It runs on the calling thread and does not pass through the serving core, so it has no payload
//! limit. It shares the deadline, cancellation and callbacks of the call that the thread is handling.

use super::status::from_kind;
use crate::runtime::{Call, messages};
use bulkhead_abi::status;
use bulkhead_api::{Error, ErrorKind, limits};
use bytes::Bytes;
use parking_lot::Mutex;

/// Takes a status with a result or an error message. Returns `OK` if it wants more.
pub type Sink<'a> = &'a (dyn Fn(u32, &[u8]) -> u32 + Sync);

pub struct ProviderCall<'a> {
    sink: Sink<'a>,
    is_streaming: bool,
    /// The call whose handler made this one. `None` on a thread that runs no handler.
    outer: Option<&'a dyn Call>,
    /// The latest reply, or the first failure.
    outcome: Mutex<Result<Bytes, Failure>>,
}

struct Failure {
    status: u32,
    message: String,
}

impl<'a> ProviderCall<'a> {
    pub fn new(sink: Sink<'a>, is_streaming: bool, outer: Option<&'a dyn Call>) -> Self {
        Self { sink, is_streaming, outer, outcome: Mutex::new(Ok(Bytes::new())) }
    }

    pub fn fail_with_status(&self, status: u32, message: &str) {
        let status = if status == status::OK { status::PLUGIN_ERROR } else { status };
        let mut outcome = self.outcome.lock();
        if outcome.is_ok() {
            *outcome = Err(Failure { status, message: messages::truncate(message) });
        }
    }

    /// Gives the reply or the failure to the sink, and returns the call's status.
    pub fn finish(self) -> u32 {
        match self.outcome.into_inner() {
            Ok(_) if self.is_streaming => status::OK,
            Ok(reply) => {
                (self.sink)(status::OK, &reply);
                status::OK
            }
            Err(failure) => {
                (self.sink)(failure.status, failure.message.as_bytes());
                failure.status
            }
        }
    }
}

impl Call for ProviderCall<'_> {
    fn reply(&self, output: &[u8]) {
        if self.is_streaming {
            return self.fail(ErrorKind::PluginError, messages::REPLY_IN_STREAM);
        }
        if let Ok(reply) = &mut *self.outcome.lock() {
            *reply = Bytes::copy_from_slice(output);
        }
    }

    fn emit(&self, item: &[u8]) -> Result<(), ErrorKind> {
        if !self.is_streaming {
            self.fail(ErrorKind::PluginError, messages::ITEM_WITHOUT_STREAM);
        }
        // An item after a failure would hide from the reader that one is missing.
        if self.outcome.lock().is_err() {
            return Err(ErrorKind::PluginError);
        }
        if (self.sink)(status::OK, item) != status::OK {
            self.fail(ErrorKind::Cancelled, messages::CALLER_GONE);
            return Err(ErrorKind::Cancelled);
        }
        Ok(())
    }

    fn fail(&self, kind: ErrorKind, message: &str) {
        self.fail_with_status(from_kind(kind), message);
    }

    fn check(&self) -> Result<(), ErrorKind> {
        match self.outer {
            Some(outer) => outer.check(),
            None => Ok(()),
        }
    }

    fn remaining_micros(&self) -> u64 {
        match self.outer {
            Some(outer) => outer.remaining_micros(),
            None => bulkhead_protocol::micros(limits::MAX_DURATION),
        }
    }

    fn callback(&self, name: &str, input: &[u8]) -> Result<Bytes, Error> {
        match self.outer {
            Some(outer) => outer.callback(name, input),
            None => Err(messages::callback_error(ErrorKind::NotFound, name, "this thread handles no call")),
        }
    }
}
