//! One plugin process, from its launch to the report of its exit.
//!
//! The container's driver [`start`]s a process, sends it commands, and hears back through
//! [`Notice`]s. Calls do not go through any of that: they hold a [`Lease`] on the [`ReadyProcess`].
//!
//! As in `lifecycle`, deciding and doing are kept apart. [`machine`] is a pure state machine, and
//! [`task`] does its I/O. Nothing here knows about swaps or restarts.

mod capabilities;
mod crash_site;
mod endpoint;
mod environment;
mod exit;
mod fault_injection;
mod handshake;
mod keeper;
mod launch_message;
mod launcher;
mod live_keepers;
mod machine;
mod ready;
mod start_timer;
mod task;

pub use capabilities::{Capabilities, DEPENDENCIES, is_internal, parse_coordinates};
pub use environment::check_env;
pub use exit::{Harm, ProcessExit, error_before_exit};
pub use fault_injection::{inject_fault, interrupt_call};
pub use launcher::{InProcess, Launcher, find_host};
pub use ready::{CallError, Lease, ReadyProcess};
pub use task::{Notice, start};

use crate::clock::Clock;
use crate::log::Log;
use crate::plan::Plan;
use std::sync::Arc;

/// What a process is started from.
#[derive(Clone)]
pub struct ProcessSpec {
    /// The id of its container.
    pub container: String,
    pub plan: Arc<Plan>,
    pub log: Arc<Log>,
    pub clock: Arc<Clock>,
}
