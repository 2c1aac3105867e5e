//! An action that a library registered, and the call of its C handler.
//!
//! The handler gets an opaque pointer to a [`CallHandle`], which it passes back to the host's functions.
#![allow(unsafe_code)]

use super::provider_call::ProviderCall;
use super::status;
use super::unwind_barrier::call_plugin;
use crate::runtime::{Action, Call, Handler};
use bulkhead_abi::{self as abi, flags};
use bulkhead_api::limits::check_name;
use std::cell::Cell;
use std::ffi::c_void;
use std::mem::offset_of;

/// The fields that every release has. A field that is added later must be read only if the size covers it.
const MIN_ACTION_SIZE: usize = offset_of!(abi::Action, data) + size_of::<*mut c_void>();

#[derive(Clone)]
pub struct NativeAction {
    pub name: String,
    flags: u32,
    handler: abi::Handler,
    data: UserData,
}

/// A pointer of the plugin's, which the host only passes back.
#[derive(Clone, Copy)]
pub struct UserData(pub *mut c_void);

// SAFETY: the host never follows the pointer, and the ABI tells plugins that any thread may get it.
unsafe impl Send for UserData {}
// SAFETY: as for `Send`.
unsafe impl Sync for UserData {}

/// What an `abi::Call` pointer points to.
pub enum CallHandle<'a> {
    FromSupervisor(&'a dyn Call),
    FromPlugin(&'a ProviderCall<'a>),
}

thread_local! {
    /// The call whose handler this thread is running. The ABI's `call_provider` is not told.
    static CURRENT_CALL: Cell<*const CallHandle<'static>> = const { Cell::new(std::ptr::null()) };
}

impl NativeAction {
    /// Checks and copies what a plugin passed.
    ///
    /// # Safety
    ///
    /// `action` must be null or point to as many bytes as its first field says.
    pub unsafe fn from_abi(action: *const abi::Action) -> Result<Self, String> {
        // SAFETY: the pointer is not null, and only the first field is read.
        if action.is_null() || (unsafe { (*action).size } as usize) < MIN_ACTION_SIZE {
            return Err("it added an action that is null, or has a wrong size".to_owned());
        }
        // SAFETY: the size covers these fields. No reference is made, as the struct may be shorter than ours.
        let (flags, name, handler, data) =
            unsafe { ((*action).flags, (*action).name, (*action).handler, (*action).data) };
        // SAFETY: a slice is valid until the function it was passed to returns.
        let name = unsafe { name.bytes() };
        let name = std::str::from_utf8(name).map_err(|_| "an action's name is not UTF-8")?;
        check_name("an action", name)?;
        let handler = handler.ok_or_else(|| format!("the action `{name}` has no handler"))?;
        Ok(Self { name: name.to_owned(), flags, handler, data: UserData(data) })
    }

    pub fn describe(&self) -> Action<'_> {
        Action {
            name: &self.name,
            is_streaming: self.is_streaming(),
            is_idempotent: self.has_flag(flags::IDEMPOTENT),
            is_configured: self.has_flag(flags::CONFIGURED),
            is_non_blocking: self.has_flag(flags::NON_BLOCKING),
            handler: self,
        }
    }

    pub fn is_streaming(&self) -> bool {
        self.has_flag(flags::STREAMING)
    }

    fn has_flag(&self, flag: u32) -> bool {
        self.flags & flag != 0
    }

    /// Runs the plugin's handler on this thread.
    pub fn invoke(&self, call: &CallHandle, input: &[u8]) {
        let call = std::ptr::from_ref(call);
        let outer_call = CURRENT_CALL.replace(call.cast());
        // SAFETY: the plugin registered the handler with this data. The call and the input outlive
        // the handler, and the host's functions only ever make a shared reference to the call.
        call_plugin(|| unsafe { (self.handler)(self.data.0, call.cast_mut().cast(), abi::Slice::new(input)) });
        CURRENT_CALL.set(outer_call);
    }
}

impl Handler for NativeAction {
    fn run(&self, call: &dyn Call, input: &[u8]) {
        self.invoke(&CallHandle::FromSupervisor(call), input);
    }
}

impl CallHandle<'_> {
    pub fn call(&self) -> &dyn Call {
        match *self {
            Self::FromSupervisor(call) => call,
            Self::FromPlugin(call) => call,
        }
    }

    /// A plugin that calls a provider gets the provider's own status, even one that has no error kind.
    pub fn fail(&self, status: u32, message: &str) {
        match self {
            Self::FromSupervisor(call) => call.fail(status::to_kind(status), message),
            Self::FromPlugin(call) => call.fail_with_status(status, message),
        }
    }
}

/// Runs `work` with the call whose handler this thread is running, if there is one.
pub fn with_current_call<T>(work: impl FnOnce(Option<&dyn Call>) -> T) -> T {
    // SAFETY: `NativeAction::invoke` sets the pointer only while the call is borrowed, and this
    // thread stays inside that handler for as long as `work` runs.
    let handle = unsafe { CURRENT_CALL.get().as_ref() };
    work(handle.map(CallHandle::call))
}
