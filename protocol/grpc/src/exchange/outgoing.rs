//! The queue of frames that a callee has yet to write to one exchange.
//!
//! Handlers add to it from any thread without waiting, so the channel itself is unbounded. Each
//! kind of frame has its own bound: a call has one last frame, stream items draw on a budget of
//! bytes, and a call may have only so many unanswered callbacks.

use crate::v1::CalleeFrame;
use crate::v1::callee_frame::Kind;
use tokio::sync::{OwnedSemaphorePermit, mpsc};

pub(super) type Outbox = mpsc::UnboundedSender<Outgoing>;

pub(super) struct Outgoing {
    pub frame: CalleeFrame,
    /// The frame is a reply that is to be parked instead of sent.
    pub should_park: bool,
    /// A stream item's share of the budget, which is given back as the frame leaves the queue.
    pub _budget: Option<OwnedSemaphorePermit>,
}

impl Outgoing {
    pub fn new(call: u64, kind: Kind) -> Self {
        Self { frame: CalleeFrame { id: call, kind: Some(kind) }, should_park: false, _budget: None }
    }
}
