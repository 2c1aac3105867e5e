//! The boundary between the serving core and a runtime, which loads code and runs its handlers.
//!
//! A runtime implements [`Runtime`] and [`Handler`]. The core implements [`Call`]. Neither imports
//! the other, so transport, deadlines and cancellation are written once for every kind of plugin.
//! Each runtime has a folder here, and `worker` chooses among them.
//!
//! Loading is not part of the trait, because each runtime needs different inputs for it. The core is
//! given either a runtime that has started or the reason why it could not.
//!
//! Each runtime must call `sandbox::enter` itself, if the launch message asks for a sandbox. Only the
//! runtime knows the moment: after it has written its own files, and before it starts a thread or runs
//! any of the plugin's code.

pub mod messages;
pub mod native;

use bulkhead_api::{Error, ErrorKind};
use bulkhead_protocol::plugin::Provider;
use bytes::Bytes;

/// A plugin that has been loaded and started. The core never drops it.
pub trait Runtime: Sync {
    /// The plugin's actions, whose names are unique. The core asks once.
    fn actions(&self) -> Vec<Action<'_>>;

    /// The plugin's providers, in the order they are searched.
    fn providers(&self) -> Vec<Provider> {
        Vec::new()
    }

    /// The paths of all libraries taken from the system, or none if they are the same as at the last
    /// request. The thread that serves the socket asks at every heartbeat, so this must not block.
    fn system_libraries_if_changed(&self) -> Vec<String> {
        Vec::new()
    }

    /// Runs after every handler, outside its timing. An error fails a call that has not failed yet.
    fn check_after_call(&self) -> Result<(), String> {
        Ok(())
    }

    /// Runs the plugin's stop hooks. Handlers that ignored their cancellation may still be running.
    fn stop(&self);
}

/// What the core needs to know to offer one action.
#[derive(Clone, Copy)]
pub struct Action<'a> {
    pub name: &'a str,
    /// It answers with [`Call::emit`] instead of [`Call::reply`].
    pub is_streaming: bool,
    /// A call that was interrupted by a crash may be sent again.
    pub is_idempotent: bool,
    /// Its input is a configuration, which may ask for more dependencies.
    pub is_configured: bool,
    /// It promises never to wait, so it may always run on the thread that serves the socket.
    pub is_non_blocking: bool,
    pub handler: &'a dyn Handler,
}

/// The code behind one action.
pub trait Handler: Sync {
    /// Runs one call, on any thread and concurrently with other calls. The call ends when this returns.
    fn run(&self, call: &dyn Call, input: &[u8]);
}

/// One call, as its handler sees it. The handler may share it with other threads until it returns.
pub trait Call: Sync {
    /// Sets the reply. A call without one answers with no bytes.
    fn reply(&self, output: &[u8]);

    /// Sends one item of a stream, and waits while the reader is behind. After an error the call has
    /// failed, and the handler should return.
    fn emit(&self, item: &[u8]) -> Result<(), ErrorKind>;

    /// Fails the call. Only the first failure is reported.
    fn fail(&self, kind: ErrorKind, message: &str);

    /// Fails with `Timeout` or `Cancelled` once nobody waits for the answer.
    fn check(&self) -> Result<(), ErrorKind>;

    /// The time until the deadline. A stream's deadline is renewed with every item.
    fn remaining_micros(&self) -> u64;

    /// Runs a function of the application that made the call, and waits for its result. An error
    /// here does not fail the call.
    fn callback(&self, name: &str, input: &[u8]) -> Result<Bytes, Error>;
}
