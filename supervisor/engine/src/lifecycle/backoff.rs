//! The delay before a restart.
//!
//! The first crash is restarted at once, and each further crash in a row doubles the delay. Jitter
//! keeps containers that crashed together from restarting together.

use std::time::{Duration, Instant};

const FIRST_DELAY: Duration = Duration::from_millis(100);

/// Jitter adds up to a quarter to this, so the longest delays still differ and stay within 30 seconds.
const MAX_DELAY: Duration = Duration::from_secs(24);

#[derive(Debug)]
pub struct Backoff {
    /// Crashes since a process was last healthy.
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

    pub fn record_crash(&mut self, was_healthy: bool, now: Instant) {
        if was_healthy {
            self.reset();
        }
        if let Some(doublings) = self.streak.checked_sub(1) {
            let delay = FIRST_DELAY.saturating_mul(2u32.saturating_pow(doublings)).min(MAX_DELAY);
            self.until = Some(now + delay.mul_f64(1.0 + self.jitter.f64() / 4.0));
        }
        self.streak = self.streak.saturating_add(1);
    }

    pub fn expire(&mut self, now: Instant) {
        self.until.take_if(|until| *until <= now);
    }

    pub fn reset(&mut self) {
        self.streak = 0;
        self.until = None;
    }
}
