//! Conversions for requests to inject a fault.
//!
//! A fault that this daemon does not know is refused, so that no test passes without having had it.

use super::micros;
use crate::v1::inject_request::Fault as Wire;
use crate::v1::{self, Nothing};
use bulkhead_api::backend::{Injection, Target};
use bulkhead_api::{ErrorKind, Fault, Result};
use std::time::Duration;

impl v1::InjectRequest {
    /// The request for an injection.
    pub fn new(target: &Target, injection: Injection) -> Self {
        let to_wire = |fault| match fault {
            Fault::Kill => Some(Wire::Kill(Nothing {})),
            Fault::Segfault => Some(Wire::Segfault(Nothing {})),
            Fault::Freeze => Some(Wire::Freeze(Nothing {})),
            Fault::Delay(delay) => Some(Wire::DelayMicros(micros(delay))),
            _ => None,
        };
        let (fault, at_call) = match injection {
            Injection::Now(fault) => (to_wire(fault), None),
            Injection::AtCall(fault, call) => (to_wire(fault), Some(call)),
            Injection::Clear => (Some(Wire::Clear(Nothing {})), None),
        };
        Self { target: Some(target.into()), fault, at_call }
    }

    /// The injection that the request asks for.
    pub fn injection(&self) -> Result<Injection> {
        let fault = match self.fault {
            Some(Wire::Kill(_)) => Fault::Kill,
            Some(Wire::Segfault(_)) => Fault::Segfault,
            Some(Wire::Freeze(_)) => Fault::Freeze,
            Some(Wire::DelayMicros(micros)) => Fault::Delay(Duration::from_micros(micros)),
            Some(Wire::Clear(_)) => return Ok(Injection::Clear),
            None => return Err(ErrorKind::Invalid.error("the request has no fault that this daemon knows")),
        };
        Ok(self.at_call.map_or(Injection::Now(fault), |call| Injection::AtCall(fault, call)))
    }
}
