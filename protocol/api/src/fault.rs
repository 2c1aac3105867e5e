//! The faults that can be injected into a container.

use std::time::Duration;

/// A failure to inject on purpose, so that an application can test how it copes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The process dies of SIGKILL.
    Kill,
    /// The process dies of SIGSEGV. If it survives the signal for two seconds, it is killed.
    Segfault,
    /// The process is suspended. After `stuck_after` the supervisor finds it frozen and kills it.
    Freeze,
    /// A call waits this long before it is sent, which counts against its deadline.
    Delay(Duration),
}
