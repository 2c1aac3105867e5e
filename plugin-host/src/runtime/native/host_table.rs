//! The functions of `abi::Host`, which a plugin calls. `bulkhead-abi` documents each of them.
//!
//! They turn C arguments into Rust values, and leave the rules to `Setup` and `Call`.
//!
//! # Safety
//!
//! Every `unsafe fn` here has the same contract, which is the ABI's: its pointers and slices are ones
//! that the plugin was given or owns, and stay valid until the host's function returns. A plugin that
//! breaks it can harm only its own process. As the functions only pass that contract on to each other,
//! their calls are not marked one by one.
#![allow(unsafe_code, unsafe_op_in_unsafe_fn)]

use super::action::{CallHandle, NativeAction, UserData, with_current_call};
use super::context::{self, Context};
use super::provider_call::ProviderCall;
use super::setup::{Setup, StopHook};
use super::status::{from_kind, from_result};
use bulkhead_abi::{self as abi, Slice, level, status};
use bulkhead_api::Level;
use parking_lot::Mutex;
use std::borrow::Cow;
use std::ffi::c_void;
use std::ptr::{NonNull, null_mut};

pub const fn for_slot<const SLOT: usize>() -> abi::Host {
    abi::Host {
        size: size_of::<abi::Host>() as u32,
        abi_version: abi::ABI_VERSION,
        features: 0,
        add_action,
        on_stop,
        refuse,
        reply,
        emit,
        fail,
        check,
        remaining_micros,
        log: log_in_slot::<SLOT>,
        symbol: symbol_in_slot::<SLOT>,
        add_provider,
        providers: providers_in_slot::<SLOT>,
        call_provider: call_provider_in_slot::<SLOT>,
        resources: resources_in_slot::<SLOT>,
        callback,
        _non_exhaustive: [],
    }
}

/// Defines wrappers that look up their slot's context and pass it on. Only the wrappers are generic,
/// so little code is compiled for each slot.
macro_rules! slot_wrappers {
    ($($wrapper:ident = $function:ident($($name:ident: $type:ty),+) $(-> $result:ty)?;)+) => {
        $(unsafe extern "C" fn $wrapper<const SLOT: usize>($($name: $type),+) $(-> $result)? {
            $function(context::get(SLOT), $($name),+)
        })+
    };
}

slot_wrappers! {
    log_in_slot = log(level: u32, message: Slice);
    symbol_in_slot = symbol(dependency: Slice, name: Slice) -> *mut c_void;
    providers_in_slot = providers(interface: Slice, sink: abi::Sink, data: *mut c_void) -> u32;
    call_provider_in_slot = call_provider(
        interface: Slice, name: Slice, action: Slice, input: Slice, sink: abi::Sink, data: *mut c_void
    ) -> u32;
    resources_in_slot = resources(name: Slice, limit: usize, sink: abi::Sink, data: *mut c_void) -> u32;
}

// Conversions of arguments.

unsafe fn bytes<'a>(slice: Slice) -> &'a [u8] {
    // SAFETY: a slice is valid until the function it was passed to returns, and none here keeps one.
    unsafe { slice.bytes() }
}

unsafe fn text<'a>(slice: Slice) -> Cow<'a, str> {
    String::from_utf8_lossy(bytes(slice))
}

unsafe fn as_setup<'a>(setup: *mut abi::Setup) -> &'a mut Setup<'a> {
    // SAFETY: `Setup::run` made the pointer, and does not touch its `Setup` while the plugin's start
    // function runs. The ABI restricts the pointer to that one thread.
    unsafe { &mut *setup.cast() }
}

unsafe fn as_handle<'a>(call: *mut abi::Call) -> &'a CallHandle<'a> {
    // SAFETY: `NativeAction::invoke` made the pointer from a reference that lasts until the handler returns.
    unsafe { &*call.cast() }
}

unsafe fn as_sink(sink: abi::Sink, data: *mut c_void) -> impl Fn(u32, &[u8]) -> u32 + Sync {
    let data = Mutex::new(UserData(data));
    move |status, bytes| {
        let data = data.lock();
        // SAFETY: the plugin gave this function with this data, the lock allows one call at a time,
        // and no caller keeps the closure past its own return.
        unsafe { sink(data.0, status, Slice::new(bytes)) }
    }
}

/// Gives the message to the sink, and returns the status for the caller to return too.
fn report_failure(sink: impl Fn(u32, &[u8]) -> u32, status: u32, message: &str) -> u32 {
    sink(status, message.as_bytes());
    status
}

// Functions for a library that is starting.

unsafe extern "C" fn add_action(setup: *mut abi::Setup, action: *const abi::Action) {
    let setup = as_setup(setup);
    // SAFETY: the ABI requires every struct to begin with its true size.
    match unsafe { NativeAction::from_abi(action) } {
        Ok(action) => setup.add_action(action),
        Err(reason) => setup.fail(reason),
    }
}

