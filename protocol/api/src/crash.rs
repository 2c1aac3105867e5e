//! Reports on processes that ended unexpectedly. Errors, a container's status and its history all carry them.

use crate::named_enum::named_enum;
use crate::rfc3339;
use serde::{Deserialize, Serialize};
use std::time::SystemTime;

named_enum! {
    /// Why a process ended without being asked to.
    #[derive(Default)]
    CrashCause {
        /// A signal killed it.
        #[default]
        Signal = "signal",
        /// It exited.
        Exit = "exit",
        /// It exceeded `memory_limit`.
        MemoryLimit = "memory_limit",
        /// It stopped answering heartbeats.
        Frozen = "frozen",
        /// A handler was still running `stuck_after` past its deadline.
        Stuck = "stuck",
        /// It broke or closed its connection to the supervisor.
        Protocol = "protocol",
        /// A newer daemon gave a cause that this release does not know.
        Other = "other",
    }
}

/// What is known about a process that ended without being asked to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct CrashReport {
    /// When the supervisor noticed the crash.
    #[serde(with = "rfc3339")]
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub time: SystemTime,
    /// The process's id.
    pub pid: u32,
    /// The generation that it ran.
    pub generation: u64,
    /// Why it ended.
    pub cause: CrashCause,
    /// A description of the cause, such as "was killed by SIGSEGV (segmentation fault)".
    pub summary: String,
    /// The signal's name, if the cause is a signal.
    pub signal: Option<String>,
    /// The exit code, if the cause is an exit.
    pub exit_code: Option<i32>,
    /// The file name of the library in which native code crashed.
    pub library: Option<String>,
    /// The function in which native code crashed.
    pub symbol: Option<String>,
    /// The actions of the calls that were in flight, one entry for each call.
    pub calls: Vec<String>,
    /// The last lines that the process wrote.
    pub log: Vec<String>,
}

impl Default for CrashReport {
    fn default() -> Self {
        Self {
            time: SystemTime::UNIX_EPOCH,
            pid: 0,
            generation: 0,
            cause: CrashCause::default(),
            summary: String::new(),
            signal: None,
            exit_code: None,
            library: None,
            symbol: None,
            calls: Vec::new(),
            log: Vec::new(),
        }
    }
}
