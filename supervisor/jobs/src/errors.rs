//! Constructors for the errors that several modules raise, so that each has the same kind everywhere.

use bulkhead_api::{Error, ErrorKind};
use bulkhead_records::RecordError;

/// A mistake in the job, which its author must correct.
pub fn invalid(message: impl Into<String>) -> Error {
    ErrorKind::Invalid.error(message)
}

/// A batch or a message that cannot be encoded or decoded. It is reported as the plugin's error.
pub fn bad_records(error: RecordError) -> Error {
    ErrorKind::PluginError.error(error.to_string())
}

/// A component sent no reply, or one that does not answer the request.
pub fn unexpected_reply() -> Error {
    ErrorKind::PluginError.error("the component's answer is not the one that was asked for")
}