unsafe extern "C" fn add_provider(setup: *mut abi::Setup, interface: Slice, name: Slice, action: *const abi::Action) {
    let setup = as_setup(setup);
    if action.is_null() {
        return setup.add_provider(&text(interface), &text(name), None);
    }
    // SAFETY: the ABI requires every struct to begin with its true size.
    match unsafe { NativeAction::from_abi(action) } {
        Ok(action) => setup.add_provider(&text(interface), &text(name), Some(action)),
        Err(reason) => setup.fail(reason),
    }
}

unsafe extern "C" fn on_stop(setup: *mut abi::Setup, function: unsafe extern "C" fn(*mut c_void), data: *mut c_void) {
    as_setup(setup).add_stop_hook(StopHook { function, data: UserData(data) });
}

unsafe extern "C" fn refuse(setup: *mut abi::Setup, message: Slice) {
    as_setup(setup).refuse(&text(message));
}

// Functions for a handler.

unsafe extern "C" fn reply(call: *mut abi::Call, output: Slice) {
    as_handle(call).call().reply(bytes(output));
}

unsafe extern "C" fn emit(call: *mut abi::Call, item: Slice) -> u32 {
    from_result(as_handle(call).call().emit(bytes(item)))
}

unsafe extern "C" fn fail(call: *mut abi::Call, status: u32, message: Slice) {
    as_handle(call).fail(status, &text(message));
}

unsafe extern "C" fn check(call: *mut abi::Call) -> u32 {
    from_result(as_handle(call).call().check())
}

unsafe extern "C" fn remaining_micros(call: *mut abi::Call) -> u64 {
    as_handle(call).call().remaining_micros()
}

unsafe extern "C" fn callback(
    call: *mut abi::Call,
    name: Slice,
    input: Slice,
    sink: abi::Sink,
    data: *mut c_void,
) -> u32 {
    let sink = as_sink(sink, data);
    match as_handle(call).call().callback(&text(name), bytes(input)) {
        Ok(reply) => sink(status::OK, &reply),
        Err(error) => report_failure(sink, from_kind(error.kind()), error.message()),
    }
}

// Functions that may be called at any time, and so need the slot's context.

unsafe fn log(context: &Context, level: u32, message: Slice) {
    let level = match level {
        level::ERROR => Level::Error,
        level::WARN => Level::Warn,
        level::DEBUG => Level::Debug,
        level::TRACE => Level::Trace,
        _ => Level::Info,
    };
    context.output.write(level, &text(message));
}

unsafe fn symbol(context: &Context, dependency: Slice, name: Slice) -> *mut c_void {
    let address = context.libraries.symbol(&text(dependency), &text(name));
    address.map_or(null_mut(), NonNull::as_ptr)
}

unsafe fn providers(context: &Context, interface: Slice, sink: abi::Sink, data: *mut c_void) -> u32 {
    let sink = as_sink(sink, data);
    let interface = text(interface);
    for provider in context.providers.list() {
        if provider.interface != interface {
            continue;
        }
        let status = sink(status::OK, provider.name.as_bytes());
        if status != status::OK {
            return status;
        }
    }
    status::OK
}

unsafe fn call_provider(
    context: &Context,
    interface: Slice,
    name: Slice,
    action: Slice,
    input: Slice,
    sink: abi::Sink,
    data: *mut c_void,
) -> u32 {
    let sink = as_sink(sink, data);
    let action = match context.providers.find_action(&text(interface), &text(name), &text(action)) {
        Ok(action) => action,
        Err(message) => return report_failure(sink, status::NOT_FOUND, &message),
    };
    with_current_call(|outer| {
        let call = ProviderCall::new(&sink, action.is_streaming(), outer);
        action.invoke(&CallHandle::FromPlugin(&call), bytes(input));
        call.finish()
    })
}

unsafe fn resources(context: &Context, name: Slice, limit: usize, sink: abi::Sink, data: *mut c_void) -> u32 {
    let sink = as_sink(sink, data);
    let name = text(name);
    let path = match bulkhead_api::entries::resource_path(&name) {
        Ok(path) => path,
        Err(error) => return report_failure(sink, status::INVALID, error.message()),
    };
    for file in context.libraries.resources(&path).take(limit) {
        let content = match std::fs::read(file) {
            Ok(content) => content,
            Err(error) => {
                let message = format!("cannot read the resource {name}: {error}");
                return report_failure(sink, status::PLUGIN_ERROR, &message);
            }
        };
        let status = sink(status::OK, &content);
        if status != status::OK {
            return status;
        }
    }
    status::OK
}
