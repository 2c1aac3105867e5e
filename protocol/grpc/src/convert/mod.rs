//! Converts between the generated messages and the types of `bulkhead-api`.
//!
//! The API has types of its own so that no generated code is part of what a release promises.
//! The API's structs are non-exhaustive, so they are filled in field by field.
#![allow(clippy::field_reassign_with_default)]

mod calls;
mod deployments;
mod errors;
mod faults;
mod monitoring;
mod requests;
mod statuses;

use std::time::{Duration, SystemTime};

/// A duration in microseconds, which is the unit that the protocol uses.
pub fn micros(duration: Duration) -> u64 {
    duration.as_micros().try_into().unwrap_or(u64::MAX)
}

fn time_to_micros(time: SystemTime) -> u64 {
    micros(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
}

fn time_from_micros(micros: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_micros(micros)
}

/// Converts each item of a list.
pub fn convert_all<A, B: From<A>>(items: Vec<A>) -> Vec<B> {
    items.into_iter().map(B::from).collect()
}
