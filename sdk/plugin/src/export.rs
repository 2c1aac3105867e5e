//! The export macros, and the code that they expand to. Only the macros are public API.
//!
//! The macros define just the C entry points, which must be in the author's crate. The rest is ordinary code here:
//! it runs the author's start function, and registers each closure with the host as a C function and a data pointer.
#![allow(unsafe_code)]

use crate::host::{HOST, RawCall, text_slice};
use crate::plugin::{Handler, Registrations, StopHook};
use crate::{Error, Plugin, Providers, Result, logging, panics};
pub use bulkhead_abi as abi;
use bulkhead_abi::{Slice, status};
use std::ffi::c_void;
use std::mem::{MaybeUninit, offset_of};

/// Makes this crate a plugin. Takes a function that returns `Result<Plugin<S>>`.
#[macro_export]
macro_rules! export {
    ($start:expr) => {
        $crate::export_entry!(bulkhead_plugin, start_plugin, $start);
    };
}

/// Makes this crate a library of providers. Takes a function that returns `Result<Providers>`, which
/// runs before the plugin starts. A crate can be a plugin as well.
#[macro_export]
macro_rules! export_providers {
    ($start:expr) => {
        $crate::export_entry!(bulkhead_providers, start_providers, $start);
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! export_entry {
    ($entry:ident, $register:ident, $start:expr) => {
        const _: () = {
            unsafe extern "C" fn __bulkhead_start(
                host: *const $crate::export::abi::Host,
                setup: *mut $crate::export::abi::Setup,
            ) -> u32 {
                let start = $start;
                // SAFETY: only the host calls this, with its own table and set-up.
                match unsafe { $crate::export::Setup::new(host, setup) } {
                    Ok(setup) => setup.$register(start),
                    Err(status) => status,
                }
            }

            #[unsafe(no_mangle)]
            extern "C" fn $entry() -> *const $crate::export::abi::Description {
                static DESCRIPTION: $crate::export::abi::Description =
                    $crate::export::abi::Description::new(__bulkhead_start);
                &DESCRIPTION
            }
        };
    };
}

/// The part of the host's table that every release has. A function that is added after it must be an
/// `Option`, which is `None` under an older host.
const MIN_HOST_SIZE: usize = offset_of!(abi::Host, callback) + size_of::<fn()>();

/// The arguments that the host passed to a start function, while that function runs.
pub struct Setup {
    host: &'static abi::Host,
    raw: *mut abi::Setup,
}

impl Setup {
    /// Fails with the status for the host, if its table lacks functions that every release has.
    ///
    /// # Safety
    ///
    /// `host` and `raw` must be what the host passed to a start function that outlives the result.
    pub unsafe fn new(host: *const abi::Host, raw: *mut abi::Setup) -> std::result::Result<Self, u32> {
        // SAFETY: the size is the first field in every version.
        let size = unsafe { (*host).size } as usize;
        if size < MIN_HOST_SIZE {
            let error = Error::new("it was built with a newer SDK than this bulkhead-host serves; upgrade Bulkhead");
            if size >= offset_of!(abi::Host, refuse) + size_of::<fn()>() {
                // SAFETY: the size covers this field, the set-up is live, and the host copies the message.
                unsafe { ((*host).refuse)(raw, text_slice(&error.message)) };
            }
            return Err(error.status);
        }
        // An older host's table may be shorter than ours, so it is copied and never referred to.
        let mut table = MaybeUninit::<abi::Host>::zeroed();
        // SAFETY: the copy stays within both tables. Zero is a valid value of every field past `MIN_HOST_SIZE`.
        let table = unsafe {
            table.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(host.cast(), size.min(size_of::<abi::Host>()));
            table.assume_init()
        };
        Ok(Self { host: HOST.get_or_init(|| table), raw })
    }

    /// Builds the plugin and registers it.
    pub fn start_plugin<S>(self, build: impl FnOnce() -> Result<Plugin<S>>) -> u32 {
        // SAFETY: the set-up is live, as `new` requires, and the host copies the description.
        let add_action = |action| unsafe { (self.host.add_action)(self.raw, action) };
        self.start(|| {
            let plugin = build()?;
            self.register(plugin.registrations, add_action);
            Ok(())
        })
    }

    /// Builds the providers and registers them.
    pub fn start_providers(self, build: impl FnOnce() -> Result<Providers>) -> u32 {
        self.start(|| {
            for provider in build()?.definitions {
                let interface = text_slice(&provider.interface);
                let name = text_slice(&provider.name);
                // SAFETY: the set-up is live, as `new` requires, and the host copies what it is given.
                let add_provider = |action| unsafe { (self.host.add_provider)(self.raw, interface, name, action) };
                // A null action registers just the provider, so that one with no actions is listed too.
                add_provider(std::ptr::null());
                self.register(provider.registrations, add_provider);
            }
            Ok(())
        })
    }

    /// Initialises the SDK and runs `work`. Tells the host the reason if either fails, and returns the status.
    fn start(&self, work: impl FnOnce() -> Result<()>) -> u32 {
        logging::install();
        let outcome = panics::catch(work);
        let Err(error) = outcome else { return status::OK };
        // SAFETY: the set-up is live, as `new` requires, and the host copies the message.
        unsafe { (self.host.refuse)(self.raw, text_slice(&error.message)) };
        error.status
    }

    /// Passes each closure to the host as a raw pointer. Handlers are never freed. A stop hook is freed when it runs.
    fn register(&self, registrations: Registrations, add_action: impl Fn(*const abi::Action)) {
        for (action, handler) in registrations.actions {
            let data = Box::into_raw(Box::new(handler)).cast();
            let description = abi::Action::new(text_slice(&action.name), action.flags, run_handler, data);
            add_action(&description);
        }
        for hook in registrations.stop_hooks {
            let data = Box::into_raw(Box::new(hook)).cast();
            // SAFETY: the set-up is live, as `new` requires.
            unsafe { (self.host.on_stop)(self.raw, run_stop_hook, data) };
        }
    }
}

unsafe extern "C" fn run_handler(data: *mut c_void, call: *mut abi::Call, input: Slice) {
    // SAFETY: `register` added this function with a leaked `Handler` as its data.
    let handler = unsafe { &*data.cast::<Handler>() };
    // SAFETY: `HOST` was set before `register` ran, and the call is valid until this function returns.
    let call = unsafe { RawCall::new(HOST.wait(), call) };
    // SAFETY: the input is valid until this function returns.
    let input = unsafe { input.bytes() };
    if let Err(error) = panics::catch(|| handler(call, input)) {
        call.fail(&error);
    }
}

unsafe extern "C" fn run_stop_hook(data: *mut c_void) {
    // SAFETY: `register` added this function with a boxed `StopHook` as its data, and the host calls it once.
    let hook = unsafe { Box::from_raw(data.cast::<StopHook>()) };
    // Ignore a panic: the panic hook has logged it, and the other stop hooks should still run.
    let _ = panics::catch(|| {
        hook();
        Ok(())
    });
}
