//! Functions that an application offers to a plugin for the duration of a call.
//!
//! A callback may itself call plugins. The supervisor has to know which calls are waiting for such a nested call,
//! or it could deadlock during a swap. A task-local carries that information from the callback to the calls that
//! it makes, so the application does not have to pass it along.

use crate::backend::{Callback, CallbackHandler};
use crate::{Error, ErrorKind, Result, limits, text};
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

type BoxError = Box<dyn std::error::Error + Send + Sync>;
type Function = Arc<dyn Fn(Bytes) -> BoxFuture<'static, Result<Bytes>> + Send + Sync>;

tokio::task_local! {
    /// Identifies the calls that are waiting for the callback that this task runs.
    static ENCLOSING_CALLS: Bytes;
}

/// The value for `CallRequest::within` of a call made by the current task. It is empty outside a callback.
pub(crate) fn enclosing_calls() -> Bytes {
    ENCLOSING_CALLS.try_with(Bytes::clone).unwrap_or_default()
}

/// Functions of the application that a plugin may call during a call. Clones are cheap.
///
/// Each invocation runs as a separate task, and may itself call plugins. The task is dropped when the
/// call ends or its deadline passes. If a function fails, the plugin receives the error, which keeps its
/// kind if it is an [`Error`].
///
/// ```
/// use bulkhead_api::{Callbacks, Container, Result};
///
/// async fn total(shop: &Container) -> Result<u64> {
///     let callbacks = Callbacks::new().with("price", async |item: String| Ok(item.len() * 100));
///     shop.with_callbacks(callbacks).call("total", &["tea", "cake"]).await
/// }
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Callbacks(Arc<BTreeMap<String, Function>>);

impl Callbacks {
    /// An empty set of callbacks.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a function that takes and returns JSON.
    pub fn with<I, O, F>(self, name: impl Into<String>, function: impl Fn(I) -> F + Send + Sync + 'static) -> Self
    where
        I: DeserializeOwned,
        O: Serialize,
        F: Future<Output = Result<O, BoxError>> + Send + 'static,
    {
        self.with_raw(name, move |input: Bytes| {
            let json: &[u8] = if input.is_empty() { b"null" } else { &input };
            let invocation = match serde_json::from_slice(json) {
                Ok(argument) => Ok(function(argument)),
                Err(error) => Err(ErrorKind::Invalid.error(format!("the input is not what it takes: {error}"))),
            };
            async move {
                let output = invocation?.await?;
                Ok(serde_json::to_vec(&output)?.into())
            }
        })
    }

    /// Adds a function that takes and returns bytes.
    pub fn with_raw<F>(mut self, name: impl Into<String>, function: impl Fn(Bytes) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Bytes, BoxError>> + Send + 'static,
    {
        let function: Function = Arc::new(move |input| function(input).map_err(into_api_error).boxed());
        Arc::make_mut(&mut self.0).insert(name.into(), function);
        self
    }
}

/// Keeps an [`Error`] as it is, with its kind. Any other error becomes a `plugin_error`.
fn into_api_error(error: BoxError) -> Error {
    match error.downcast::<Error>() {
        Ok(error) => *error,
        Err(other) => ErrorKind::PluginError.error(other.to_string()),
    }
}

#[async_trait]
impl CallbackHandler for Callbacks {
    async fn answer(&self, Callback { name, input, timeout, within }: Callback) -> Result<Bytes> {
        let Some(function) = self.0.get(&name) else {
            let hint = text::suggest(&name, "callbacks", self.0.keys().map(String::as_str));
            let message = format!("the caller has no callback `{}`; {hint}", text::brief(&name));
            return Err(ErrorKind::NotFound.error(message));
        };

        let result = invoke(function, input, timeout, within).await;
        result.map_err(|error| error.context(format_args!("the callback `{name}` failed")))
    }
}

/// Runs one callback under its time-out, and checks the size of its reply.
async fn invoke(function: &Function, input: Bytes, timeout: Duration, enclosing_calls: Bytes) -> Result<Bytes> {
    // The async block delays `function(input)` until the task-local is set, because the function may
    // build a call before it returns its future.
    let invocation = ENCLOSING_CALLS.scope(enclosing_calls, async { function(input).await });
    let Ok(result) = tokio::time::timeout(timeout, invocation).await else {
        return Err(ErrorKind::Timeout.error("the call's deadline passed"));
    };

    let reply = result?;
    limits::check_payload("reply", reply.len(), limits::MAX_PAYLOAD)?;
    Ok(reply)
}

impl std::fmt::Debug for Callbacks {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}
