//! The keepers that have not been reaped yet.
//!
//! A supervisor that is dropped kills them all without Tokio. And one whose task has ended early is
//! seen off here, so that no destructor has to block a Tokio thread.

use super::keeper::Keeper;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use tokio::runtime::Handle;

#[derive(Default)]
pub struct LiveKeepers {
    by_key: Mutex<HashMap<u64, Arc<Keeper>>>,
    next_key: AtomicU64,
}

/// Dropping it kills the keeper's processes, without waiting for them.
pub struct KeeperGuard {
    keeper: Arc<Keeper>,
    key: u64,
    live: Arc<LiveKeepers>,
}

impl LiveKeepers {
    pub fn add(self: &Arc<Self>, keeper: Keeper) -> KeeperGuard {
        let keeper = Arc::new(keeper);
        let key = self.next_key.fetch_add(1, Ordering::Relaxed);
        self.by_key.lock().insert(key, keeper.clone());
        KeeperGuard { keeper, key, live: self.clone() }
    }

    pub fn pids(&self) -> Vec<u32> {
        self.by_key.lock().values().map(|keeper| keeper.pid).collect()
    }

    /// Kills every process, and blocks until they are gone.
    pub fn kill_all(&self) {
        let keepers = std::mem::take(&mut *self.by_key.lock());
        for keeper in keepers.values() {
            keeper.kill_worker();
        }
        for keeper in keepers.values() {
            keeper.wait_blocking();
        }
    }
}

impl Deref for KeeperGuard {
    type Target = Arc<Keeper>;

    fn deref(&self) -> &Arc<Keeper> {
        &self.keeper
    }
}

impl Drop for KeeperGuard {
    fn drop(&mut self) {
        let live = self.live.clone();
        let key = self.key;
        let forget = move || _ = live.by_key.lock().remove(&key);

        self.keeper.kill_worker();
        if self.keeper.try_reap() {
            return forget();
        }
        // If the Tokio runtime has gone, the keeper stays listed until `kill_all`.
        if let Ok(tokio) = Handle::try_current() {
            let keeper = self.keeper.clone();
            tokio.spawn(async move {
                keeper.wait_or_kill().await;
                forget();
            });
        }
    }
}
