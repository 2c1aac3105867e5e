//! Events in the life of containers, as `bulkhead events` shows them.

use crate::named_enum::named_enum;
use crate::rfc3339;
use serde::Serialize;
use std::time::SystemTime;

named_enum! {
    /// What happened to a container.
    EventKind {
        /// It was created.
        Created = "created",
        /// It became ready to serve calls.
        Ready = "ready",
        /// It was swapped to another generation.
        Swapped = "swapped",
        /// Its processes were replaced on request.
        Restarted = "restarted",
        /// A creation or a change failed, and was undone.
        Refused = "refused",
        /// A process ended without being asked to, or could not be started.
        Crashed = "crashed",
        /// A process that was asked to stop crashed, or had to be killed.
        StopFailed = "stop_failed",
        /// It is waiting before it starts another process.
        Backoff = "backoff",
        /// It became idle: no process runs until the next call.
        Idle = "idle",
        /// It was stopped, or its process exited successfully.
        Stopped = "stopped",
        /// It cannot run, and the supervisor has stopped trying to start it.
        Failed = "failed",
        /// The injection of a fault was requested.
        Fault = "fault",
        /// It was closed.
        Closed = "closed",
        /// This reader fell behind, and events are missing here.
        Missed = "missed",
        /// A newer daemon sent a kind of event that this release does not know.
        Other = "other",
    }
}

/// Something that happened to a container.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Event {
    /// When it happened.
    #[serde(with = "rfc3339")]
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub time: SystemTime,
    /// The container's id. Empty for [`EventKind::Missed`].
    pub container: String,
    /// What happened.
    pub kind: EventKind,
    /// The details, for people.
    pub message: String,
}

impl Event {
    #[doc(hidden)]
    pub fn new(container: impl Into<String>, kind: EventKind, message: impl Into<String>) -> Self {
        Self { time: SystemTime::now(), container: container.into(), kind, message: message.into() }
    }
}
