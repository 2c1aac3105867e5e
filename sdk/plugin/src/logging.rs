//! Sends `tracing` events and panics to the container's log.

use crate::{Error, Result, host};
use bulkhead_abi::level;
use std::backtrace::{Backtrace, BacktraceStatus};
use std::cell::Cell;
use std::io;
use std::panic::{self, AssertUnwindSafe};
use tracing::{Level, Metadata};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;

thread_local! {
    /// Where this thread last panicked. Only the hook is told.
    static PANIC_SITE: Cell<Option<String>> = const { Cell::new(None) };
}

/// A plugin has its own copy of the standard library and of `tracing`, so these globals are its own.
pub fn install() {
    let filter = std::env::var("RUST_LOG").ok().and_then(|filter| filter.parse().ok());
    let filter = filter.unwrap_or_else(|| Targets::new().with_default(Level::DEBUG));
    let format = tracing_subscriber::fmt::layer().without_time().with_level(false).with_writer(Log(level::INFO));
    let _ = tracing_subscriber::registry().with(format).with(filter).try_init();

    panic::set_hook(Box::new(|panic| {
        PANIC_SITE.set(panic.location().map(ToString::to_string));
        let backtrace = Backtrace::capture();
        let message = match backtrace.status() {
            BacktraceStatus::Captured => format!("{panic}\n{backtrace}"),
            _ => panic.to_string(),
        };
        host::log(level::ERROR, message.as_bytes());
    }));
}

/// Turns a panic into an error. It must not unwind into the host.
pub fn catch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        let site = PANIC_SITE.take().map(|site| format!(" at {site}")).unwrap_or_default();
        Err(Error::new(format!("panicked{site}: {}", text.unwrap_or("no message"))))
    })
}

#[derive(Clone, Copy)]
struct Log(u32);

impl MakeWriter<'_> for Log {
    type Writer = Self;

    fn make_writer(&self) -> Self {
        *self
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Self {
        Self(match *event.level() {
            Level::ERROR => level::ERROR,
            Level::WARN => level::WARN,
            Level::INFO => level::INFO,
            Level::DEBUG => level::DEBUG,
            Level::TRACE => level::TRACE,
        })
    }
}

impl io::Write for Log {
    /// The formatter writes each event in one piece.
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        host::log(self.0, event.strip_suffix(b"\n").unwrap_or(event));
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
