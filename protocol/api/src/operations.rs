//! The entry point of the API: operations on a supervisor as a whole.
//!
//! `Operations` is a concrete type around a hidden `Backend` trait, so that the trait can change between
//! releases without breaking applications. `create` and `find` are defined beside the handle that they return.

use crate::backend::{Backend, CallRequest, CallbackHandler, Target};
use crate::callbacks::enclosing_calls;
use crate::{Applied, Call, Callbacks, ContainerStats, ContainerStatus, Deployment, Download, Event, Result, Stream};
use bytes::Bytes;
use std::sync::Arc;

/// What can be done with a supervisor, embedded or in a daemon. Clones are cheap.
///
/// `Supervisor` and `Client` both dereference to this. Futures need a Tokio runtime.
#[derive(Clone)]
pub struct Operations {
    backend: Arc<dyn Backend>,
    callbacks: Option<Arc<dyn CallbackHandler>>,
}

impl Operations {
    #[doc(hidden)]
    pub fn new(backend: Arc<dyn Backend>) -> Self {
        Self { backend, callbacks: None }
    }

    /// Operations with the same callbacks that send their requests to another backend.
    #[doc(hidden)]
    pub fn through(&self, backend: Arc<dyn Backend>) -> Self {
        Self { backend, callbacks: self.callbacks.clone() }
    }

    #[doc(hidden)]
    pub fn backend(&self) -> &dyn Backend {
        &*self.backend
    }

    /// The same operations, whose calls offer these functions to the plugin. So do the calls of the
    /// containers that they create or find.
    pub fn with_callbacks(&self, callbacks: Callbacks) -> Self {
        Self { backend: self.backend.clone(), callbacks: Some(Arc::new(callbacks)) }
    }

    /// Every container, ordered by id.
    pub async fn list(&self) -> Result<Vec<ContainerStatus>> {
        self.backend.list().await
    }

    /// Calls an action of whichever container has this id now.
    pub fn call_raw(&self, id: &str, action: &str, input: impl Into<Bytes>) -> Call<'_> {
        self.prepare_call(Target::any(id), action, input.into())
    }

    /// Creates the containers that are missing, and applies to the others what has changed in their
    /// declarations since the last time. Applying the same deployment again changes nothing.
    pub async fn apply(&self, deployment: Deployment) -> Result<Vec<Applied>> {
        self.backend.apply(deployment).await
    }

    /// Each container's resource usage and counters, ordered by id.
    pub async fn stats(&self) -> Result<Vec<ContainerStats>> {
        self.backend.stats().await
    }

    /// The latest 4,096 events since the supervisor started.
    pub async fn events(&self) -> Result<Vec<Event>> {
        self.backend.events(false).await?.into_vec().await
    }

    /// The latest events, and then each new one until the supervisor is closed.
    pub async fn follow_events(&self) -> Result<Stream<Event>> {
        self.backend.events(true).await
    }

    /// The artifacts that are being downloaded now, for showing progress.
    pub async fn downloads(&self) -> Result<Vec<Download>> {
        self.backend.downloads().await
    }

    /// Builds a call that offers this handle's callbacks. It is not sent until it is awaited.
    pub(crate) fn prepare_call(&self, target: Target, action: &str, input: Bytes) -> Call<'_> {
        let request = CallRequest {
            target,
            action: action.to_owned(),
            input,
            timeout: None,
            callbacks: self.callbacks.clone(),
            within: enclosing_calls(),
        };
        Call::new(self.backend(), request)
    }
}

impl std::fmt::Debug for Operations {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Operations")
    }
}
