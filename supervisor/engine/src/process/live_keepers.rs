//! The keepers that have not been reaped yet.
//!
//! A supervisor that is dropped kills them all without Tokio. And one whose task has ended early is
//! seen off here, so that no destructor blocks a Tokio runtime that is still running.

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

/// Dropping it kills the keeper's processes. It waits for them only if there is no Tokio runtime to do that.
pub struct KeeperGuard(Arc<Listing>);

/// Dropping it blocks until the keeper has exited, and takes it off the list.
struct Listing {
    keeper: Arc<Keeper>,
    key: u64,
    live: Arc<LiveKeepers>,
}

impl LiveKeepers {
    pub fn add(self: &Arc<Self>, keeper: Keeper) -> KeeperGuard {
        let keeper = Arc::new(keeper);
        let key = self.next_key.fetch_add(1, Ordering::Relaxed);
        self.by_key.lock().insert(key, keeper.clone());
        KeeperGuard(Arc::new(Listing { keeper, key, live: self.clone() }))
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
        &self.0.keeper
    }
}

impl Drop for KeeperGuard {
    fn drop(&mut self) {
        self.kill_worker();
        if !self.has_exited()
            && let Ok(tokio) = Handle::try_current()
        {
            // A runtime that is ending drops this task unfinished, and so the listing blocks after all.
            let listing = self.0.clone();
            tokio.spawn(async move { listing.keeper.wait_or_kill().await });
        }
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        self.keeper.wait_blocking();
        self.live.by_key.lock().remove(&self.key);
    }
}
