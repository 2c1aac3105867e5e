//! Memory that the worker writes and the keeper reads after the worker's death.
#![allow(unsafe_code)]

use bulkhead_protocol::keeper::{Frame, LEDGER_SLOTS};
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};

const FRAMES: usize = 32;

/// Pages that are never written cost nothing.
const MAPS: usize = 1 << 20;

#[repr(C)]
pub struct Ledger {
    /// Which calls reached their handler. A call that did not can be sent again after a crash.
    begun: [AtomicU64; LEDGER_SLOTS],
    /// The addresses of a fault and its callers, and `/proc/self/maps` as it then stood.
    frames: [AtomicU64; FRAMES],
    maps: [AtomicU8; MAPS],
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

    /// False if there is no room for it.
    pub fn note_frame(&self, depth: usize, address: u64) -> bool {
        self.frames.get(depth).map(|frame| frame.store(address, Ordering::SeqCst)).is_some()
    }

    pub fn note_maps(&self, offset: usize, text: &[u8]) {
        self.maps.iter().skip(offset).zip(text).for_each(|(slot, byte)| slot.store(*byte, Ordering::Relaxed));
    }

    /// The frames that lie in a file.
    pub fn frames(&self) -> Vec<Frame> {
        let maps: Vec<_> =
            self.maps.iter().map(|byte| byte.load(Ordering::Relaxed)).take_while(|byte| *byte != 0).collect();
        let mappings: Vec<_> = maps.split(|byte| *byte == b'\n').filter_map(mapping).collect();
        let frame = |address: u64| {
            let (range, offset, file) = mappings.iter().find(|(range, ..)| range.contains(&address))?;
            Some(Frame { file: file.to_vec().into(), offset: offset.checked_add(address - range.start)? })
        };
        self.frames.iter().filter_map(|address| frame(address.load(Ordering::SeqCst))).collect()
    }

    pub fn slots(&self) -> Vec<u64> {
        self.begun.iter().map(|slot| slot.load(Ordering::SeqCst)).collect()
    }
}

/// The addresses, the offset and the file of a line of `/proc/PID/maps`.
fn mapping(line: &[u8]) -> Option<(std::ops::Range<u64>, u64, &[u8])> {
    let (head, file) = line.split_at(line.iter().position(|byte| *byte == b'/')?);
    let mut fields =
        std::str::from_utf8(head).ok()?.split([' ', '-']).filter_map(|field| u64::from_str_radix(field, 16).ok());
    Some((fields.next()?..fields.next()?, fields.next()?, file))
}
