//! A container's resource usage and counters, from which `bulkhead top` and the metrics are computed.

use crate::{CrashReport, State};
use serde::Serialize;
use std::collections::BTreeMap;

/// A container's resource usage and counters. The counters start at zero when the supervisor starts.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ContainerStats {
    /// The container's id.
    pub id: String,
    /// The container's state.
    pub state: State,
    /// The resident memory of its processes, including those of its offshoots.
    pub memory_bytes: u64,
    /// The processor time of all the processes that it has had.
    pub cpu_seconds: f64,
    /// Calls that are running or waiting.
    pub calls_in_flight: u64,
    /// Calls that have ended, by outcome: `ok`, or the kind of error.
    pub calls: BTreeMap<String, u64>,
    /// How long calls took, not counting streams.
    pub latency: Histogram,
    /// Restarts after a crash, by the crash's cause. The cause `start` is for a process that could not be started.
    pub restarts_by_cause: BTreeMap<String, u64>,
    /// Changes of generation.
    pub swaps: u64,
    /// The latest crash.
    pub last_crash: Option<CrashReport>,
}

impl ContainerStats {
    /// The key in `restarts_by_cause` for a process that could not be started.
    #[doc(hidden)]
    pub const NO_START: &str = "start";
}

/// Durations, counted in buckets.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Histogram {
    /// The upper bound of each bucket, in seconds and in ascending order. The last bucket has no bound.
    pub bounds: Vec<f64>,
    /// How many durations fell into each bucket.
    pub counts: Vec<u64>,
    /// The sum of all the durations, in seconds.
    pub sum: f64,
}
