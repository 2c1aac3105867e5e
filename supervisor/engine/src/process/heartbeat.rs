//! Finds a process that is frozen, or has a handler that will not end.

use super::Process;
use bulkhead_protocol::transport::Pong;
use std::sync::LazyLock;
use std::time::Duration;
use tokio::time::{Instant, sleep, timeout, timeout_at};

const BUSY_INTERVAL: Duration = Duration::from_millis(500);

/// The wait for a pong comes in parts. If the supervisor itself is stopped for a while, that uses
/// up one part, and the process is not blamed for it.
const PARTS: u32 = 4;

pub enum Finding {
    Frozen,
    /// With the handler's action.
    Stuck(String),
}

/// Returns the first thing found wrong. A broken connection is for others to notice.
pub async fn watch(process: &Process, stuck_after: Duration, mind_handlers: bool) -> Finding {
    let mut handlers = 0;
    loop {
        // An idle process is asked rarely, so that a large fleet costs next to nothing.
        let is_busy = handlers > 0
            || process.load() > 0
            || timeout_at(together(stuck_after * 2), process.got_busy.notified()).await.is_ok();
        if is_busy {
            sleep(BUSY_INTERVAL.min(stuck_after / 2)).await;
        }
        let Some(pong) = ping(process, stuck_after).await else { return Finding::Frozen };
        if !pong.system_libraries.is_empty() {
            *process.offer.system_libraries.lock() = pong.system_libraries;
        }
        if mind_handlers && pong.overdue >= stuck_after {
            return Finding::Stuck(pong.overdue_action);
        }
        handlers = pong.running;
    }
}

/// The end of a wait, up to a quarter early, at a moment that other such waits share. To wake the
/// machine costs more than a ping does.
fn together(wait: Duration) -> Instant {
    static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
    let end = EPOCH.elapsed() + wait;
    *EPOCH + end - Duration::from_nanos_u128(end.as_nanos() % (wait.as_nanos() / 4).max(1))
}

async fn ping(process: &Process, patience: Duration) -> Option<Pong> {
    let mut pong = std::pin::pin!(process.pinger.ping());
    for _ in 0..PARTS {
        if let Ok(answer) = timeout(patience / PARTS, &mut pong).await {
            return Some(answer.unwrap_or_default());
        }
    }
    None
}
