//! The limits that several modules share. `docs/http.md` lists all of the gateway's limits.

use std::time::Duration;

/// How long a client may take to send a request's head, stall in its body, or leave a response unread.
pub const CLIENT_TIMEOUT: Duration = Duration::from_secs(15);

/// The quota of authorized requests in progress.
pub const MAX_REQUESTS: usize = 2048;

/// This exceeds [`MAX_REQUESTS`], so that some connection is always idle and can be closed for a new one.
pub const MAX_CONNECTIONS: usize = MAX_REQUESTS + 256;
