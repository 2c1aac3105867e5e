//! An action's name and flags.
//!
//! Strings convert to [`Action`], so an author needs this type only to set a flag.

use bulkhead_abi::flags;

/// An action's name, and what its author declares about it. A plain string converts to an action with no flags.
///
/// ```
/// # use bulkhead_sdk::{Action, Plugin};
/// Plugin::new().action(Action::new("double").idempotent().non_blocking(), |_, n: i32| Ok(n * 2));
/// ```
#[derive(Clone, Debug)]
pub struct Action {
    pub(crate) name: String,
    pub(crate) flags: u32,
}

impl Action {
    /// An action that may block, and that never runs twice for one call.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), flags: 0 }
    }

    /// Declares that running it twice does no harm, so a call that a crash interrupts is sent once more.
    pub fn idempotent(self) -> Self {
        self.with_flag(flags::IDEMPOTENT)
    }

    /// Declares that it returns within microseconds and never waits, so it runs without a hand-off to
    /// another thread. The process answers nothing else while it runs. If it does block, the process
    /// counts as frozen and is replaced. Streaming actions ignore this.
    pub fn non_blocking(self) -> Self {
        self.with_flag(flags::NON_BLOCKING)
    }

    /// Declares that its input is a configuration for [`Plugin::dependencies`](crate::Plugin::dependencies).
    /// Each call runs in a process that has the dependencies which that function returns.
    pub fn configured(self) -> Self {
        self.with_flag(flags::CONFIGURED)
    }

    pub(crate) fn with_flag(self, flag: u32) -> Self {
        Self { flags: self.flags | flag, ..self }
    }
}

impl From<&str> for Action {
    fn from(name: &str) -> Self {
        Self::new(name)
    }
}

impl From<String> for Action {
    fn from(name: String) -> Self {
        Self::new(name)
    }
}
