//! The error that handlers and hooks return.
//!
//! It holds only a status and a message, because those are all that cross the C ABI.

use bulkhead_abi::status;
use std::fmt;

/// What handlers and hooks return.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call or a start failed. `?` makes one from any error or string, and the caller then sees
/// a `plugin_error` with the whole chain of causes.
#[derive(Debug)]
pub struct Error {
    pub(crate) status: u32,
    pub(crate) message: String,
}

impl Error {
    /// The plugin failed. The caller sees `plugin_error`.
    pub fn new(message: impl fmt::Display) -> Self {
        Self::with_status(status::PLUGIN_ERROR, message)
    }

    /// The input is wrong. The caller sees `invalid`.
    pub fn invalid(message: impl fmt::Display) -> Self {
        Self::with_status(status::INVALID, message)
    }

    /// What the input names does not exist. The caller sees `not_found`.
    pub fn not_found(message: impl fmt::Display) -> Self {
        Self::with_status(status::NOT_FOUND, message)
    }

    /// Whether something that was asked for does not exist, such as a callback that the caller does
    /// not offer.
    pub fn is_not_found(&self) -> bool {
        self.status == status::NOT_FOUND
    }

    pub(crate) fn with_status(status: u32, message: impl fmt::Display) -> Self {
        Self { status, message: message.to_string() }
    }

    /// Converts a status that the host returned to a result.
    pub(crate) fn check_status(status: u32) -> Result<()> {
        let message = match status {
            status::OK => return Ok(()),
            status::CANCELLED => "the caller has gone",
            status::TIMEOUT => "the deadline has passed",
            status::TOO_LARGE => "the item is over `max_payload`",
            _ => "the call has already failed",
        };
        Err(Self::with_status(status, message))
    }
}

// This conversion is why `Error` cannot be a `std::error::Error` itself.
impl<E: Into<Box<dyn std::error::Error>>> From<E> for Error {
    fn from(error: E) -> Self {
        let error = error.into();
        let mut message = error.to_string();
        let causes = std::iter::successors(error.source(), |cause| cause.source());
        for cause in causes.map(ToString::to_string) {
            // Some errors already end their own message with that of their cause.
            if !message.ends_with(&cause) {
                message = format!("{message}: {cause}");
            }
        }
        Self::new(message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}
