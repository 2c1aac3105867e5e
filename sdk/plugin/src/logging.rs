//! Sends `tracing` events and panic messages to the container's log.
//!
//! A plugin links its own copy of the standard library and of `tracing`. The global subscriber and the panic hook
//! that are set here therefore belong to the plugin, and do not affect the host.

use crate::{host, panics};
use bulkhead_abi::level;
use std::backtrace::{Backtrace, BacktraceStatus};
use std::io;
use std::panic::{self, PanicHookInfo};
use tracing::{Level, Metadata};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;

/// Sets the global `tracing` subscriber and the panic hook.
pub fn install() {
    let writer = LogWriter { level: level::INFO };
    let format = tracing_subscriber::fmt::layer().without_time().with_level(false).with_writer(writer);
    // This fails if a subscriber is already set, as when one library exports both providers and a plugin.
    let _ = tracing_subscriber::registry().with(format).with(filter()).try_init();
    panic::set_hook(Box::new(log_panic));
}

/// The filter in `RUST_LOG`, or everything down to `DEBUG` if that is unset or invalid.
fn filter() -> Targets {
    let configured = std::env::var("RUST_LOG").ok().and_then(|filter| filter.parse().ok());
    configured.unwrap_or_else(|| Targets::new().with_default(Level::DEBUG))
}

fn log_panic(panic: &PanicHookInfo) {
    panics::save_location(panic);
    let backtrace = Backtrace::capture();
    let message = match backtrace.status() {
        BacktraceStatus::Captured => format!("{panic}\n{backtrace}"),
        _ => panic.to_string(),
    };
    host::log(level::ERROR, message.as_bytes());
}

/// Writes formatted events to the host's log, at one of the ABI's levels.
#[derive(Clone, Copy)]
struct LogWriter {
    level: u32,
}

impl MakeWriter<'_> for LogWriter {
    type Writer = Self;

    fn make_writer(&self) -> Self {
        *self
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Self {
        let level = match *event.level() {
            Level::ERROR => level::ERROR,
            Level::WARN => level::WARN,
            Level::INFO => level::INFO,
            Level::DEBUG => level::DEBUG,
            Level::TRACE => level::TRACE,
        };
        Self { level }
    }
}

impl io::Write for LogWriter {
    /// The formatter writes each event with a single call, so nothing needs to be buffered.
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let message = event.strip_suffix(b"\n").unwrap_or(event);
        host::log(self.level, message);
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
