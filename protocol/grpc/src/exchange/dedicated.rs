//! The caller's side of a call that has an exchange to itself.
//!
//! No task reads such an exchange. Whoever waits for the answer polls it, so a slow reader slows
//! the callee down through HTTP/2's flow control, and nothing piles up in between.

use super::callback_runner::{CallbackRunner, FollowUp};
use super::{lost, unexpected_callback, violation};
use crate::http2::Channel;
use crate::transport::{ItemStream, TransportError};
use crate::v1::callee_frame::Kind;
use crate::v1::calls_client::CallsClient;
use crate::v1::{self, CalleeFrame, CallerFrame, Nothing, caller_frame};
use async_trait::async_trait;
use bulkhead_api::backend::CallbackHandler;
use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt, TryFutureExt, TryStreamExt, stream};
use prost::Message;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc;
use tonic::{Response, Status};

/// With [`CancelMode::Frame`]: how long a callee has to end an exchange whose call is over, and how
/// many bytes it may still send. After either, the exchange is reset.
const DISCARD_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_DISCARDED_BYTES: usize = 16 << 20;

type Frames = BoxStream<'static, Result<CalleeFrame, Status>>;

/// How the caller ends a dedicated exchange that it no longer needs.
#[derive(Clone, Copy, PartialEq)]
pub enum CancelMode {
    /// Drop the exchange, which resets its HTTP/2 stream unless that has ended. This is the quickest way.
    Reset,
    /// Send a `cancel` frame, and read on until the exchange ends. This is for stock gRPC servers,
    /// which close a connection that resets many streams. Node's does so after a thousand.
    Frame,
}

/// One call on an exchange of its own. Dropping it cancels the call.
pub(super) struct DedicatedCall {
    pub id: u64,
    frames: Frames,
    outbox: mpsc::UnboundedSender<FollowUp>,
    callbacks: Option<CallbackRunner>,
    cancel_mode: CancelMode,
    /// Whether the call's last frame has come.
    is_answered: bool,
}

impl DedicatedCall {
    /// Prepares the call. It is sent when its first frame is asked for.
    pub fn new(
        client: CallsClient<Channel>,
        id: u64,
        mut call: v1::Call,
        callbacks: Option<Arc<dyn CallbackHandler>>,
        cancel_mode: CancelMode,
    ) -> Box<Self> {
        call.accept_callbacks = callbacks.is_some();
        let (outbox, mut queued) = mpsc::unbounded_channel::<FollowUp>();
        let follow_ups = stream::poll_fn(move |cx| queued.poll_recv(cx)).map(|follow_up| follow_up.kind);

        // If nothing can follow the call, this side of the exchange is closed right behind it.
        let stays_open = callbacks.is_some() || cancel_mode == CancelMode::Frame;
        let follow_ups = follow_ups.take(if stays_open { usize::MAX } else { 0 });
        let kinds = stream::iter([caller_frame::Kind::Call(call)]).chain(follow_ups);
        let frames = open_exchange(client, kinds.map(move |kind| CallerFrame { id, kind: Some(kind) }));

        let callbacks = callbacks.map(|handler| CallbackRunner::new(handler, outbox.clone()));
        Box::new(Self { id, frames, outbox, callbacks, cancel_mode, is_answered: false })
    }

    /// The next frame of the answer. Callbacks that come before it are started on the way.
    pub async fn next_frame(&mut self, timeout: Option<Duration>) -> Result<Kind, TransportError> {
        loop {
            let frame = tokio::select! {
                biased;
                frame = self.frames.try_next() => frame.map_err(|status| lost(self.id, &status))?,
                () = wait_for_silence(self.callbacks.as_mut(), timeout) => return Err(TransportError::Silent),
            };
            let frame = frame.ok_or_else(|| violation(self.id, "an exchange ended before its call's last frame"))?;
            match frame.kind {
                // The kind is one that this release does not know.
                None => {}
                Some(Kind::Callback(callback)) => {
                    self.callbacks.as_mut().ok_or_else(unexpected_callback)?.start(callback)?;
                }
                Some(kind) => {
                    self.is_answered = !matches!(kind, Kind::Opened(_) | Kind::Item(_));
                    return Ok(kind);
                }
            }
        }
    }
}

#[async_trait]
impl ItemStream for DedicatedCall {
    async fn next(&mut self, timeout: Option<Duration>) -> Result<Option<Bytes>, TransportError> {
        match self.next_frame(timeout).await? {
            Kind::Item(item) => Ok(Some(item)),
            Kind::End(_) => Ok(None),
            Kind::Error(error) => Err(TransportError::Answered(error.into())),
            _ => Err(violation(self.id, "a stream's frames must be `item`, and then `end` or `error`")),
        }
    }
}

impl Drop for DedicatedCall {
    fn drop(&mut self) {
        if self.cancel_mode == CancelMode::Reset {
            return;
        }
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        if !self.is_answered {
            let _ = self.outbox.send(FollowUp { kind: caller_frame::Kind::Cancel(Nothing {}), _permit: None });
        }
        let frames = std::mem::replace(&mut self.frames, stream::empty().boxed());
        runtime.spawn(async {
            let _ = tokio::time::timeout(DISCARD_TIMEOUT, discard(frames)).await;
        });
    }
}

fn open_exchange(mut client: CallsClient<Channel>, frames: impl Stream<Item = CallerFrame> + Send + 'static) -> Frames {
    async move { client.exchange(frames).await.map(Response::into_inner) }.try_flatten_stream().boxed()
}

/// Returns once `timeout` has passed with no callback running. The callee is not to blame for the
/// time that it spends waiting for the caller.
async fn wait_for_silence(callbacks: Option<&mut CallbackRunner>, timeout: Option<Duration>) {
    if let Some(callbacks) = callbacks {
        while callbacks.is_busy() {
            callbacks.join_next().await;
        }
    }
    match timeout {
        Some(timeout) => tokio::time::sleep(timeout).await,
        None => std::future::pending().await,
    }
}

async fn discard(mut frames: Frames) {
    let mut discarded = 0;
    while discarded < MAX_DISCARDED_BYTES
        && let Ok(Some(frame)) = frames.try_next().await
    {
        // An empty frame counts too, so that an endless run of them reaches the limit.
        discarded += frame.encoded_len() + 1;
    }
}
