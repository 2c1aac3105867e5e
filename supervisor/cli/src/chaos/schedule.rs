//! Chooses which fault comes next, and when.
//!
//! Every choice comes from one seeded generator in a fixed order, so that a seed gives the same faults again.

use super::fault_kind::FaultKind;
use std::collections::BTreeSet;
use std::time::Duration;

pub struct ScheduledFault {
    pub kind: FaultKind,
    /// The time from when the previous fault was due.
    pub delay: Duration,
    /// How far into a swap a kill comes, from 0 to 1. Only [`FaultKind::KillInSwap`] uses it.
    pub kill_point: f64,
}

/// An endless sequence of faults.
pub struct Schedule {
    random: fastrand::Rng,
    mean_interval: Duration,
    kinds: BTreeSet<FaultKind>,
    /// Faults come in shuffled rounds that have each kind once, so that even a short run has every kind.
    rest_of_round: Vec<FaultKind>,
}

impl Schedule {
    pub fn new(seed: u64, mean_interval: Duration, kinds: BTreeSet<FaultKind>) -> Self {
        Self { random: fastrand::Rng::with_seed(seed), mean_interval, kinds, rest_of_round: Vec::new() }
    }
}

impl Iterator for Schedule {
    type Item = ScheduledFault;

    fn next(&mut self) -> Option<ScheduledFault> {
        if self.rest_of_round.is_empty() {
            self.rest_of_round.extend(&self.kinds);
            self.random.shuffle(&mut self.rest_of_round);
        }
        let kind = self.rest_of_round.pop()?;
        let delay = self.mean_interval.mul_f64(self.random.f64() * 2.0);
        let kill_point = self.random.f64();
        Some(ScheduledFault { kind, delay, kill_point })
    }
}
