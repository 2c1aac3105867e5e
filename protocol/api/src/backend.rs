//! The interface behind [`Operations`](crate::Operations). Not part of the public API.
//!
//! The engine implements [`Backend`] directly, and the client implements it by sending each request to a
//! daemon. The public handles are written once on top of it, so they behave alike on both.
#![allow(missing_docs)]

use crate::{
    Answer, Applied, ContainerSpec, ContainerStats, ContainerStatus, DependencyChange, Deployment, Download, Event,
    Fault, History, LogLine, LogQuery, OffshootSpec, Reload, Resource, Result, Stream,
};
use async_trait::async_trait;
use bytes::Bytes;
use std::sync::Arc;
use std::time::Duration;

/// Identifies the container that a request is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub id: String,
    /// Distinguishes the container from its offshoots, and from other containers that had the same id
    /// before or after it. 0 means whichever container has the id now.
    pub instance: u64,
}

impl Target {
    /// Whichever container has this id when the request arrives.
    pub fn any(id: &str) -> Self {
        Self { id: id.to_owned(), instance: 0 }
    }
}

/// One call of an action.
#[derive(Clone)]
pub struct CallRequest {
    pub target: Target,
    pub action: String,
    pub input: Bytes,
    /// Overrides the container's `call_timeout`.
    pub timeout: Option<Duration>,
    pub callbacks: Option<Arc<dyn CallbackHandler>>,
    /// If a callback makes this call, that callback's [`Callback::within`]. Otherwise empty.
    pub within: Bytes,
}

impl CallRequest {
    /// A call that offers no callbacks and is not made from one.
    pub fn new(target: Target, action: String, input: Bytes, timeout: Option<Duration>) -> Self {
        Self { target, action, input, timeout, callbacks: None, within: Bytes::new() }
    }
}

/// A plugin's request to run one of the functions that its caller offers.
pub struct Callback {
    pub name: String,
    pub input: Bytes,
    pub timeout: Duration,
    /// Identifies the calls that are waiting for this callback, in a form that only the engine reads.
    ///
    /// The engine uses it to send a nested call to the process that the enclosing call runs on. If that
    /// process is draining, waiting for its replacement could deadlock.
    pub within: Bytes,
}

/// Runs the callbacks that a plugin requests during a call.
#[async_trait]
pub trait CallbackHandler: Send + Sync + 'static {
    async fn answer(&self, callback: Callback) -> Result<Bytes>;
}

/// A change to an existing container. Closing it is a separate request.
#[derive(Clone, Debug)]
pub enum Change {
    Dependencies(DependencyChange),
    Stop,
    Start,
    Restart,
    Reload(Reload),
    Rollback,
}

/// A request to inject a fault, or to stop injecting.
#[derive(Clone, Copy, Debug)]
pub enum Injection {
    Now(Fault),
    /// Injects the fault at the call with this number, where the next call is number 1.
    AtCall(Fault, u64),
    /// Ends a delay, and cancels the faults that are scheduled for future calls.
    Clear,
}

/// A supervisor, embedded or remote. The methods of [`Operations`](crate::Operations) and
/// [`Container`](crate::Container) document what each request does.
#[async_trait]
pub trait Backend: Send + Sync + 'static {
    async fn create(&self, spec: ContainerSpec) -> Result<ContainerStatus>;
    async fn list(&self) -> Result<Vec<ContainerStatus>>;
    async fn inspect(&self, target: &Target) -> Result<ContainerStatus>;
    async fn history(&self, target: &Target) -> Result<History>;
    async fn change(&self, target: &Target, change: Change) -> Result<ContainerStatus>;
    async fn close(&self, target: &Target) -> Result<()>;
    /// Calls an action that replies once.
    async fn call(&self, request: CallRequest) -> Result<Bytes>;
    /// Calls an action that may either reply once or stream.
    async fn open(&self, request: CallRequest) -> Result<Answer>;
    async fn services(&self, target: &Target, interface: &str) -> Result<Vec<String>>;
    /// Returns every resource with this name if `all` is set, and otherwise at most the first.
    async fn resources(&self, target: &Target, name: &str, all: bool) -> Result<Vec<Resource>>;
    async fn downloads(&self) -> Result<Vec<Download>>;
    async fn apply(&self, deployment: Deployment) -> Result<Vec<Applied>>;
    async fn stats(&self) -> Result<Vec<ContainerStats>>;
    async fn events(&self, follow: bool) -> Result<Stream<Event>>;
    /// Starts a private offshoot. The stream's first item is the offshoot's [`Target::instance`], and the
    /// offshoot runs until the stream is dropped.
    async fn offshoot(&self, target: &Target, spec: OffshootSpec) -> Result<Stream<u64>>;
    async fn inject(&self, target: &Target, injection: Injection) -> Result<()>;
    async fn logs(&self, target: &Target, query: LogQuery) -> Result<Stream<LogLine>>;
}
