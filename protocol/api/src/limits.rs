//! Fixed limits, which no setting changes. A later release may raise them.

use crate::{ErrorKind, Result, text};
use std::time::Duration;

/// The highest value of the setting `max_payload`, in bytes.
pub const MAX_PAYLOAD: u64 = 1 << 30;

/// Calls that one container runs or queues at once. One more fails with `unavailable`.
pub const MAX_CALLS: usize = 4096;

/// Streams that one container has open at once. One more fails with `unavailable`.
pub const MAX_STREAMS: usize = 256;

/// Handlers that one process runs at once. Further calls wait their turn. A handler that is waiting
/// for a callback does not count.
pub const MAX_HANDLERS: usize = 512;

/// Callbacks that one call has in flight at once. The SDKs queue any further ones.
pub const MAX_CALLBACKS: usize = 64;

/// The highest value of the setting `replicas`.
pub const MAX_REPLICAS: u32 = 256;

/// Dependencies of one container.
pub const MAX_DEPENDENCIES: usize = 4096;

/// Containers in one deployment.
pub const MAX_DECLARED: usize = 10_000;

/// Offshoots of one container.
pub const MAX_OFFSHOOTS: usize = 256;

/// Bytes in a container's id.
pub const MAX_ID: usize = 128;

/// Bytes in the name of an action.
pub const MAX_NAME: usize = 1024;

/// The longest time-out. A longer time-out on a call is reduced to this.
pub const MAX_DURATION: Duration = Duration::from_secs(10 * 365 * 24 * 3600);

/// Fails with `too_large` if a payload exceeds `limit`. `description` names the payload in the message,
/// such as "input" or "reply".
#[doc(hidden)]
pub fn check_payload(description: &str, bytes: usize, limit: u64) -> Result<()> {
    if bytes as u64 <= limit {
        return Ok(());
    }
    let remedy = if limit < MAX_PAYLOAD { "raise that setting, or send it in parts" } else { "send it in parts" };
    Err(ErrorKind::TooLarge.error(format!(
        "the {description} has {bytes} bytes, over the `max_payload` limit of {} ({limit} bytes); {remedy}",
        text::size(limit)
    )))
}

/// Validates a container's id. An id is used in file names and as a command-line argument, so it must
/// look like neither a path nor an option.
#[doc(hidden)]
pub fn check_id(id: &str) -> Result<()> {
    let is_allowed = |c: char| c.is_alphanumeric() || matches!(c, '.' | '_' | '-');
    if (1..=MAX_ID).contains(&id.len()) && id.chars().all(is_allowed) && !id.starts_with(['.', '-']) {
        return Ok(());
    }
    Err(ErrorKind::Invalid.error(format!(
        "{:?} cannot be a container's id: give 1 to {MAX_ID} bytes of letters, digits, `.`, `_` and `-`, \
         beginning with neither `.` nor `-`",
        text::brief(id)
    )))
}

/// Validates a name, such as an action's. `description` says in the message what is being named.
#[doc(hidden)]
pub fn check_name(description: &str, name: &str) -> Result<(), String> {
    if name.is_empty() || name.len() > MAX_NAME || name.contains(char::is_control) {
        return Err(format!(
            "{:?} is no name for {description}: give 1 to {MAX_NAME} bytes with no control characters",
            text::brief(name)
        ));
    }
    Ok(())
}
