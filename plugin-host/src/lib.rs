//! `bulkhead-host`, the executable in which plugins run. A supervisor starts it; people do not.
//!
//! It forks into two processes. The *keeper* runs no plugin code: it reports how the other process
//! ended, and kills all of its descendants. The *worker* either serves calls or executes a program
//! that serves them itself.
//!
//! A worker that serves calls has two parts. The *serving core* (`serving`) speaks the protocol and
//! decides on which thread a handler runs. A *runtime* (`runtime`) loads the plugin's code and runs
//! its handlers. The core knows a runtime only by a trait, and `worker` joins the two.
//!
//! Cargo cannot deliver a binary through a dependency, so an application that wants to build the
//! host with its own code adds a binary named `bulkhead-host` like this:
//!
//! ```no_run
//! fn main() -> std::process::ExitCode {
//!     bulkhead_host::main()
//! }
//! ```

mod crash_handler;
mod executable;
#[doc(hidden)]
pub mod in_process;
mod keeper;
mod ledger;
mod log;
mod paths;
mod runtime;
mod sandbox;
mod serving;
mod worker;

use std::process::ExitCode;

/// Runs the executable. It forks, and so refuses to start a plugin if the process has another thread.
pub fn main() -> ExitCode {
    match std::env::args_os().nth(1) {
        Some(argument) if argument == bulkhead_protocol::keeper::ARGUMENT => keeper::run(),
        Some(argument) if argument == "--version" => {
            println!("bulkhead-host {}", env!("CARGO_PKG_VERSION"));
            ExitCode::SUCCESS
        }
        _ => {
            eprintln!("bulkhead-host is started by a Bulkhead supervisor. To run a plugin, see `bulkhead --help`.");
            ExitCode::from(2)
        }
    }
}
