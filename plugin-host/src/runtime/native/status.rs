//! Converts between the C ABI's statuses and error kinds, so that the serving core sees only the latter.

use bulkhead_abi::status;
use bulkhead_api::ErrorKind;

/// Unknown statuses count as the plugin's own error.
pub fn to_kind(status: u32) -> ErrorKind {
    match status {
        status::INVALID => ErrorKind::Invalid,
        status::NOT_FOUND => ErrorKind::NotFound,
        status::CANCELLED => ErrorKind::Cancelled,
        status::TIMEOUT => ErrorKind::Timeout,
        status::TOO_LARGE => ErrorKind::TooLarge,
        _ => ErrorKind::PluginError,
    }
}

/// Kinds that the ABI lacks count as the plugin's own error.
pub fn from_kind(kind: ErrorKind) -> u32 {
    match kind {
        ErrorKind::Invalid => status::INVALID,
        ErrorKind::NotFound => status::NOT_FOUND,
        ErrorKind::Cancelled => status::CANCELLED,
        ErrorKind::Timeout => status::TIMEOUT,
        ErrorKind::TooLarge => status::TOO_LARGE,
        _ => status::PLUGIN_ERROR,
    }
}

pub fn from_result(result: Result<(), ErrorKind>) -> u32 {
    match result {
        Ok(()) => status::OK,
        Err(kind) => from_kind(kind),
    }
}
