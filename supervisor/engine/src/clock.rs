//! A clock that stands still while the supervisor does.
//!
//! A debugger, a frozen cgroup or a paused virtual machine can stop the supervisor and its plugins
//! together. The system's clock runs on, so every deadline would have passed when they wake, and
//! healthy processes would be killed. All deadlines that end in a kill are therefore on this clock.
//!
//! A task reads the clock regularly. So a long gap between two readings is a pause.

use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

const READING_INTERVAL: Duration = Duration::from_millis(250);

/// A shorter gap may be ordinary lateness of the reading task.
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);

const REMEMBERED_PAUSES: usize = 64;

pub struct Clock {
    /// When the clock was made.
    pub epoch: Instant,
    readings: Mutex<Readings>,
}

/// All instants here are on the system's clock.
struct Readings {
    latest: Instant,
    total_paused: Duration,
    /// When each of the latest pauses ended, and how long it was.
    pauses: VecDeque<(Instant, Duration)>,
}

impl Clock {
    pub fn start() -> Arc<Self> {
        let epoch = Instant::now();
        let clock = Arc::new(Self { epoch, readings: Mutex::new(Readings::new(epoch)) });
        tokio::spawn(keep_reading(Arc::downgrade(&clock)));
        clock
    }

    /// The system's time, less all pauses. It must not be compared with `Instant::now()`.
    pub fn now(&self) -> Instant {
        let mut readings = self.readings.lock();
        readings.take(Instant::now())
    }

    pub async fn sleep_until(&self, deadline: Instant) {
        while let Some(remaining) = deadline.checked_duration_since(self.now()) {
            tokio::time::sleep(remaining).await;
        }
    }

    /// The length of the pauses that ended no longer ago than `period`, by the system's clock.
    pub fn paused_within(&self, period: Duration) -> Duration {
        let mut readings = self.readings.lock();
        readings.take(Instant::now());
        readings.paused_within(period)
    }
}

async fn keep_reading(clock: Weak<Clock>) {
    while clock.upgrade().map(|clock| clock.now()).is_some() {
        tokio::time::sleep(READING_INTERVAL).await;
    }
}

impl Readings {
    fn new(now: Instant) -> Self {
        Self { latest: now, total_paused: Duration::ZERO, pauses: VecDeque::new() }
    }

    /// Converts the system's time to the clock's.
    fn take(&mut self, now: Instant) -> Instant {
        let gap = now - self.latest;
        self.latest = now;
        if gap >= SHORTEST_PAUSE {
            // Not the whole gap, so that the clock still advances on a machine that is always late.
            let pause = gap - READING_INTERVAL;
            self.total_paused += pause;
            if self.pauses.len() == REMEMBERED_PAUSES {
                self.pauses.pop_front();
            }
            self.pauses.push_back((now, pause));
        }
        now - self.total_paused
    }

    fn paused_within(&self, period: Duration) -> Duration {
        let recent = self.pauses.iter().filter(|(end, _)| self.latest - *end <= period);
        recent.map(|(_, length)| *length).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_gap_is_left_out_and_a_short_one_is_not() {
        let start = Instant::now();
        let at = |millis| start + Duration::from_millis(millis);
        let mut readings = Readings::new(start);
        assert_eq!(readings.take(at(400)), at(400));
        assert_eq!(readings.take(at(10_650)), at(650));
        assert_eq!(readings.take(at(10_900)), at(900));
        assert_eq!(readings.paused_within(Duration::from_millis(250)), Duration::from_secs(10));
        assert_eq!(readings.paused_within(Duration::from_millis(249)), Duration::ZERO);
    }
}
