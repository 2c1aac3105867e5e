//! Keeps connections open from one call to the next.
//!
//! Each connection has a lock of its own, which a call holds while it uses the connection. The pool's
//! lock is held only to choose one, so a slow connect or a long statement delays no other connection.

use crate::connection::Connection;
use bulkhead_sdk::Result;
use parking_lot::{ArcMutexGuard, Mutex, RawMutex};
use std::collections::VecDeque;
use std::sync::Arc;

/// When the pool has this many slots, adding one evicts the oldest. In-memory databases are never evicted.
const CAPACITY: usize = 64;

struct Slot<C> {
    url: String,
    /// `None` before the first use, and after an error.
    connection: Arc<Mutex<Option<C>>>,
}

pub struct Pool<C> {
    /// Oldest first.
    slots: Mutex<VecDeque<Slot<C>>>,
}

impl<C: Connection> Pool<C> {
    pub fn new() -> Self {
        Self { slots: Mutex::default() }
    }

    /// Runs `work` on a connection to `url`, which is opened if none is idle.
    ///
    /// If `work` fails, the connection is closed, which also rolls back a transaction that was left open.
    /// That of an in-memory database is kept, because closing it would lose the data.
    pub fn with_connection<T>(&self, url: &str, create: bool, work: impl FnOnce(&mut C) -> Result<T>) -> Result<T> {
        let mut slot = self.lock_slot(url);
        let mut connection = match slot.take() {
            Some(connection) => connection,
            None => C::open(url, create)?,
        };

        let result = work(&mut connection);
        if result.is_ok() || C::is_in_memory(url) {
            *slot = Some(connection);
        }
        result
    }

    /// Locks an idle slot for `url`, or else adds one. For an in-memory database it waits for the only slot.
    fn lock_slot(&self, url: &str) -> ArcMutexGuard<RawMutex, Option<C>> {
        let mut slots = self.slots.lock();
        for slot in slots.iter().filter(|slot| slot.url == url) {
            if let Some(idle) = slot.connection.try_lock_arc() {
                return idle;
            }
        }

        if C::is_in_memory(url)
            && let Some(slot) = slots.iter().find(|slot| slot.url == url)
        {
            let busy = slot.connection.clone();
            // Calls to other databases must be able to use the pool during the wait.
            drop(slots);
            return busy.lock_arc();
        }

        if slots.len() >= CAPACITY
            && let Some(oldest) = slots.iter().position(|slot| !C::is_in_memory(&slot.url))
        {
            slots.remove(oldest);
        }
        let connection = Arc::new(Mutex::new(None));
        slots.push_back(Slot { url: url.to_owned(), connection: connection.clone() });
        connection.lock_arc()
    }
}
