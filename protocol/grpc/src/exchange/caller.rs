//! The calling end of a connection: [`Transport`] on gRPC.
//!
//! A small call puts a frame in a queue and waits on a one-shot channel. One future, which runs in
//! the connection's own task, writes the queue to the shared exchange and delivers the answers by id.

use super::dedicated::{CancelMode, DedicatedCall};
use super::write_batching::WriteBatching;
use super::{MAX_SHARED_PAYLOAD, lost, unexpected_callback, violation};
use crate::http2::{Channel, MAX_MESSAGE};
use crate::transport::{Opened, Pong, Transport, TransportError};
use crate::v1::callee_frame::Kind;
use crate::v1::calls_client::CallsClient;
use crate::v1::{self, CalleeFrame, CallerFrame, FetchRequest, Nothing, caller_frame};
use async_trait::async_trait;
use bulkhead_api::ErrorKind;
use bulkhead_api::backend::CallRequest;
use bytes::Bytes;
use futures_util::stream;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use tokio::sync::{mpsc, oneshot, watch};
use tonic::Status;

/// How many frames may wait to be written. A further call waits for room, within its deadline.
const MAX_QUEUED_FRAMES: usize = 16 << 10;

/// The calls that wait for an answer on the shared exchange, by id. `None` once the exchange has ended.
type Waiting = Mutex<Option<HashMap<u64, oneshot::Sender<Kind>>>>;

/// Makes calls on one HTTP/2 connection.
pub struct Caller {
    client: CallsClient<Channel>,
    channel: Channel,
    cancel_mode: CancelMode,
    outbox: mpsc::Sender<CallerFrame>,
    waiting: Arc<Waiting>,
    last_id: AtomicU64,
    /// How the callee violated the protocol, if it did. The channel closes when the shared exchange ends.
    violation: watch::Receiver<Option<String>>,
}

impl Caller {
    /// Opens the shared exchange, without waiting for the other side.
    pub fn new(channel: Channel, cancel_mode: CancelMode) -> Self {
        let client = CallsClient::with_origin(channel.clone(), Channel::origin());
        let client = client.max_decoding_message_size(MAX_MESSAGE);
        let (outbox, queued) = mpsc::channel(MAX_QUEUED_FRAMES);
        let waiting = Arc::new(Mutex::new(Some(HashMap::new())));
        let (violation_sender, violation) = watch::channel(None);

        let exchange = SharedExchange { waiting: waiting.clone(), violation: violation_sender };
        channel.spawn(exchange.run(client.clone(), queued));
        Self { client, channel, cancel_mode, outbox, waiting, last_id: AtomicU64::new(0), violation }
    }

    fn next_id(&self) -> u64 {
        self.last_id.fetch_add(1, Ordering::Relaxed) + 1
    }

    /// Makes a call on an exchange of its own. Returns the first frame of the answer, and the means
    /// to read the rest.
    async fn call_dedicated(
        &self,
        mut request: CallRequest,
        accept_stream: bool,
    ) -> Result<(Kind, Box<DedicatedCall>), TransportError> {
        if self.is_closed() || self.channel.is_closed() {
            return Err(TransportError::NotSent);
        }
        let callbacks = request.callbacks.take();
        let message = v1::Call { accept_stream, ..request.into() };
        let mut call = DedicatedCall::new(self.client.clone(), self.next_id(), message, callbacks, self.cancel_mode);
        let first = call.next_frame(None).await?;
        Ok((first, call))
    }

    async fn fetch_parked(&self, ticket: u64) -> Result<Bytes, Status> {
        let response = self.client.clone().fetch(FetchRequest { ticket }).await?;
        Ok(response.into_inner().reply)
    }
}

// The futures of the rare paths are boxed, to keep the future of a small call small.
#[async_trait]
impl Transport for Caller {
    async fn call(&self, request: CallRequest) -> Result<Bytes, TransportError> {
        if request.input.len() > MAX_SHARED_PAYLOAD || request.callbacks.is_some() {
            let (first, call) = Box::pin(self.call_dedicated(request, false)).await?;
            return into_reply(first, call.id);
        }
        let mut call = SharedCall::new(self);
        let message = caller_frame::Kind::Call(v1::Call { accept_parked: true, ..request.into() });
        let outcome = match call.send(message).await? {
            Kind::Parked(ticket) => {
                let reply = Box::pin(self.fetch_parked(ticket)).await.map_err(|status| lost(call.id, &status))?;
                Ok(reply)
            }
            Kind::Callback(_) => return Err(unexpected_callback()),
            other => into_reply(other, call.id),
        };
        call.finish();
        outcome
    }

