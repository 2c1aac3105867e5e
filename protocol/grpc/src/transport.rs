//! The boundary between code that makes calls and whatever carries them to another process.
//!
//! Nothing here names a wire format. The engine and the client are written against [`Transport`],
//! so a second way to carry calls needs no change to routing, deadlines or retries.

use async_trait::async_trait;
use bulkhead_api::Error;
use bulkhead_api::backend::CallRequest;
use bytes::Bytes;
use std::time::Duration;

/// Carries calls to one other process, the callee. Dropping a call's future cancels the call.
///
/// A transport passes a request's time-out on to the callee. It does not enforce it.
#[async_trait]
pub trait Transport: Send + Sync {
    /// Makes a call that is answered with one reply.
    async fn call(&self, request: CallRequest) -> Result<Bytes, TransportError>;

    /// Makes a call that may be answered with a stream.
    async fn open(&self, request: CallRequest) -> Result<Opened, TransportError>;

    /// Asks the callee whether it is alive. It answers without waiting for any handler.
    async fn ping(&self) -> Result<Pong, TransportError>;

    /// Whether the connection is known to have ended.
    fn is_closed(&self) -> bool;

    /// Waits until the connection has ended and every answer that it carried has been delivered.
    /// Returns how the callee violated the protocol, if that was the cause.
    async fn closed(&self) -> Option<String>;
}

/// The beginning of an answer.
pub enum Opened {
    /// The whole reply.
    Reply(Bytes),
    /// A stream, whose items are still to be read.
    Stream(Box<dyn ItemStream>),
}

/// The items of a streamed answer. Dropping it cancels the call.
#[async_trait]
pub trait ItemStream: Send {
    /// The next item, or `None` at the proper end of the stream.
    ///
    /// Fails with [`TransportError::Silent`] if the callee sends nothing for `timeout`. Time in
    /// which the callee waits for a callback does not count.
    async fn next(&mut self, timeout: Option<Duration>) -> Result<Option<Bytes>, TransportError>;
}

/// The answer to a ping: what the callee's handlers are doing.
#[derive(Clone, Debug, Default)]
pub struct Pong {
    /// How many handlers are running, including those whose calls were cancelled.
    pub running: u32,
    /// How far past its deadline the most overdue handler is. Zero if none is overdue.
    pub overdue: Duration,
    /// The action of that handler.
    pub overdue_action: String,
    /// The libraries that the process took from the system. Empty unless they have changed since
    /// they were last reported.
    pub system_libraries: Vec<String>,
}

/// Why a call has no reply.
#[derive(Debug)]
pub enum TransportError {
    /// The callee answered with an error.
    Answered(Error),
    /// The connection had ended before the call was written to it, so the call certainly did not run.
    NotSent,
    /// The call was sent, and the connection became unusable before it was answered.
    Lost {
        /// The id under which the callee knew the call.
        call: u64,
        /// How the callee violated the protocol. `None` if the connection simply ended.
        violation: Option<String>,
    },
    /// A stream sent nothing for longer than its reader would wait.
    Silent,
}
