//! Conversions for the call path: calls, callbacks and pongs.
//!
//! A time-out that comes from the wire is capped, so that adding it to a clock cannot overflow.

use super::micros;
use crate::transport::Pong;
use crate::v1;
use crate::v1::callback_result::Outcome;
use bulkhead_api::backend::{CallRequest, Callback, Target};
use bulkhead_api::{Result, limits};
use bytes::Bytes;
use std::time::Duration;

fn timeout_from_micros(micros: u64) -> Duration {
    Duration::from_micros(micros).min(limits::MAX_DURATION)
}

impl From<CallRequest> for v1::Call {
    fn from(request: CallRequest) -> Self {
        Self {
            container: request.target.id,
            instance: request.target.instance,
            action: request.action,
            input: request.input,
            timeout_micros: request.timeout.map(micros),
            within: request.within,
            ..Self::default()
        }
    }
}

impl From<v1::Call> for CallRequest {
    fn from(wire: v1::Call) -> Self {
        let timeout = wire.timeout_micros.map(timeout_from_micros);
        let target = Target { id: wire.container, instance: wire.instance };
        Self { within: wire.within, ..Self::new(target, wire.action, wire.input, timeout) }
    }
}

impl From<Bytes> for v1::Output {
    fn from(output: Bytes) -> Self {
        Self { output }
    }
}

impl From<Pong> for v1::Pong {
    fn from(Pong { running, overdue, overdue_action, system_libraries }: Pong) -> Self {
        Self { overdue_micros: micros(overdue), overdue_action, running, system_libraries }
    }
}

impl From<v1::Pong> for Pong {
    fn from(v1::Pong { overdue_micros, overdue_action, running, system_libraries }: v1::Pong) -> Self {
        Self { running, overdue: Duration::from_micros(overdue_micros), overdue_action, system_libraries }
    }
}

impl From<Callback> for v1::Callback {
    fn from(Callback { name, input, timeout, within }: Callback) -> Self {
        Self { number: 0, name, input, timeout_micros: micros(timeout), within }
    }
}

impl From<v1::Callback> for Callback {
    fn from(v1::Callback { name, input, timeout_micros, within, .. }: v1::Callback) -> Self {
        Self { name, input, timeout: timeout_from_micros(timeout_micros), within }
    }
}

impl v1::CallbackResult {
    pub(crate) fn new(number: u64, outcome: Result<Bytes>) -> Self {
        let outcome = match outcome {
            Ok(reply) => Outcome::Reply(reply),
            Err(error) => Outcome::Error(error.into()),
        };
        Self { number, outcome: Some(outcome) }
    }
}

impl From<v1::CallbackResult> for Result<Bytes> {
    fn from(result: v1::CallbackResult) -> Self {
        match result.outcome {
            Some(Outcome::Reply(reply)) => Ok(reply),
            Some(Outcome::Error(error)) => Err(error.into()),
            None => Ok(Bytes::new()),
        }
    }
}
