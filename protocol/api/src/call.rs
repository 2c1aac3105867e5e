//! A builder for one call of an action.
//!
//! Nothing is sent until the call is awaited, so the caller can first set a time-out and choose how to read the
//! answer.

use crate::backend::{Backend, CallRequest};
use crate::{Answer, ErrorKind, Result, Stream, limits};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use serde::de::DeserializeOwned;
use std::time::Duration;

/// A call that has not been sent. Await it for the reply; drop the future to cancel it.
#[must_use = "a call is sent when it is awaited"]
pub struct Call<'a> {
    backend: &'a dyn Backend,
    request: CallRequest,
}

impl<'a> Call<'a> {
    pub(crate) fn new(backend: &'a dyn Backend, request: CallRequest) -> Self {
        Self { backend, request }
    }

    /// Replaces the container's `call_timeout` for this call. For a stream it bounds the wait for
    /// each item.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.request.timeout = Some(timeout.min(limits::MAX_DURATION));
        self
    }

    /// Sends the call and reads the reply as JSON. An empty reply is `null`.
    pub async fn json<T: DeserializeOwned>(self) -> Result<T> {
        let id = self.request.target.id.clone();
        let action = self.request.action.clone();
        let reply = self.await?;

        let json: &[u8] = if reply.is_empty() { b"null" } else { &reply };
        serde_json::from_slice(json).map_err(|error| {
            let message = format!("the reply of `{action}` in container `{id}` is not the JSON expected: {error}");
            ErrorKind::Invalid.error(message).in_container(id)
        })
    }

    /// Sends the call to a streaming action. An action that replies once gives one item.
    pub async fn stream(self) -> Result<Stream<Bytes>> {
        self.answer().await.map(Answer::into_stream)
    }

    /// Sends the call to an action that may either reply once or stream.
    pub async fn answer(self) -> Result<Answer> {
        self.backend.open(self.request).await
    }
}

impl<'a> IntoFuture for Call<'a> {
    type Output = Result<Bytes>;
    type IntoFuture = BoxFuture<'a, Result<Bytes>>;

    fn into_future(self) -> Self::IntoFuture {
        self.backend.call(self.request)
    }
}
