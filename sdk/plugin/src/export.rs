//! What [`export!`](crate::export!) expands to. Not part of the public API.
#![allow(unsafe_code)]

use crate::host::{HOST, RawCall};
use crate::plugin::{Handler, Hook};
use crate::{Plugin, Result, logging};
pub use bulkhead_abi as abi;
use bulkhead_abi::{Slice, status};
use std::ffi::c_void;

/// Makes this crate a plugin. Takes a function that returns `Result<Plugin<S>>`.
#[macro_export]
macro_rules! export {
    ($start:expr) => {
        const _: () = {
            unsafe extern "C" fn __bulkhead_start(
                host: *const $crate::export::abi::Host,
                setup: *mut $crate::export::abi::Setup,
            ) -> u32 {
                let start = $start;
                // SAFETY: only the host calls this, with its own table and set-up.
                unsafe { $crate::export::start(host, setup, start) }
            }

            #[unsafe(no_mangle)]
            extern "C" fn bulkhead_plugin() -> *const $crate::export::abi::Plugin {
                static PLUGIN: $crate::export::abi::Plugin = $crate::export::abi::Plugin::new(__bulkhead_start);
                &PLUGIN
            }
        };
    };
}

/// Builds the plugin and registers it.
///
/// # Safety
///
/// `host` and `setup` must be what the host passed to the start function that is running.
pub unsafe fn start<S>(
    host: *const abi::Host,
    setup: *mut abi::Setup,
    build: impl FnOnce() -> Result<Plugin<S>>,
) -> u32 {
    // SAFETY: the table lasts as long as the process.
    let host = *HOST.get_or_init(|| unsafe { &*host });
    logging::install();
    let plugin = match logging::catch(build) {
        Ok(plugin) => plugin,
        Err(error) => {
            // SAFETY: the set-up is live, and the host copies the message.
            unsafe { (host.refuse)(setup, Slice::new(error.message.as_bytes())) };
            return error.status;
        }
    };
    for (action, handler) in plugin.actions {
        let action = abi::Action {
            size: size_of::<abi::Action>() as u32,
            flags: action.flags,
            name: Slice::new(action.name.as_bytes()),
            handler: Some(handle),
            data: Box::into_raw(Box::new(handler)).cast(),
        };
        // SAFETY: the set-up is live, the host copies the name, and the handler is never freed.
        unsafe { (host.add_action)(setup, &action) };
    }
    for hook in plugin.stop_hooks {
        // SAFETY: the set-up is live, and only `stop` frees the hook.
        unsafe { (host.on_stop)(setup, stop, Box::into_raw(Box::new(hook)).cast()) };
    }
    status::OK
}

unsafe extern "C" fn handle(handler: *mut c_void, call: *mut abi::Call, input: Slice) {
    // SAFETY: `start` registered this function with a leaked `Handler`, after it had set `HOST`.
    // The call and its input are valid until this returns.
    let (handler, call, input) =
        unsafe { (&*handler.cast::<Handler>(), RawCall::new(HOST.wait(), call), input.bytes()) };
    if let Err(error) = logging::catch(|| handler(call, input)) {
        call.fail(&error);
    }
}

unsafe extern "C" fn stop(hook: *mut c_void) {
    // SAFETY: `start` registered this function with a boxed `Hook`, and the host calls it once.
    let hook = unsafe { Box::from_raw(hook.cast::<Hook>()) };
    // A panic is in the log already, and the other hooks should still run.
    let _ = logging::catch(|| {
        hook();
        Ok(())
    });
}