    async fn open(&self, request: CallRequest) -> Result<Opened, TransportError> {
        let (first, call) = self.call_dedicated(request, true).await?;
        match first {
            Kind::Opened(_) => Ok(Opened::Stream(call)),
            other => into_reply(other, call.id).map(Opened::Reply),
        }
    }

    async fn ping(&self) -> Result<Pong, TransportError> {
        let mut ping = SharedCall::new(self);
        let answer = ping.send(caller_frame::Kind::Ping(Nothing {})).await?;
        ping.finish();
        match answer {
            Kind::Pong(pong) => Ok(pong.into()),
            _ => Err(violation(ping.id, "a `ping` got no `pong`")),
        }
    }

    fn is_closed(&self) -> bool {
        self.waiting.lock().is_none()
    }

    async fn closed(&self) -> Option<String> {
        let mut violation = self.violation.clone();
        while violation.changed().await.is_ok() {}
        self.violation.borrow().clone()
    }
}

/// Reads the first frame of an answer that must not be a stream.
fn into_reply(kind: Kind, id: u64) -> Result<Bytes, TransportError> {
    match kind {
        Kind::Reply(reply) => Ok(reply),
        Kind::Error(error) => Err(TransportError::Answered(error.into())),
        Kind::Opened(_) => Err(TransportError::Answered(ErrorKind::Invalid.error("the action answers with a stream"))),
        _ => Err(violation(id, "an answer must begin with `reply`, `opened` or `error`")),
    }
}

/// A call or a ping on the shared exchange. Dropping it between `send` and `finish` cancels it.
struct SharedCall<'a> {
    caller: &'a Caller,
    id: u64,
    needs_cancel: bool,
}

impl<'a> SharedCall<'a> {
    fn new(caller: &'a Caller) -> Self {
        Self { caller, id: caller.next_id(), needs_cancel: false }
    }

    /// Queues the frame, and waits for the first frame of its answer.
    async fn send(&mut self, kind: caller_frame::Kind) -> Result<Kind, TransportError> {
        let room = self.caller.outbox.reserve().await.map_err(|_| TransportError::NotSent)?;
        let (sender, answer) = oneshot::channel();
        self.caller.waiting.lock().as_mut().ok_or(TransportError::NotSent)?.insert(self.id, sender);
        self.needs_cancel = true;
        room.send(CallerFrame { id: self.id, kind: Some(kind) });
        answer.await.map_err(|_| TransportError::Lost { call: self.id, violation: None })
    }

    /// Notes that the callee holds nothing more for this call.
    fn finish(&mut self) {
        self.needs_cancel = false;
    }
}

impl Drop for SharedCall<'_> {
    fn drop(&mut self) {
        if !self.needs_cancel {
            return;
        }
        if let Some(waiting) = self.caller.waiting.lock().as_mut() {
            waiting.remove(&self.id);
        }
        // If the queue has no room for the frame, the callee still gives up at the call's deadline.
        let cancel = CallerFrame { id: self.id, kind: Some(caller_frame::Kind::Cancel(Nothing {})) };
        let _ = self.caller.outbox.try_send(cancel);
    }
}

/// Writes and reads the shared exchange.
struct SharedExchange {
    waiting: Arc<Waiting>,
    violation: watch::Sender<Option<String>>,
}

impl SharedExchange {
    async fn run(self, client: CallsClient<Channel>, queued: mpsc::Receiver<CallerFrame>) {
        if let Err(status) = self.deliver_answers(client, queued).await {
            self.violation.send_replace(crate::status::violation(&status));
        }
    }

    async fn deliver_answers(
        &self,
        mut client: CallsClient<Channel>,
        mut queued: mpsc::Receiver<CallerFrame>,
    ) -> Result<(), Status> {
        let waiting = self.waiting.clone();
        let mut batching = WriteBatching::default();
        let requests = stream::poll_fn(move |cx| {
            let has_other_calls = || waiting.lock().as_ref().is_some_and(|waiting| waiting.len() > 1);
            if batching.should_yield(cx, !queued.is_empty(), has_other_calls) {
                return Poll::Pending;
            }
            queued.poll_recv(cx)
        });

        let mut answers = client.exchange(requests).await?.into_inner();
        while let Some(CalleeFrame { id, kind }) = answers.message().await? {
            let Some(kind) = kind else { continue };
            let call = self.waiting.lock().as_mut().and_then(|waiting| waiting.remove(&id));
            if let Some(call) = call {
                let _ = call.send(kind);
            }
        }
        Ok(())
    }
}

/// Fails the waiting calls however the exchange ends, including when its runtime is shut down.
impl Drop for SharedExchange {
    fn drop(&mut self) {
        self.waiting.lock().take();
    }
}
