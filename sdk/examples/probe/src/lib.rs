//! A plugin that misbehaves on request, for trying a set-up and its error handling.

use bulkhead_sdk::{Call, Error, Items, Plugin, Result};
use serde::Deserialize;
use std::ffi::{CStr, c_char, c_void};
use std::time::{Duration, Instant};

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
    let began = Instant::now();
    while let Some(left) = Duration::from_millis(ms).checked_sub(began.elapsed()) {
        call.check()?;
        std::thread::sleep(left.min(Duration::from_millis(50)));
    }
    Ok(std::process::id())
}

#[derive(Deserialize)]
struct Symbol {
    name: String,
    /// Looks in this dependency alone.
    dependency: Option<String>,
}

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
    // SAFETY: the caller says that this is a `const char *(void)`. If it is not, the process may
    // crash, which is within a probe's purpose.
    unsafe {
        let text = std::mem::transmute::<*mut c_void, unsafe extern "C" fn() -> *const c_char>(address.as_ptr())();
        Ok((!text.is_null()).then(|| CStr::from_ptr(text).to_string_lossy().into_owned()))
    }
}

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
        std::hint::black_box(vec![1u8; 1 << 20].leak());
    }
    Ok(mib)
}

#[derive(Deserialize)]
struct Count {
    to: u64,
}

fn count(_: &Call, Count { to }: Count, items: &Items) -> Result<()> {
    (1..=to).try_for_each(|number| items.send(&number))
}
