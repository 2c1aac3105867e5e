// The examples of the overview need built plugins, so the crate in `tests/` runs them.
#![cfg_attr(not(doctest), doc = include_str!("overview.md"))]

mod attachments;
mod clock;
mod container;
mod declared;
mod engine;
mod events;
mod home;
mod lifecycle;
mod listeners;
mod log;
mod plan;
mod process;
mod server;
mod services;
mod state_files;
mod supervisor;

pub use attachments::Attachments;
pub use bulkhead_api::*;
pub use bulkhead_artifacts::{Coordinate, Resolver};
pub use listeners::{Listener, ListenerContext, ListenerId, Refusal};
pub use supervisor::{Builder, Supervisor};

/// The error for a task that panicked, or was dropped with its Tokio runtime.
fn task_failure(error: &tokio::task::JoinError) -> Error {
    if error.is_cancelled() {
        return shut_down();
    }
    ErrorKind::Internal.error(format!("the supervisor failed: {error}"))
}

fn shut_down() -> Error {
    ErrorKind::Unavailable.error("the supervisor is shutting down, or has been closed")
}
