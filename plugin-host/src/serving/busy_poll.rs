//! Decides when the serving thread polls for the next call instead of sleeping.
//!
//! Putting a thread to sleep and waking it takes longer than a small call does. So the thread keeps
//! polling for a moment, but only during a burst of calls, so that an idle worker uses no processor time.

use std::time::{Duration, Instant};

/// Calls that are less than this far apart form a burst.
const BURST_GAP: Duration = Duration::from_micros(200);

/// How long the thread polls after each call of a burst.
const POLL_TIME: Duration = Duration::from_micros(50);

#[derive(Default)]
pub struct BusyPoll {
    last_call: Option<Instant>,
    is_in_burst: bool,
}

impl BusyPoll {
    pub fn record_call(&mut self, now: Instant) {
        self.is_in_burst = self.last_call.is_some_and(|last_call| now - last_call < BURST_GAP);
        self.last_call = Some(now);
    }

    /// Whether the thread should look for work once more before it sleeps.
    pub fn should_poll(&self, now: Instant) -> bool {
        self.is_in_burst && self.last_call.is_some_and(|last_call| now - last_call < POLL_TIME)
    }
}

#[test]
fn only_a_burst_keeps_a_thread_polling_and_only_for_a_moment() {
    let start = Instant::now();
    let at = |micros| start + Duration::from_micros(micros);
    let mut busy_poll = BusyPoll::default();
    for (call_time, delay, expected) in [(0, 0, false), (200, 0, false), (399, 49, true), (400, 50, false)] {
        busy_poll.record_call(at(call_time));
        assert_eq!(busy_poll.should_poll(at(call_time + delay)), expected, "{delay} µs after {call_time} µs");
    }
}
