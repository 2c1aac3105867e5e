//! The crate's error type. It holds only a message, which keeps Arrow's error types out of the
//! public API.

use std::fmt;

/// Why records could not be read, written or converted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecordError(String);

pub type Result<T> = std::result::Result<T, RecordError>;

impl RecordError {
    pub(crate) fn new(message: impl fmt::Display) -> Self {
        Self(message.to_string())
    }
}

impl fmt::Display for RecordError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for RecordError {}
