//! Memory that the worker writes and the keeper reads after the worker's death.
#![allow(unsafe_code)]

use bulkhead_protocol::keeper::LEDGER_SLOTS;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, Ordering};

/// Which calls reached their handler. A call that did not can be sent again after a crash.
#[repr(C)]
pub struct Ledger {
    begun: [AtomicU64; LEDGER_SLOTS],
}

impl Ledger {
    /// A ledger that stays shared across `fork`.
    pub fn new() -> nix::Result<&'static Self> {
        const SIZE: NonZeroUsize = NonZeroUsize::new(size_of::<Ledger>()).unwrap();
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel picks a free, page-aligned address, and the mapping is never removed.
        // It is filled with zeroes, which is a valid value of every atomic in the struct.
        unsafe { Ok(mmap_anonymous(None, SIZE, access, MapFlags::MAP_SHARED)?.cast().as_ref()) }
    }

    /// To be called before the call's handler is.
    pub fn begin(&self, call: u64) {
        self.begun[call as usize % LEDGER_SLOTS].fetch_max(call, Ordering::SeqCst);
    }

    pub fn slots(&self) -> Vec<u64> {
        self.begun.iter().map(|slot| slot.load(Ordering::SeqCst)).collect()
    }
}
