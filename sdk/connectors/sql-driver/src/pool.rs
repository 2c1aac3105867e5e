//! Connections that are kept for the next call.

use crate::Connection;
use bulkhead_sdk::Result;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;

/// Past this many, those of the URL that was first used longest ago are closed.
const KEPT: usize = 64;

type Slot<C> = Arc<Mutex<Option<C>>>;

pub struct Pool<C>(Mutex<VecDeque<(String, Slot<C>)>>);

impl<C: Connection> Pool<C> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    /// After an error the connection is closed, which also undoes a transaction left open.
    pub fn with<T>(&self, url: &str, create: bool, work: impl FnOnce(&mut C) -> Result<T>) -> Result<T> {
        let mut slots = self.0.lock();
        let mut own = slots.iter().filter(|(known, _)| known == url).map(|(_, slot)| slot);
        let mut held = match (own.clone().find_map(Mutex::try_lock_arc), own.next().cloned()) {
            (Some(free), _) => free,
            (None, Some(sole)) if C::is_sole(url) => parking_lot::MutexGuard::unlocked(&mut slots, || sole.lock_arc()),
            (None, _) => {
                let oldest = slots.iter().position(|(url, _)| !C::is_sole(url)).filter(|_| slots.len() >= KEPT);
                oldest.and_then(|place| slots.remove(place));
                let slot = Slot::default();
                slots.push_back((url.to_owned(), slot.clone()));
                slot.lock_arc()
            }
        };
        drop(slots);
        let mut connection = held.take().map_or_else(|| C::open(url, create), Ok)?;
        let outcome = work(&mut connection);
        *held = (outcome.is_ok() || C::is_sole(url)).then_some(connection);
        outcome
    }
}
