//! A plugin that misbehaves on request, for trying a set-up and its error handling.
//!
//! Each kind of fault is an action, so one container can show how the supervisor responds to each.

use bulkhead_sdk::{Call, Error, Items, Plugin, Result};
use serde::Deserialize;
use std::ffi::{CStr, c_char, c_void};
use std::time::{Duration, Instant};

/// How long `sleep` goes without checking whether its call was cancelled.
const CANCELLATION_CHECK_INTERVAL: Duration = Duration::from_millis(50);

fn start() -> Result<Plugin> {
    Ok(Plugin::new()
        .raw_action("echo", |_, input| Ok(input.to_vec()))
        .raw_action("pid", |_, _| Ok(std::process::id().to_string().into_bytes()))
        .action("sleep", sleep)
        .action("symbol", symbol)
        .raw_action("segv", segv)
        .raw_action("abort", |_, _| std::process::abort())
        .raw_action("panic", |_, _| panic!("the probe was asked to panic"))
        .raw_action("spin", spin)
        .action("exit", exit)
        .action("alloc", alloc)
        .stream("count", count))
}

bulkhead_sdk::export!(start);

#[derive(Deserialize)]
struct Sleep {
    ms: u64,
}

fn sleep(call: &Call, Sleep { ms }: Sleep) -> Result<u32> {
    let started = Instant::now();
    while let Some(remaining) = Duration::from_millis(ms).checked_sub(started.elapsed()) {
        call.check()?;
        std::thread::sleep(remaining.min(CANCELLATION_CHECK_INTERVAL));
    }
    Ok(std::process::id())
}

#[derive(Deserialize)]
struct Symbol {
    name: String,
    /// If given, only this dependency is searched.
    dependency: Option<String>,
}

/// Calls a C function that takes no arguments and returns a string, such as a library's version.
#[allow(unsafe_code)]
fn symbol(_: &Call, Symbol { name, dependency }: Symbol) -> Result<Option<String>> {
    let address = match &dependency {
        Some(dependency) => bulkhead_sdk::symbol_in(dependency, &name),
        None => bulkhead_sdk::symbol(&name),
    };
    let address = address.ok_or_else(|| match dependency {
        Some(dependency) => Error::new(format!("no dependency named `{dependency}` defines `{name}`")),
        None => Error::new(format!("no library of this container defines `{name}`")),
    })?;

    // SAFETY: the caller promises that the function's type is `const char *(void)`. If it is not, the
    // process may crash, which is acceptable in a plugin that exists to misbehave.
    unsafe {
        let function = std::mem::transmute::<*mut c_void, unsafe extern "C" fn() -> *const c_char>(address.as_ptr());
        let text = function();
        if text.is_null() {
            return Ok(None);
        }
        Ok(Some(CStr::from_ptr(text).to_string_lossy().into_owned()))
    }
}

/// This is never inlined, so that the crash report can name it.
#[allow(unsafe_code)]
#[inline(never)]
fn segv(_: &Call, _: &[u8]) -> Result<Vec<u8>> {
    // SAFETY: no Rust value lives in the first page, which is never mapped, so the write traps.
    unsafe { std::ptr::without_provenance_mut::<u8>(8).write_volatile(1) };
    Err(Error::new("a write to address 8 did not fault"))
}

fn spin(_: &Call, _: &[u8]) -> Result<Vec<u8>> {
    loop {
        std::hint::spin_loop();
    }
}

#[derive(Deserialize)]
struct Exit {
    code: i32,
}

fn exit(_: &Call, Exit { code }: Exit) -> Result<()> {
    std::process::exit(code)
}

#[derive(Deserialize)]
struct Alloc {
    mib: u32,
}

fn alloc(call: &Call, Alloc { mib }: Alloc) -> Result<u32> {
    for _ in 0..mib {
        call.check()?;
        // Pages of zeros would not become resident, and the optimiser would remove an unused allocation.
        let block = vec![1u8; 1 << 20].leak();
        std::hint::black_box(block);
    }
    Ok(mib)
}

#[derive(Deserialize)]
struct Count {
    to: u64,
}

fn count(_: &Call, Count { to }: Count, items: &Items) -> Result<()> {
    for number in 1..=to {
        items.send(&number)?;
    }
    Ok(())
}
