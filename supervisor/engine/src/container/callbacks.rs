//! Passes a plugin's callbacks on to its caller.
//!
//! The plugin is not trusted to keep to its limits, so the relay checks sizes and sets the time-out.

use super::ContainerState;
use super::router::CallKey;
use crate::process::Lease;
use async_trait::async_trait;
use bulkhead_api::backend::{Callback, CallbackHandler};
use bulkhead_api::{Result, limits, text};
use bytes::Bytes;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The time that a call, and each of its callbacks, has.
#[derive(Clone, Copy)]
pub enum TimeLimit {
    /// For a call with one reply.
    Deadline(Instant),
    /// For a stream, which may take any time in all.
    EachWait(Duration),
}

impl TimeLimit {
    pub fn remaining(self) -> Duration {
        match self {
            Self::Deadline(deadline) => deadline.saturating_duration_since(Instant::now()),
            Self::EachWait(timeout) => timeout,
        }
    }
}

/// Handles the callbacks of one call on one process.
pub struct CallbackRelay {
    caller: Arc<dyn CallbackHandler>,
    container: Arc<ContainerState>,
    /// The router knows the call by this while the relay lives.
    key: CallKey,
    /// The keys of all the calls that wait for these callbacks, this call's last.
    within: Bytes,
    limit: TimeLimit,
    max_payload: u64,
}

impl CallbackRelay {
    /// `within` holds the keys of the calls that wait for this one.
    pub fn new(
        caller: Arc<dyn CallbackHandler>,
        container: Arc<ContainerState>,
        lease: &Lease,
        within: &[u8],
        limit: TimeLimit,
    ) -> Self {
        let key = container.router.register_outer_call(lease.process().clone());
        let within = [within, &key].concat().into();
        Self { caller, container, key, within, limit, max_payload: lease.max_payload() }
    }
}

#[async_trait]
impl CallbackHandler for CallbackRelay {
    async fn answer(&self, Callback { name, input, .. }: Callback) -> Result<Bytes> {
        limits::check_payload("callback's input", input.len(), self.max_payload)?;
        let name = text::cut(&name, limits::MAX_NAME);
        let callback = Callback { name, input, timeout: self.limit.remaining(), within: self.within.clone() };
        let reply = self.caller.answer(callback).await?;
        limits::check_payload("callback's reply", reply.len(), self.max_payload)?;
        Ok(reply)
    }
}

impl Drop for CallbackRelay {
    fn drop(&mut self) {
        self.container.router.unregister_outer_call(&self.key);
    }
}
