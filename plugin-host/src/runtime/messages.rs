//! Error messages that every implementation of `Call` shares, so that a mistake reads the same
//! whether the supervisor or the plugin itself made the call.

use crate::log::Output;
use bulkhead_api::{Error, ErrorKind, Level, text};

pub const REPLY_IN_STREAM: &str = "a streaming action must emit its items, not reply";
pub const ITEM_WITHOUT_STREAM: &str = "an action that emits items must be declared streaming";
pub const CALLER_GONE: &str = "the caller has gone";

/// The longest error message of a plugin that is passed on, in bytes.
const MAX_MESSAGE: usize = 64 << 10;

/// Shortens a plugin's error message if it is too long, and then writes the whole of it to the log.
pub fn truncate(message: &str) -> String {
    if message.len() > MAX_MESSAGE {
        Output::StandardError.write(Level::Error, message);
    }
    text::cut(message, MAX_MESSAGE)
}

/// The error of a callback that got no answer from the application.
pub fn callback_error(kind: ErrorKind, name: &str, reason: &str) -> Error {
    kind.error(format!("cannot make the callback `{}`: {reason}", text::brief(name)))
}
