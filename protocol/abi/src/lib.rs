//! The C ABI between `bulkhead-host` and a plugin. `sdk/c/bulkhead.h` declares the same in C.
//!
//! The ABI is C because Rust has no stable one: a plugin need not be built by the same compiler as the host.
//!
//! A plugin exports one function, [`PLUGIN_ENTRY`], which returns a [`Description`]. The host calls its
//! `start` with a table of functions, [`Host`], and the plugin registers its actions through them.
//!
//! # How the ABI grows
//!
//! Every struct begins with its size. A later release appends fields, and reads one only where the
//! size shows that the other side has it. Flags and feature bits that a side does not know are
//! ignored. [`ABI_VERSION`] changes only for what cannot be done this way, and a host loads every
//! version up to its own. To stay compatible with added fields, create a struct with its `new`, and
//! use `..` in patterns.
//!
//! Memory never changes owner: a [`Slice`] is valid until the function it was passed to returns.
//!
//! ```
//! use bulkhead_abi::{ABI_VERSION, Host, Description, Setup, status};
//!
//! extern "C" fn start(_host: *const Host, _setup: *mut Setup) -> u32 {
//!     status::OK
//! }
//!
//! static PLUGIN: Description = Description::new(start);
//! assert_eq!(PLUGIN.abi_version, ABI_VERSION);
//! ```
#![no_std]
#![allow(unsafe_code)]

use core::ffi::c_void;

/// The newest version of this ABI.
pub const ABI_VERSION: u32 = 1;

/// The name of the [`Entry`] that a module exports.
pub const PLUGIN_ENTRY: &str = "bulkhead_plugin";

/// The name of the [`Entry`] of a library that offers providers, in the module or a dependency.
/// These are started before the plugin, in the order they are searched.
pub const PROVIDERS_ENTRY: &str = "bulkhead_providers";

/// Returns a description that stays valid as long as the process.
pub type Entry = unsafe extern "C" fn() -> *const Description;

/// Registers what a library offers. Returns [`status::OK`], or anything else to fail the start.
pub type Start = unsafe extern "C" fn(host: *const Host, setup: *mut Setup) -> u32;

/// Runs one call, on any thread and concurrently with others. The call ends when the handler returns.
pub type Handler = unsafe extern "C" fn(data: *mut c_void, call: *mut Call, input: Slice);

/// Receives the results of a [`Host`] function. Each result comes with [`status::OK`], and a failure comes as
/// its status and its message. Calls to a sink may be on other threads, but they never overlap, and none is
/// made after the host function has returned. Return anything but `OK` to ask for no more results.
pub type Sink = unsafe extern "C" fn(data: *mut c_void, status: u32, bytes: Slice) -> u32;

/// Outcomes of the functions in this ABI.
pub mod status {
    /// It worked.
    pub const OK: u32 = 0;
    /// The plugin failed for a reason of its own. Unknown values mean this too.
    pub const PLUGIN_ERROR: u32 = 1;
    /// The input is wrong.
    pub const INVALID: u32 = 2;
    /// What was asked for does not exist.
    pub const NOT_FOUND: u32 = 3;
    /// The caller went away.
    pub const CANCELLED: u32 = 4;
    /// The deadline passed.
    pub const TIMEOUT: u32 = 5;
    /// A payload is over the container's limit.
    pub const TOO_LARGE: u32 = 6;
}

/// Bits of [`Action::flags`].
pub mod flags {
    /// The action answers with [`Host::emit`](crate::Host::emit), any number of times.
    pub const STREAMING: u32 = 1;
    /// Running the action twice does no harm, so a call that a crash interrupts may be sent once more.
    pub const IDEMPOTENT: u32 = 2;
    /// The action never waits, so the host may run it on the thread that serves the socket.
    pub const NON_BLOCKING: u32 = 4;
    /// The input is a configuration. The supervisor first gives it to the action `$dependencies`,
    /// which answers with a JSON array of coordinates, and runs the call in a process that has them.
    pub const CONFIGURED: u32 = 8;
}

/// Levels of [`Host::log`].
pub mod level {
    /// Something failed.
    pub const ERROR: u32 = 1;
    /// Something may be wrong.
    pub const WARN: u32 = 2;
    /// Normal work.
    pub const INFO: u32 = 3;
    /// Detail for the plugin's author.
    pub const DEBUG: u32 = 4;
    /// The finest detail.
    pub const TRACE: u32 = 5;
}

/// Borrowed bytes. Text is UTF-8, with no terminating NUL.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct Slice {
    /// The first byte. May be null when `len` is 0.
    pub ptr: *const u8,
    /// The number of bytes.
    pub len: usize,
}

impl Slice {
    /// Borrows `bytes`, without a lifetime.
    pub const fn new(bytes: &[u8]) -> Self {
        Self { ptr: bytes.as_ptr(), len: bytes.len() }
    }

    /// The bytes.
    ///
    /// # Safety
    ///
    /// `ptr` must be null, or point to `len` bytes that stay unchanged for `'a`.
    pub const unsafe fn bytes<'a>(self) -> &'a [u8] {
        if self.ptr.is_null() {
            return &[];
        }
        // SAFETY: not null, and the caller guarantees the length and the lifetime.
        unsafe { core::slice::from_raw_parts(self.ptr, self.len) }
    }
}

