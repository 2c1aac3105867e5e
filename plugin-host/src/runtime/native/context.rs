//! The state of each container in this process, for the host's functions that get no pointer to it.
//!
//! It is global and indexed by a slot number, which `slots` compiles into those functions.

use super::loader::Libraries;
use super::providers::Providers;
use crate::log::Output;
use parking_lot::RwLock;

/// The most containers that can run in one process.
pub const SLOT_COUNT: usize = 256;

pub struct Context {
    pub libraries: &'static Libraries,
    pub providers: &'static Providers,
    pub output: Output,
}

/// An entry is never cleared or freed, because a thread of a stopped plugin may still call the host.
/// It then finds a valid context, though perhaps that of the slot's next user.
static CONTEXTS: [RwLock<Option<&'static Context>>; SLOT_COUNT] = [const { RwLock::new(None) }; SLOT_COUNT];

pub fn set(slot: usize, context: Context) {
    *CONTEXTS[slot].write() = Some(Box::leak(Box::new(context)));
}

pub fn get(slot: usize) -> &'static Context {
    CONTEXTS[slot].read().expect("a table is handed out only once its context is set")
}
