//! When to ping a process, and when to give up on its answer.
//!
//! A busy process is pinged often, so that a freeze is found while its callers still wait. An idle
//! one is pinged rarely, so that a large fleet costs almost nothing.

use std::time::{Duration, Instant};

const BUSY_INTERVAL: Duration = Duration::from_millis(500);

/// The wait for an answer is split into this many parts. If the supervisor itself is suspended for
/// a while, that uses up only one part, and the process is not blamed for it.
const WAIT_PARTS: u32 = 4;

#[derive(Clone, Copy, Debug)]
pub struct Heartbeat {
    stuck_after: Duration,
    epoch: Instant,
    state: State,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Idle { ping_at: Instant },
    Busy { ping_at: Instant },
    AwaitingPong { part_ends: Instant, parts_left: u32 },
    Frozen,
}

/// What a deadline that has passed means.
pub enum Timeout {
    PingDue,
    /// The last ping has gone unanswered for `stuck_after`.
    NoAnswer,
}

impl Heartbeat {
    /// For a process that has just become ready.
    pub fn new(stuck_after: Duration, epoch: Instant, now: Instant) -> Self {
        let state = State::Idle { ping_at: idle_ping_time(stuck_after, epoch, now) };
        Self { stuck_after, epoch, state }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.state, State::Idle { .. })
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Idle { ping_at } | State::Busy { ping_at } => Some(ping_at),
            State::AwaitingPong { part_ends, .. } => Some(part_ends),
            State::Frozen => None,
        }
    }

    pub fn on_activity(&mut self, now: Instant) {
        if self.is_idle() {
            self.schedule_ping(true, now);
        }
    }

    pub fn on_pong(&mut self, is_busy: bool, now: Instant) {
        if let State::AwaitingPong { .. } = self.state {
            self.schedule_ping(is_busy, now);
        }
    }

    pub fn on_tick(&mut self, now: Instant) -> Option<Timeout> {
        if now < self.deadline()? {
            return None;
        }
        let part_ends = now + self.stuck_after / WAIT_PARTS;
        match self.state {
            State::AwaitingPong { parts_left: 0, .. } => {
                self.state = State::Frozen;
                Some(Timeout::NoAnswer)
            }
            State::AwaitingPong { parts_left, .. } => {
                self.state = State::AwaitingPong { part_ends, parts_left: parts_left - 1 };
                None
            }
            _ => {
                self.state = State::AwaitingPong { part_ends, parts_left: WAIT_PARTS - 1 };
                Some(Timeout::PingDue)
            }
        }
    }

    fn schedule_ping(&mut self, is_busy: bool, now: Instant) {
        self.state = if is_busy {
            State::Busy { ping_at: now + BUSY_INTERVAL.min(self.stuck_after / 2) }
        } else {
            State::Idle { ping_at: idle_ping_time(self.stuck_after, self.epoch, now) }
        };
    }
}

/// Twice `stuck_after` from now, rounded down by up to a quarter to a moment that other idle
/// processes share. Waking the machine costs more than a ping does.
fn idle_ping_time(stuck_after: Duration, epoch: Instant, now: Instant) -> Instant {
    let interval = stuck_after * 2;
    let latest = now + interval;
    let grid_nanos = (interval.as_nanos() / 4).max(1);
    let past_grid_nanos = (latest - epoch).as_nanos() % grid_nanos;
    latest - Duration::from_nanos_u128(past_grid_nanos)
}
