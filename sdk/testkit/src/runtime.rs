//! The one async runtime that runs every supervisor and proxy in a test process.
//!
//! It has its own threads, so a test does not need a runtime, and a test that blocks cannot stall a supervisor.

use std::sync::LazyLock;
use tokio::runtime::{Builder, Runtime};

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_multi_thread().enable_all().thread_name("testkit").build().expect("threads can be started")
});

/// Waits for an operation of a [`Container`](crate::Container), in a test that is not `async`.
pub fn block_on<F: IntoFuture>(work: F) -> F::Output {
    // `Runtime::block_on` would panic in a test that has a runtime of its own.
    let _context = RUNTIME.enter();
    futures_executor::block_on(tokio::task::unconstrained(work.into_future()))
}
