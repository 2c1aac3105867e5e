//! The functions that a plugin calls.
//!
//! Each trusts the plugin to pass back the pointers it was given, while they are valid. One that
//! does not can only harm its own process.

use super::{Action, Call, Data, Setup};
use crate::loader::Libraries;
use bulkhead_abi::{self as abi, Slice, level};
use bulkhead_api::Level;
use std::borrow::Cow;
use std::ffi::c_void;
use std::ptr::{NonNull, null_mut};
use std::sync::OnceLock;

static LIBRARIES: OnceLock<&'static Libraries> = OnceLock::new();

static HOST: abi::Host = abi::Host {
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
    log,
    symbol,
};

pub fn install(libraries: &'static Libraries) -> &'static abi::Host {
    LIBRARIES.get_or_init(|| libraries);
    &HOST
}

fn bytes<'a>(slice: Slice) -> &'a [u8] {
    // SAFETY: a slice is valid until the function it was passed to returns, and none here keeps one.
    unsafe { slice.bytes() }
}

fn text<'a>(slice: Slice) -> Cow<'a, str> {
    String::from_utf8_lossy(bytes(slice))
}

fn as_setup<'a>(setup: *mut abi::Setup) -> &'a mut Setup {
    // SAFETY: made from a `Setup` by `Plugin::start`, which does not touch it while the plugin's
    // start function runs. The ABI keeps it to that one thread.
    unsafe { &mut *setup.cast() }
}

fn as_call<'a>(call: *mut abi::Call) -> &'a Call {
    // SAFETY: made from a `&Call` by `Action::run`, which keeps it alive until the handler returns.
    unsafe { &*call.cast() }
}

unsafe extern "C" fn add_action(setup: *mut abi::Setup, action: *const abi::Action) {
    let setup = as_setup(setup);
    // SAFETY: the ABI has every struct begin with its true size.
    let problem = match unsafe { Action::read(action) } {
        Ok(action) => match setup.plugin.actions.insert(action.name.clone(), action) {
            Some(twin) => format!("it has two actions named `{}`", twin.name),
            None => return,
        },
        Err(problem) => problem,
    };
    setup.refusal.get_or_insert(problem);
}

unsafe extern "C" fn on_stop(setup: *mut abi::Setup, hook: unsafe extern "C" fn(*mut c_void), data: *mut c_void) {
    as_setup(setup).plugin.stop_hooks.push((hook, Data(data)));
}

unsafe extern "C" fn refuse(setup: *mut abi::Setup, message: Slice) {
    as_setup(setup).refusal.get_or_insert_with(|| super::call::bounded(&text(message)));
}

unsafe extern "C" fn reply(call: *mut abi::Call, output: Slice) {
    as_call(call).reply(bytes(output));
}

unsafe extern "C" fn emit(call: *mut abi::Call, item: Slice) -> u32 {
    as_call(call).emit(bytes(item))
}

unsafe extern "C" fn fail(call: *mut abi::Call, status: u32, message: Slice) {
    as_call(call).fail(status, &text(message));
}

unsafe extern "C" fn check(call: *mut abi::Call) -> u32 {
    as_call(call).check()
}

unsafe extern "C" fn remaining_micros(call: *mut abi::Call) -> u64 {
    as_call(call).deadline.remaining_micros()
}

unsafe extern "C" fn log(level: u32, message: Slice) {
    let level = match level {
        level::ERROR => Level::Error,
        level::WARN => Level::Warn,
        level::DEBUG => Level::Debug,
        level::TRACE => Level::Trace,
        _ => Level::Info,
    };
    crate::log::write(level, &text(message));
}

unsafe extern "C" fn symbol(dependency: Slice, name: Slice) -> *mut c_void {
    LIBRARIES
        .get()
        .and_then(|libraries| libraries.symbol(&text(dependency), &text(name)))
        .map_or(null_mut(), NonNull::as_ptr)
}
