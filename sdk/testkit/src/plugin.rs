//! The handle to a plugin that runs for one test.
//!
//! Its methods block, so a test does not have to be `async`. It cleans up when dropped, so that a test which panics
//! leaves no process behind.

use crate::report::WatchedContainer;
use crate::{Environment, block_on};
use bulkhead_api::{Bytes, Container, ErrorKind, Fault, Operations, Result};
use bulkhead_supervisor::Supervisor;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Values that must live as long as a plugin runs, such as its proxy.
pub type KeepAlive = Vec<Arc<dyn Send + Sync>>;

/// A plugin that runs for one test.
///
/// Dropping it stops the plugin, and prints its log and its last crashes, which `cargo test` shows if
/// the test has failed.
pub struct TestPlugin {
    pub(crate) environment: Environment,
    pub(crate) operations: Operations,
    /// The plugin's own container, followed by those from `Setup::beside`.
    pub(crate) containers: Vec<WatchedContainer>,
    pub(crate) home: PathBuf,
    /// `None` if the test uses a daemon that was already running.
    pub(crate) supervisor: Option<Supervisor>,
    pub(crate) _keep_alive: KeepAlive,
}

impl TestPlugin {
    /// Calls an action with JSON both ways.
    pub fn call<T: DeserializeOwned>(&self, action: &str, input: impl Serialize) -> Result<T> {
        block_on(self.container().call(action, &input))
    }

    /// Calls an action with bytes both ways.
    pub fn call_raw(&self, action: &str, input: impl Into<Bytes>) -> Result<Bytes> {
        block_on(async { self.container().call_raw(action, input).await })
    }

    /// All the items of a streaming action, with JSON both ways.
    pub fn stream<T: DeserializeOwned>(&self, action: &str, input: impl Serialize) -> Result<Vec<T>> {
        let json_error =
            |what, error| ErrorKind::Invalid.error(format!("{what} of `{action}` is not the JSON expected: {error}"));
        let input = serde_json::to_vec(&input).map_err(|error| json_error("the input", error))?;
        let items = block_on(async {
            let stream = self.container().call_raw(action, input).stream().await?;
            stream.into_vec().await
        })?;
        items.iter().map(|item| serde_json::from_slice(item).map_err(|error| json_error("an item", error))).collect()
    }

    /// The names of the providers of an interface, as the plugin sees them.
    pub fn services(&self, interface: &str) -> Result<Vec<String>> {
        block_on(self.container().services(interface))
    }

    /// Calls an action of a provider, in this crate or in a dependency. For the other methods, that
    /// action is named `INTERFACE/PROVIDER/ACTION`.
    pub fn call_provider<T: DeserializeOwned>(
        &self,
        interface: &str,
        provider: &str,
        action: &str,
        input: impl Serialize,
    ) -> Result<T> {
        self.call(&format!("{interface}/{provider}/{action}"), input)
    }

    /// As [`Container::inject`].
    pub fn inject(&self, fault: Fault) -> Result<()> {
        block_on(self.container().inject(fault))
    }

    /// As [`Container::inject_at_call`].
    pub fn inject_at_call(&self, fault: Fault, call: u64) -> Result<()> {
        if self.environment == Environment::InProcess && !matches!(fault, Fault::Delay(_)) {
            // This fault is not allowed in the test's process. Get that error now, and not when the call arrives.
            return self.inject(fault);
        }
        block_on(self.container().inject_at_call(fault, call))
    }

    /// Its container, for other operations and for the application under test. [`block_on`] waits for its methods.
    pub fn container(&self) -> &Container {
        &self.containers[0].container
    }

    /// Its supervisor, for an application that takes one.
    pub fn operations(&self) -> &Operations {
        &self.operations
    }

    /// Its supervisor's home. In [`Environment::Daemon`], any client can connect there.
    pub fn home(&self) -> &Path {
        &self.home
    }

    /// Where it runs.
    pub fn environment(&self) -> Environment {
        self.environment
    }
}

impl Drop for TestPlugin {
    fn drop(&mut self) {
        for watched in self.containers.drain(..) {
            let id = watched.container.id().to_owned();
            let report = block_on(watched.close(&self.operations));
            // Print it even if the thread is not panicking, because a test can also fail by returning an error.
            eprintln!("---- container `{id}`, in the environment `{}` ----\n{report}", self.environment);
        }
        if let Some(supervisor) = self.supervisor.take() {
            block_on(supervisor.close());
        }
    }
}

impl std::fmt::Debug for TestPlugin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "`{}` in the environment `{}`", self.container().id(), self.environment)
    }
}
