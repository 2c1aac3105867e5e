//! Mends the files that the next supervisor will need, after something outside has deleted or changed them.
//!
//! Nothing reads them while this supervisor runs, so the damage would otherwise show only at the next
//! start. All other files of the home are mended when they are next used.

use crate::home::Home;
use crate::services::SharedServices;
use bulkhead_threads::blocking;
use std::sync::{Arc, Weak};
use std::time::Duration;

const INTERVAL: Duration = Duration::from_secs(5);

/// Runs until the supervisor is gone.
pub async fn mend_regularly(home: Arc<Home>, services: Weak<SharedServices>) {
    let mut is_failing = false;
    loop {
        tokio::time::sleep(INTERVAL).await;
        let Some(services) = services.upgrade() else { return };
        let home = home.clone();
        // A failure that lasts is logged once.
        let log_failures = !is_failing;
        is_failing = blocking(move || Ok(mend(&home, &services, log_failures))).await.unwrap_or_default();
    }
}

/// Returns whether anything has failed. Blocks.
pub fn mend(home: &Home, services: &SharedServices, log_failures: bool) -> bool {
    let mut failures = Vec::new();
    match home.ensure_marker() {
        Ok(()) => {
            for (container, outcome) in services.state_files.mend() {
                match outcome {
                    Ok(()) => {
                        tracing::warn!(container, "its state file had been removed or changed, and is written again")
                    }
                    Err(error) => failures.push(error.to_string()),
                }
            }
        }
        Err(error) => failures.push(error.to_string()),
    }
    if log_failures {
        for failure in &failures {
            tracing::error!("saved containers may be missing at the next start: {failure}");
        }
    }
    !failures.is_empty()
}
