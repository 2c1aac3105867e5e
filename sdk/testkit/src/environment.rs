//! The places where a test can run its plugin.
//!
//! An environment variable can choose among them, so a test can be moved into a debugger without being edited.

use bulkhead_api::{ErrorKind, Result};

const VARIABLE: &str = "BULKHEAD_TEST_ENVIRONMENTS";

/// Where a plugin runs during a test.
///
/// `BULKHEAD_TEST_ENVIRONMENTS` can list some, such as `in-process,daemon`. Then
/// [`each_environment`](crate::Setup::each_environment) runs only those, and [`start`](crate::Setup::start) uses
/// the first. A test that has chosen another environment, or has left out all those listed, still runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Environment {
    /// In a process of its own, under a supervisor that is embedded in the test.
    Container,
    /// In a process of its own, called through a daemon's socket.
    Daemon,
    /// In the test's own process, for debuggers and coverage. A crash ends all the tests, and no
    /// time-out applies unless it is set.
    InProcess,
}

impl Environment {
    /// `InProcess` is last, because a crash in it ends the test run.
    pub(crate) const ALL: [Self; 3] = [Self::Container, Self::Daemon, Self::InProcess];

    /// The environments that `BULKHEAD_TEST_ENVIRONMENTS` lists, or all of them if it lists none.
    pub(crate) fn requested() -> Result<Vec<Self>> {
        let list = std::env::var(VARIABLE).unwrap_or_default();
        let names = list.split([',', ' ']).filter(|name| !name.is_empty());
        let requested = names.map(Self::from_name).collect::<Result<Vec<_>>>()?;
        Ok(if requested.is_empty() { Self::ALL.into() } else { requested })
    }

    fn from_name(name: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|environment| environment.to_string() == name);
        found.ok_or_else(|| {
            ErrorKind::Invalid.error(format!("{VARIABLE} names `{name}`; there are container, daemon and in-process"))
        })
    }
}

impl std::fmt::Display for Environment {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Container => "container",
            Self::Daemon => "daemon",
            Self::InProcess => "in-process",
        })
    }
}
