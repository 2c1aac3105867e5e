//! Waiting for a condition. Tests never sleep for a fixed time, which a busy machine would make too short.

use std::time::{Duration, Instant};

/// Only a broken test waits this long.
pub const WAIT_LIMIT: Duration = Duration::from_secs(60);

const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// Calls `poll` until it returns a value. If it never does, the test fails with "gave up waiting until `description`".
#[track_caller]
pub fn wait_for<T>(description: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(started.elapsed() < WAIT_LIMIT, "gave up waiting until {description}");
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// Like [`wait_until`], for a condition that has to be awaited. It does not block the runtime's thread.
pub async fn wait_until_async<F: Future<Output = bool>>(description: &str, mut condition: impl FnMut() -> F) {
    let started = Instant::now();
    while !condition().await {
        assert!(started.elapsed() < WAIT_LIMIT, "gave up waiting until {description}");
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Like [`wait_for`], for a condition that has no value.
#[track_caller]
pub fn wait_until(description: &str, mut condition: impl FnMut() -> bool) {
    wait_for(description, || condition().then_some(()));
}
