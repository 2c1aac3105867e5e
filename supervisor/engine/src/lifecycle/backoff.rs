//! The delay before a restart.

use std::time::{Duration, Instant};

const FIRST: Duration = Duration::from_millis(100);

/// Jitter adds up to a quarter, so that no delay is over 30 seconds and those at the cap still differ.
const CAP: Duration = Duration::from_secs(24);

#[derive(Debug)]
pub struct Backoff {
    /// Crashes since a process last proved sound.
    streak: u32,
    until: Option<Instant>,
    jitter: fastrand::Rng,
}

impl Backoff {
    pub fn new(seed: u64) -> Self {
        Self { streak: 0, until: None, jitter: fastrand::Rng::with_seed(seed) }
    }

    /// No process is started before this.
    pub fn until(&self) -> Option<Instant> {
        self.until
    }

    pub fn crashed(&mut self, proven: bool, now: Instant) {
        if proven {
            self.reset();
        }
        if let Some(doublings) = self.streak.checked_sub(1) {
            let delay = FIRST.saturating_mul(2u32.saturating_pow(doublings)).min(CAP);
            self.until = Some(now + delay.mul_f64(1.0 + self.jitter.f64() / 4.0));
        }
        self.streak = self.streak.saturating_add(1);
    }

    pub fn expire(&mut self, now: Instant) {
        self.until.take_if(|until| *until <= now);
    }

    pub fn reset(&mut self) {
        (self.streak, self.until) = (0, None);
    }
}
