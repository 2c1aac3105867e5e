//! The ledger: memory that the worker writes, and that the keeper reads after the worker has died.
//!
//! It records which calls began, where a crash happened, and why stop hooks were skipped. It is shared
//! memory because a store needs no system call, survives any kind of death, and is safe in a signal
//! handler.

use bulkhead_protocol::keeper::{LEDGER_SLOTS, StackFrame};
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};

const MAX_FRAMES: usize = 32;
const MAX_ACTION_BYTES: usize = 256;

/// Pages that are never written cost nothing.
const MAX_MAPS_BYTES: usize = 1 << 20;

#[repr(C)]
pub struct Ledger {
    /// Slot `id % LEDGER_SLOTS` holds the highest such id of a call that reached its handler. A call
    /// that did not can be sent again after a crash.
    begun: [AtomicU64; LEDGER_SLOTS],
    /// The address of the instruction that crashed, and then those of its callers.
    frames: [AtomicU64; MAX_FRAMES],
    /// The action whose handler was still running when the stop hooks were due.
    unfinished_action: [AtomicU8; MAX_ACTION_BYTES],
    /// The text of `/proc/self/maps` at the time of the crash.
    maps: [AtomicU8; MAX_MAPS_BYTES],
}

impl Ledger {
    /// Creates a ledger that stays shared across `fork`.
    #[allow(unsafe_code)]
    pub fn new() -> nix::Result<&'static Self> {
        const SIZE: NonZeroUsize = NonZeroUsize::new(size_of::<Ledger>()).unwrap();
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel picks a free, page-aligned address, and the mapping is never removed.
        // It is filled with zeroes, which is a valid value of every atomic in the struct.
        unsafe { Ok(mmap_anonymous(None, SIZE, access, MapFlags::MAP_SHARED)?.cast().as_ref()) }
    }

    /// Must be called before the call's handler runs.
    pub fn record_begun(&self, call: u64) {
        self.begun[call as usize % LEDGER_SLOTS].fetch_max(call, Ordering::SeqCst);
    }

    /// Returns false if there is no room for a frame at this depth.
    pub fn record_frame(&self, depth: usize, address: u64) -> bool {
        let Some(frame) = self.frames.get(depth) else { return false };
        frame.store(address, Ordering::SeqCst);
        true
    }

    /// Stores a piece of `/proc/self/maps`. What does not fit is left out.
    pub fn record_maps(&self, offset: usize, text: &[u8]) {
        store_text(self.maps.get(offset..).unwrap_or_default(), text);
    }

    pub fn record_unfinished_action(&self, action: &str) {
        store_text(&self.unfinished_action, action.as_bytes());
    }

    pub fn unfinished_action(&self) -> Option<String> {
        let name = load_text(&self.unfinished_action);
        (!name.is_empty()).then(|| String::from_utf8_lossy(&name).into_owned())
    }

    /// The slots, as the keeper reports them.
    pub fn begun_calls(&self) -> Vec<u64> {
        self.begun.iter().map(|slot| slot.load(Ordering::SeqCst)).collect()
    }

    /// The frames of the crash as offsets in files. Frames that lie in no file are left out.
    pub fn crash_frames(&self) -> Vec<StackFrame> {
        let maps = load_text(&self.maps);
        let mappings: Vec<_> = maps.split(|byte| *byte == b'\n').filter_map(FileMapping::parse).collect();
        let addresses = self.frames.iter().map(|address| address.load(Ordering::SeqCst));
        addresses.filter_map(|address| locate(address, &mappings)).collect()
    }
}

fn store_text(place: &[AtomicU8], text: &[u8]) {
    for (stored, byte) in place.iter().zip(text) {
        stored.store(*byte, Ordering::Relaxed);
    }
}

fn load_text(place: &[AtomicU8]) -> Vec<u8> {
    place.iter().map(|byte| byte.load(Ordering::Relaxed)).take_while(|byte| *byte != 0).collect()
}

/// A line of `/proc/PID/maps` that names a file.
struct FileMapping<'a> {
    addresses: Range<u64>,
    file_offset: u64,
    file: &'a [u8],
}

impl<'a> FileMapping<'a> {
    /// The `procfs` crate does not fit here. It rejects the whole text if one path is not UTF-8 or
    /// one line is incomplete, and this text was written by a process that was crashing.
    fn parse(line: &'a [u8]) -> Option<Self> {
        let path_start = line.iter().position(|byte| *byte == b'/')?;
        let (head, file) = line.split_at(path_start);
        // The line begins `START-END PERMISSIONS OFFSET`, and the permissions are no hexadecimal number.
        let fields = std::str::from_utf8(head).ok()?.split([' ', '-']);
        let mut numbers = fields.filter_map(|field| u64::from_str_radix(field, 16).ok());
        let start = numbers.next()?;
        let end = numbers.next()?;
        let file_offset = numbers.next()?;
        Some(Self { addresses: start..end, file_offset, file })
    }
}

fn locate(address: u64, mappings: &[FileMapping]) -> Option<StackFrame> {
    let mapping = mappings.iter().find(|mapping| mapping.addresses.contains(&address))?;
    let offset = mapping.file_offset.checked_add(address - mapping.addresses.start)?;
    Some(StackFrame { file: mapping.file.to_vec().into(), offset })
}
