//! Safe wrappers around the host's function table.
//!
//! Every call to the host after the start goes through here, so only this module and `export` need `unsafe`. It is
//! also where secrets are removed from error messages and log lines.
#![allow(unsafe_code)]

use crate::redaction::redact;
use crate::{Error, Result, panics};
use bulkhead_abi::{self as abi, Slice, status};
use std::ffi::c_void;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::time::Duration;

/// The host's function table. It is set before any of the author's code runs, except in the author's own unit
/// tests, where there is no host.
pub static HOST: OnceLock<abi::Host> = OnceLock::new();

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
        // SAFETY: the call is live, as `new` requires, and the host copies the bytes before it returns.
        unsafe { (self.host.reply)(self.call, Slice::new(output)) }
    }

    pub fn emit(self, item: &[u8]) -> u32 {
        // SAFETY: as in `reply`.
        unsafe { (self.host.emit)(self.call, Slice::new(item)) }
    }

    pub fn fail(self, error: &Error) {
        let message = redact(&error.message);
        // SAFETY: as in `reply`.
        unsafe { (self.host.fail)(self.call, error.status, text_slice(&message)) }
    }

    pub fn check(self) -> u32 {
        // SAFETY: the call is live, as `new` requires.
        unsafe { (self.host.check)(self.call) }
    }

    pub fn callback(self, name: &str, input: &[u8], on_result: OnResult) -> Result<()> {
        // SAFETY: the call is live, as `new` requires. The host keeps no pointer, and `call_with_sink` passes a sink
        // together with its own data.
        call_with_sink(on_result, |host, sink, data| unsafe {
            (host.callback)(self.call, text_slice(name), Slice::new(input), sink, data)
        })
    }

    pub fn remaining(self) -> Duration {
        // SAFETY: the call is live, as `new` requires.
        let micros = unsafe { (self.host.remaining_micros)(self.call) };
        Duration::from_micros(micros)
    }
}

/// Writes to the container's log. Does nothing if there is no host.
pub fn log(level: u32, message: &[u8]) {
    let Some(host) = HOST.get() else { return };
    let message = String::from_utf8_lossy(message);
    let message = redact(&message);
    // SAFETY: the table lasts as long as the process, and the host keeps no pointer.
    unsafe { (host.log)(level, text_slice(&message)) }
}

/// Receives each result of a host function. Returning an error asks for no more.
pub type OnResult<'a> = &'a mut (dyn FnMut(&[u8]) -> Result<()> + Send);

/// The data behind the pointer that the host passes to [`sink`].
struct Receiver<'a> {
    on_result: OnResult<'a>,
    /// The first failure, whether the host reported it or `on_result` returned it.
    failure: Option<Error>,
}

impl Receiver<'_> {
    fn receive(&mut self, status: u32, bytes: &[u8]) -> Result<()> {
        match status {
            status::OK => panics::catch(|| (self.on_result)(bytes)),
            _ => Err(Error::with_status(status, String::from_utf8_lossy(bytes))),
        }
    }
}

unsafe extern "C" fn sink(data: *mut c_void, status: u32, bytes: Slice) -> u32 {
    // SAFETY: the host passes back the receiver of `call_with_sink`, one call at a time and only while it lives.
    let receiver = unsafe { &mut *data.cast::<Receiver>() };
    // SAFETY: the bytes are valid until this function returns.
    let bytes = unsafe { bytes.bytes() };
    if receiver.failure.is_none() {
        receiver.failure = receiver.receive(status, bytes).err();
    }
    if receiver.failure.is_some() { status::CANCELLED } else { status::OK }
}

/// Calls a host function that delivers its results to a sink. If there is no host, it succeeds with no results.
fn call_with_sink(on_result: OnResult, call: impl FnOnce(&abi::Host, abi::Sink, *mut c_void) -> u32) -> Result<()> {
    let Some(host) = HOST.get() else { return Ok(()) };
    let mut receiver = Receiver { on_result, failure: None };
    let status = call(host, sink, (&raw mut receiver).cast());
    match receiver.failure {
        Some(error) => Err(error),
        None => Error::check_status(status),
    }
}

/// Joins all the results of `call` into one buffer.
pub fn concatenate(call: impl FnOnce(OnResult) -> Result<()>) -> Result<Vec<u8>> {
    let mut buffer = Vec::new();
    call(&mut |bytes| {
        buffer.extend_from_slice(bytes);
        Ok(())
    })?;
    Ok(buffer)
}

/// Borrows text as a slice of the ABI, which has no lifetime.
pub fn text_slice(text: &str) -> Slice {
    Slice::new(text.as_bytes())
}

pub fn providers(interface: &str, on_result: OnResult) -> Result<()> {
    // SAFETY: the host keeps no pointer, and `call_with_sink` passes a sink together with its own data.
    call_with_sink(on_result, |host, sink, data| unsafe { (host.providers)(text_slice(interface), sink, data) })
}

pub fn call_provider(interface: &str, name: &str, action: &str, input: &[u8], on_result: OnResult) -> Result<()> {
    // SAFETY: as in `providers`.
    call_with_sink(on_result, |host, sink, data| unsafe {
        (host.call_provider)(text_slice(interface), text_slice(name), text_slice(action), Slice::new(input), sink, data)
    })
}

pub fn resources(name: &str, limit: usize, on_result: OnResult) -> Result<()> {
    // SAFETY: as in `providers`.
    call_with_sink(on_result, |host, sink, data| unsafe { (host.resources)(text_slice(name), limit, sink, data) })
}

/// The address of a symbol in the container's libraries: the module first, then its dependencies.
pub fn symbol(name: &str) -> Option<NonNull<c_void>> {
    symbol_in("", name)
}

/// The address of a symbol that one dependency itself defines. Name the dependency by its
/// coordinate, `group:artifact`, artifact, file name or SONAME.
pub fn symbol_in(dependency: &str, name: &str) -> Option<NonNull<c_void>> {
    let host = HOST.get()?;
    // SAFETY: the table lasts as long as the process, and the host keeps no pointer.
    let address = unsafe { (host.symbol)(text_slice(dependency), text_slice(name)) };
    NonNull::new(address)
}
