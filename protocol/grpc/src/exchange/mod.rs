//! Calls over gRPC: the two ends of the `Calls` service.
//!
//! An *exchange* is one two-way gRPC stream of frames, each of which names its call by an id. Small
//! calls share one long-lived exchange, because a gRPC request for each would cost several times as
//! much. A call that streams, has a large input or takes callbacks gets a *dedicated* exchange, so
//! that it has flow control of its own and holds up no small call. For the same reason, a large
//! reply to a small call is *parked*: the callee sends a ticket, and the caller fetches the reply
//! with a separate request.
//!
//! | End | Files |
//! |---|---|
//! | The caller | `caller`, `dedicated`, `callback_runner`, `write_batching` |
//! | The callee | `callee`, `responder`, `callback_channel`, `pending_replies`, `outgoing` |

mod callback_channel;
mod callback_runner;
mod callee;
mod caller;
mod dedicated;
mod outgoing;
mod pending_replies;
mod responder;
mod write_batching;

pub use callback_channel::CallbackChannel;
pub use callee::{Handler, service};
pub use caller::Caller;
pub use dedicated::CancelMode;
pub use pending_replies::PendingReplies;
pub use responder::{CallerGone, Responder};

use crate::transport::TransportError;
use bulkhead_api::ErrorKind;

/// The largest payload, in bytes, that travels on the shared exchange.
const MAX_SHARED_PAYLOAD: usize = 64 << 10;

fn violation(call: u64, description: &str) -> TransportError {
    TransportError::Lost { call, violation: Some(description.to_owned()) }
}

fn lost(call: u64, status: &tonic::Status) -> TransportError {
    TransportError::Lost { call, violation: crate::status::violation(status) }
}

fn unexpected_callback() -> TransportError {
    TransportError::Answered(
        ErrorKind::PluginError.error("it made a callback in a call that has no `accept_callbacks`"),
    )
}
