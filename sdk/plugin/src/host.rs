//! Safe wrappers of the host's function table.
#![allow(unsafe_code)]

use crate::Error;
use bulkhead_abi::{self as abi, Slice};
use std::ffi::c_void;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::time::Duration;

/// Set before any of the author's code runs. Unset in the author's own unit tests.
pub static HOST: OnceLock<&'static abi::Host> = OnceLock::new();

/// A call whose handler has not returned.
#[derive(Clone, Copy)]
pub struct RawCall<'a> {
    host: &'static abi::Host,
    call: *mut abi::Call,
    handler: PhantomData<&'a ()>,
}

// SAFETY: the ABI lets any thread use a call, and the lifetime keeps it within its handler.
unsafe impl Send for RawCall<'_> {}
// SAFETY: as for `Send`; the host locks what needs it.
unsafe impl Sync for RawCall<'_> {}

impl RawCall<'_> {
    /// # Safety
    ///
    /// `call` must come from `host`, and its handler must not return while the result lives.
    pub unsafe fn new(host: &'static abi::Host, call: *mut abi::Call) -> Self {
        Self { host, call, handler: PhantomData }
    }

    pub fn reply(self, output: &[u8]) {
        // SAFETY: the call is live, by `new`, and the host copies the bytes before it returns.
        unsafe { (self.host.reply)(self.call, Slice::new(output)) }
    }

    pub fn emit(self, item: &[u8]) -> u32 {
        // SAFETY: as in `reply`.
        unsafe { (self.host.emit)(self.call, Slice::new(item)) }
    }

    pub fn fail(self, error: &Error) {
        // SAFETY: as in `reply`.
        unsafe { (self.host.fail)(self.call, error.status, Slice::new(error.message.as_bytes())) }
    }

    pub fn check(self) -> u32 {
        // SAFETY: the call is live, by `new`.
        unsafe { (self.host.check)(self.call) }
    }

    pub fn remaining(self) -> Duration {
        // SAFETY: the call is live, by `new`.
        Duration::from_micros(unsafe { (self.host.remaining_micros)(self.call) })
    }
}

pub fn log(level: u32, message: &[u8]) {
    if let Some(host) = HOST.get() {
        // SAFETY: the table lasts as long as the process, and the host keeps no pointer.
        unsafe { (host.log)(level, Slice::new(message)) }
    }
}

/// The address of a symbol in the container's libraries: the module first, then its dependencies.
pub fn symbol(name: &str) -> Option<NonNull<c_void>> {
    symbol_in("", name)
}

/// The address of a symbol that one dependency itself defines. Name the dependency by its
/// coordinate, `group:artifact`, artifact, file name or SONAME.
pub fn symbol_in(dependency: &str, name: &str) -> Option<NonNull<c_void>> {
    // SAFETY: the table lasts as long as the process, and the host keeps no pointer.
    NonNull::new(unsafe { (HOST.get()?.symbol)(Slice::new(dependency.as_bytes()), Slice::new(name.as_bytes())) })
}