/// An opaque handle to a start. Valid until [`Description::start`] returns, on that thread.
#[repr(C)]
pub struct Setup {
    _opaque: [u8; 0],
}

/// An opaque handle to a call. Valid until its [`Handler`] returns, on any thread.
#[repr(C)]
pub struct Call {
    _opaque: [u8; 0],
}

/// What an [`Entry`] returns.
#[repr(C)]
pub struct Description {
    /// The size of this struct as the plugin was compiled.
    pub size: u32,
    /// The [`ABI_VERSION`] that the plugin was compiled with. It keeps this place in every version.
    pub abi_version: u32,
    /// Optional features of the plugin. No bit is defined.
    pub features: u64,
    /// Called once, before any call.
    pub start: Option<Start>,
    #[doc(hidden)]
    pub _non_exhaustive: [u8; 0],
}

impl Description {
    /// Describes a plugin of this version of the ABI.
    pub const fn new(start: Start) -> Self {
        Self {
            size: size_of::<Self>() as u32,
            abi_version: ABI_VERSION,
            features: 0,
            start: Some(start),
            _non_exhaustive: [],
        }
    }
}

/// One action, as given to [`Host::add_action`].
#[repr(C)]
pub struct Action {
    /// The size of this struct as the plugin was compiled.
    pub size: u32,
    /// Any of [`flags`].
    pub flags: u32,
    /// The name that callers use.
    pub name: Slice,
    /// Runs each call.
    pub handler: Option<Handler>,
    /// Passed to the handler.
    pub data: *mut c_void,
    #[doc(hidden)]
    pub _non_exhaustive: [u8; 0],
}

impl Action {
    /// Describes an action of this version of the ABI.
    pub const fn new(name: Slice, flags: u32, handler: Handler, data: *mut c_void) -> Self {
        Self { size: size_of::<Self>() as u32, flags, name, handler: Some(handler), data, _non_exhaustive: [] }
    }
}

/// The functions that the host offers a plugin. The table stays valid as long as the process.
#[repr(C)]
pub struct Host {
    /// The size of this struct as the host was compiled.
    pub size: u32,
    /// The host's [`ABI_VERSION`].
    pub abi_version: u32,
    /// Optional features of the host. No bit is defined.
    pub features: u64,
    /// Registers an action.
    pub add_action: unsafe extern "C" fn(setup: *mut Setup, action: *const Action),
    /// Registers a function that runs when the process is stopped gracefully.
    pub on_stop: unsafe extern "C" fn(setup: *mut Setup, hook: unsafe extern "C" fn(*mut c_void), data: *mut c_void),
    /// Fails the start, with a message that says why.
    pub refuse: unsafe extern "C" fn(setup: *mut Setup, message: Slice),
    /// Sets the call's reply. Without it the reply is empty.
    pub reply: unsafe extern "C" fn(call: *mut Call, output: Slice),
    /// Sends one item of a streaming action, waiting while the reader is behind. After any
    /// [`status`] but `OK` the handler should return.
    pub emit: unsafe extern "C" fn(call: *mut Call, item: Slice) -> u32,
    /// Fails the call with a [`status`]. Only the first failure is kept.
    pub fail: unsafe extern "C" fn(call: *mut Call, status: u32, message: Slice),
    /// `OK` while someone waits for the answer, then `CANCELLED` or `TIMEOUT`.
    pub check: unsafe extern "C" fn(call: *mut Call) -> u32,
    /// Microseconds until the call's deadline. Each item that a stream sends extends its deadline.
    pub remaining_micros: unsafe extern "C" fn(call: *mut Call) -> u64,
    /// Writes to the container's log at a [`level`].
    pub log: unsafe extern "C" fn(level: u32, message: Slice),
    /// The address of a symbol in one dependency, or in any of the container's libraries when
    /// `dependency` is empty. Null if there is none.
    pub symbol: unsafe extern "C" fn(dependency: Slice, name: Slice) -> *mut c_void,
    /// Registers a provider of an interface and, unless `action` is null, one of its actions.
    pub add_provider: unsafe extern "C" fn(setup: *mut Setup, interface: Slice, name: Slice, action: *const Action),
    /// Passes the name of each provider of an interface to `sink`, in search order.
    pub providers: unsafe extern "C" fn(interface: Slice, sink: Sink, data: *mut c_void) -> u32,
    /// Runs a provider's action on this thread, and passes its reply or items to `sink`. It shares
    /// the deadline of the call that this thread is handling.
    pub call_provider: unsafe extern "C" fn(
        interface: Slice,
        name: Slice,
        action: Slice,
        input: Slice,
        sink: Sink,
        data: *mut c_void,
    ) -> u32,
    /// Passes the bytes of up to `most` resources of this name to `sink`, in search order.
    pub resources: unsafe extern "C" fn(name: Slice, most: usize, sink: Sink, data: *mut c_void) -> u32,
    /// Runs a function of the application that made the call, waits for it within the call's
    /// deadline, and passes its reply to `sink`. If the function fails, the call itself does not.
    pub callback:
        unsafe extern "C" fn(call: *mut Call, name: Slice, input: Slice, sink: Sink, data: *mut c_void) -> u32,
    #[doc(hidden)]
    pub _non_exhaustive: [u8; 0],
}
