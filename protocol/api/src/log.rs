//! The lines of a container's log, and the query that selects them.

use crate::named_enum::named_enum;
use crate::rfc3339;
use serde::{Deserialize, Serialize};
use std::time::SystemTime;

named_enum! {
    /// The severity of a log line.
    Level {
        /// Something failed.
        Error = "error",
        /// Something may be wrong.
        Warn = "warn",
        /// Normal work, and whatever a plugin prints.
        Info = "info",
        /// Detail for the plugin's author.
        Debug = "debug",
        /// The finest detail.
        Trace = "trace",
    }
}

/// One line of a container's log.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct LogLine {
    /// When the supervisor read it.
    #[serde(with = "rfc3339")]
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub time: SystemTime,
    /// The line's severity.
    pub level: Level,
    /// The process that wrote it, or none for a note by the supervisor.
    pub pid: Option<u32>,
    /// The text as it was written, control characters included.
    pub message: String,
}

impl LogLine {
    #[doc(hidden)]
    pub fn new(level: Level, pid: Option<u32>, message: impl Into<String>) -> Self {
        Self { time: SystemTime::now(), level, pid, message: message.into() }
    }
}

/// Which lines of a log to read. By default, all the stored lines.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LogQuery {
    #[doc(hidden)]
    pub tail: Option<usize>,
    #[doc(hidden)]
    pub follow: bool,
}

impl LogQuery {
    /// A query for all the stored lines.
    pub fn new() -> Self {
        Self::default()
    }

    /// Begins with the last `lines` lines.
    pub fn tail(self, lines: usize) -> Self {
        Self { tail: Some(lines), ..self }
    }

    /// Keeps returning new lines until the container is closed.
    pub fn follow(self) -> Self {
        Self { follow: true, ..self }
    }
}
