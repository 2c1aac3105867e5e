//! The handle through which an application calls and manages one container.
//!
//! The handle caches no state. It only names the container, and each method is a request to the backend.
//! `Container::offshoot` is defined beside the type that it returns.

use crate::backend::{Change, Injection, Target};
use crate::{
    Call, Callbacks, ContainerSpec, ContainerStatus, DependencyChange, ErrorKind, Fault, History, LogLine, LogQuery,
    Operations, Reload, Resource, Result, Stream, text,
};
use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A handle on one container. Clones are cheap, and dropping one leaves the container running.
///
/// It stays valid across swaps, crashes and restarts of a daemon. Once the container is closed,
/// every operation fails with `not_found`, even if another container has taken the id.
#[derive(Clone, Debug)]
pub struct Container {
    pub(crate) operations: Operations,
    target: Target,
}

impl Operations {
    /// Creates a container and returns once it is ready. On failure nothing is left of it.
    pub async fn create(&self, spec: ContainerSpec) -> Result<Container> {
        let status = self.backend().create(spec).await?;
        Ok(self.handle_for(status))
    }

    /// The container with this id, or `not_found`.
    pub async fn find(&self, id: &str) -> Result<Container> {
        let status = self.backend().inspect(&Target::any(id)).await?;
        Ok(self.handle_for(status))
    }

    /// A handle on exactly this container, and not on a later one with the same id.
    fn handle_for(&self, status: ContainerStatus) -> Container {
        Container::new(self.clone(), Target { id: status.id, instance: status.instance })
    }
}

impl Container {
    #[doc(hidden)]
    pub fn new(operations: Operations, target: Target) -> Self {
        Self { operations, target }
    }

    #[doc(hidden)]
    pub fn target(&self) -> &Target {
        &self.target
    }

    /// The container's id.
    pub fn id(&self) -> &str {
        &self.target.id
    }

    /// A handle on the same container, whose calls offer these functions to the plugin.
    pub fn with_callbacks(&self, callbacks: Callbacks) -> Self {
        Self::new(self.operations.with_callbacks(callbacks), self.target.clone())
    }

    /// Calls an action with bytes.
    pub fn call_raw(&self, action: &str, input: impl Into<Bytes>) -> Call<'_> {
        self.operations.prepare_call(self.target.clone(), action, input.into())
    }

    /// Calls an action with JSON input, and parses the reply as JSON.
    pub async fn call<T: DeserializeOwned>(&self, action: &str, input: &(impl Serialize + ?Sized)) -> Result<T> {
        let input = serde_json::to_vec(input)
            .map_err(|error| ErrorKind::Invalid.error(format!("the input of `{action}` is not JSON: {error}")))?;
        self.call_raw(action, input).json().await
    }

    /// The container's current status.
    pub async fn inspect(&self) -> Result<ContainerStatus> {
        self.operations.backend().inspect(&self.target).await
    }

    /// Its latest generations and crashes.
    pub async fn history(&self) -> Result<History> {
        self.operations.backend().history(&self.target).await
    }

    /// Adds one dependency, as [`change_dependencies`](Self::change_dependencies) does.
    pub async fn add_dependency(&self, artifact: impl Into<String>) -> Result<ContainerStatus> {
        self.change_dependencies(DependencyChange::new().with(artifact)).await
    }

    /// Adds and removes dependencies in one swap, and returns once new calls reach the new process.
    ///
    /// Calls in flight finish on the old process. On failure the old process keeps serving and nothing
    /// is saved. A change that changes nothing starts no process.
    pub async fn change_dependencies(&self, change: DependencyChange) -> Result<ContainerStatus> {
        self.change(Change::Dependencies(change)).await
    }

    /// Reads the module and the dependencies again from where they were found, and swaps if any has changed.
    pub async fn reload(&self, reload: Reload) -> Result<ContainerStatus> {
        self.change(Change::Reload(reload)).await
    }

    /// Swaps back to what the previous generation ran, using the stored copies of its artifacts. A second
    /// rollback undoes the first.
    pub async fn rollback(&self) -> Result<ContainerStatus> {
        self.change(Change::Rollback).await
    }

    /// Replaces the processes with new ones of the same generation, and fails no call.
    pub async fn restart(&self) -> Result<ContainerStatus> {
        self.change(Change::Restart).await
    }

    /// Lets calls in flight finish and stops the processes. Calls then fail with `unavailable`.
    pub async fn stop(&self) -> Result<ContainerStatus> {
        self.change(Change::Stop).await
    }

    /// Starts a container that is not ready, without waiting for a backoff delay to pass.
    pub async fn start(&self) -> Result<ContainerStatus> {
        self.change(Change::Start).await
    }

    async fn change(&self, change: Change) -> Result<ContainerStatus> {
        self.operations.backend().change(&self.target, change).await
    }

    /// Injects a fault now into every serving process, including those of offshoots, and returns once it
    /// has taken effect. A delay applies to every call until it is [cleared](Self::clear_faults).
    ///
    /// This fails with `denied` unless the supervisor allows faults.
    pub async fn inject(&self, fault: Fault) -> Result<()> {
        self.operations.backend().inject(&self.target, Injection::Now(fault)).await
    }

    /// Injects a fault into one future call and the process that receives it. The next call is number 1.
    ///
    /// Unless the fault is a delay, the call fails as if a crash had interrupted it, although its
    /// handler never runs. A call of an idempotent action is therefore sent again.
    pub async fn inject_at_call(&self, fault: Fault, call: u64) -> Result<()> {
        self.operations.backend().inject(&self.target, Injection::AtCall(fault, call)).await
    }

    /// Ends a delay, and cancels the faults that are scheduled for future calls.
    pub async fn clear_faults(&self) -> Result<()> {
        self.operations.backend().inject(&self.target, Injection::Clear).await
    }

    /// The names of the providers of an interface, as the plugin sees them.
    pub async fn services(&self, interface: &str) -> Result<Vec<String>> {
        self.operations.backend().services(&self.target, interface).await
    }

    /// The first resource with this name. The module is searched first, then the static dependencies,
    /// then the dynamic ones.
    pub async fn resource(&self, name: &str) -> Result<Resource> {
        let mut found = self.operations.backend().resources(&self.target, name, false).await?;
        found.pop().ok_or_else(|| {
            let message = format!("no archive of container `{}` has the resource `{}`", self.id(), text::brief(name));
            ErrorKind::NotFound.error(message).in_container(self.id())
        })
    }

    /// Every resource with this name, in the order that [`resource`](Self::resource) searches.
    pub async fn resources(&self, name: &str) -> Result<Vec<Resource>> {
        self.operations.backend().resources(&self.target, name, true).await
    }

    /// What the container's processes wrote, and the supervisor's notes on them.
    pub async fn logs(&self, query: LogQuery) -> Result<Stream<LogLine>> {
        self.operations.backend().logs(&self.target, query).await
    }

    /// Lets calls in flight finish, stops the processes and forgets the container.
    pub async fn close(&self) -> Result<()> {
        self.operations.backend().close(&self.target).await
    }
}
