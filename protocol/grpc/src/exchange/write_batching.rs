//! Lets the frames of a burst of calls share one write to the socket.
//!
//! A write costs more than a small call does. The first frame of a burst wakes the writer before
//! the tasks that hold the other frames have run, so the writer yields to them once.

use std::task::Context;

#[derive(Default)]
pub(super) struct WriteBatching {
    /// Whether there were frames to write at the previous poll.
    is_in_burst: bool,
}

impl WriteBatching {
    /// Whether the writer should return `Pending` now. If so, it is woken again as soon as the
    /// runtime has run its other tasks.
    pub fn should_yield(
        &mut self,
        cx: &mut Context<'_>,
        has_frames: bool,
        more_may_come: impl FnOnce() -> bool,
    ) -> bool {
        let begins_burst = has_frames && !self.is_in_burst;
        self.is_in_burst = has_frames;
        if !begins_burst || !more_may_come() {
            return false;
        }
        // Polling this once puts the task at the back of the runtime's queue.
        std::pin::pin!(tokio::task::yield_now()).poll(cx).is_pending()
    }
}
