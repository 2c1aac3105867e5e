use bulkhead_abi::flags;

/// An action's name, and what its author declares about it. A bare name declares nothing.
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

    /// Running it twice does no harm, so a call that a crash cuts is sent once more.
    pub fn idempotent(self) -> Self {
        self.with(flags::IDEMPOTENT)
    }

    /// It returns within microseconds and never waits, so it runs without a hand-off to another
    /// thread. While it runs the process answers nothing else: if it blocks all the same, the
    /// process counts as frozen and is replaced. Streaming actions ignore this.
    pub fn non_blocking(self) -> Self {
        self.with(flags::NON_BLOCKING)
    }

    /// Its input is a configuration for [`Plugin::dependencies`](crate::Plugin::dependencies), and
    /// each call runs in a process that has what that function names.
    pub fn configured(self) -> Self {
        self.with(flags::CONFIGURED)
    }

    pub(crate) fn with(self, flag: u32) -> Self {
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
