//! Turns a panic in the author's code into an error, because unwinding must not cross the C ABI into the host.
//!
//! `catch_unwind` returns a panic's message but not its location. Only the panic hook sees the location, so the hook
//! saves it here for [`catch`] to add to the error.

use crate::{Error, Result};
use std::any::Any;
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};

thread_local! {
    /// The source location of this thread's last panic.
    static LAST_LOCATION: Cell<Option<String>> = const { Cell::new(None) };
}

/// Saves the location of a panic. The panic hook calls this.
pub fn save_location(panic: &PanicHookInfo) {
    LAST_LOCATION.set(panic.location().map(ToString::to_string));
}

/// Runs `work`, and returns an error if it panics.
pub fn catch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    match panic::catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result,
        Err(payload) => Err(to_error(&*payload)),
    }
}

fn to_error(payload: &(dyn Any + Send)) -> Error {
    let message = if let Some(formatted) = payload.downcast_ref::<String>() {
        formatted.as_str()
    } else if let Some(literal) = payload.downcast_ref::<&str>() {
        literal
    } else {
        "no message"
    };
    match LAST_LOCATION.take() {
        Some(location) => Error::new(format!("panicked at {location}: {message}")),
        None => Error::new(format!("panicked: {message}")),
    }
}
