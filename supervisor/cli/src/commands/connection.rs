//! Finds the daemon and connects to it.
//!
//! A script may start the daemon in the background on one line and use it on the next, so a failed connection is
//! retried for a short time.

use bulkhead_api::{ErrorKind, Result};
use bulkhead_client::Client;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const RETRY_PERIOD: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(10);

/// The folder that `--home` gave, or else the default one.
pub fn home_or_default(home: Option<PathBuf>) -> Result<PathBuf> {
    match home {
        Some(home) => Ok(home),
        None => Client::default_home(),
    }
}

pub async fn connect(home: &Path) -> Result<Client> {
    let started = Instant::now();
    loop {
        match Client::connect(home).await {
            Err(error) if error.kind() == ErrorKind::Unavailable && started.elapsed() < RETRY_PERIOD => {
                tokio::time::sleep(RETRY_INTERVAL).await;
            }
            result => return result,
        }
    }
}
