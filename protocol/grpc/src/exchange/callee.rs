//! The answering end of a connection: the `Calls` service, which hands each call to a [`Handler`].
//!
//! A daemon serves it to its clients, and a worker serves it to its supervisor.

use super::callback_channel::CallbackChannel;
use super::outgoing::{Outbox, Outgoing};
use super::pending_replies::PendingReplies;
use super::responder::{CallState, ITEM_BUDGET, Responder};
use crate::http2::{MAX_MESSAGE, Spawner};
use crate::transport::Pong;
use crate::v1::calls_server::{Calls, CallsServer};
use crate::v1::{self, CalleeFrame, CallerFrame, FetchRequest, FetchResponse, callee_frame, caller_frame};
use async_trait::async_trait;
use bulkhead_api::backend::CallRequest;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::TakeUntil;
use futures_util::{FutureExt, Stream, StreamExt};
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use tokio::sync::{Semaphore, mpsc};
use tonic::{Request, Response, Status, Streaming};

/// Takes the calls of a connection. Its methods run on the connection's task and must not wait.
pub trait Handler: Send + Sync + 'static {
    /// Begins a call. It is up to the handler to bound how many it has under way.
    ///
    /// The request has no callbacks of its own; they are at [`Responder::callbacks`]. `connection`
    /// runs a future on the connection's task.
    fn call(&self, request: CallRequest, responder: Responder, connection: &Spawner);

    /// Answers a ping.
    fn pong(&self) -> Pong {
        Pong::default()
    }
}

/// The `Calls` service for one connection, and the answers that it owes.
pub fn service<H: Handler>(handler: Arc<H>) -> (CallsServer<impl Calls>, PendingReplies) {
    let pending = PendingReplies::default();
    let callee = Callee { handler, pending: pending.clone() };
    (CallsServer::new(callee).max_decoding_message_size(MAX_MESSAGE), pending)
}

struct Callee<H> {
    handler: Arc<H>,
    pending: PendingReplies,
}

#[async_trait]
impl<H: Handler> Calls for Callee<H> {
    type ExchangeStream = Exchange<H>;

    async fn exchange(&self, request: Request<Streaming<CallerFrame>>) -> Result<Response<Exchange<H>>, Status> {
        let spawner = request.extensions().get().cloned().ok_or_else(|| Status::internal("no connection"))?;
        let (outbox, outgoing) = mpsc::unbounded_channel();
        Ok(Response::new(Exchange {
            handler: self.handler.clone(),
            incoming: Some(request.into_inner().take_until(self.pending.drained().boxed())),
            outbox,
            outgoing,
            spawner,
            item_budget: Arc::new(Semaphore::new(ITEM_BUDGET)),
            running: HashMap::new(),
            pending: self.pending.clone(),
            tickets: HashMap::new(),
        }))
    }

    async fn fetch(&self, request: Request<FetchRequest>) -> Result<Response<FetchResponse>, Status> {
        let reply = self.pending.parked().take(request.get_ref().ticket);
        let reply = reply.ok_or_else(|| Status::not_found("no reply has this ticket"))?;
        Ok(Response::new(FetchResponse { reply }))
    }
}

/// The stream of an exchange's answers. Polling it also reads the caller's frames.
///
/// That saves a task and its wake-ups. It also bounds the outbox: while the caller does not read
/// its answers, HTTP/2 does not poll this stream, so no more calls are taken in.
struct Exchange<H> {
    handler: Arc<H>,
    /// `None` once the caller has closed its side, or the connection has been drained.
    incoming: Option<TakeUntil<Streaming<CallerFrame>, BoxFuture<'static, ()>>>,
    outbox: Outbox,
    outgoing: mpsc::UnboundedReceiver<Outgoing>,
    spawner: Spawner,
    item_budget: Arc<Semaphore>,
    /// The calls whose last frame has not been written, by id.
    running: HashMap<u64, Arc<CallState>>,
    pending: PendingReplies,
    /// The tickets of the replies that this exchange has parked, by the id of their call.
    tickets: HashMap<u64, u64>,
}

impl<H: Handler> Exchange<H> {
    /// Acts on a frame from the caller. Returns a frame to send at once, if there is one.
    fn receive(&mut self, CallerFrame { id, kind }: CallerFrame) -> Result<Option<CalleeFrame>, Status> {
        match kind {
            Some(caller_frame::Kind::Call(call)) => self.begin_call(id, call)?,
            Some(caller_frame::Kind::Cancel(_)) => self.cancel_call(id),
            Some(caller_frame::Kind::Result(result)) => {
                if let Some(callbacks) = self.running.get(&id).and_then(|call| call.callbacks.as_ref()) {
                    callbacks.deliver(result);
                }
            }
            Some(caller_frame::Kind::Ping(_)) => {
                let pong = callee_frame::Kind::Pong(self.handler.pong().into());
                return Ok(Some(CalleeFrame { id, kind: Some(pong) }));
            }
            // The kind is one that this release does not know.
            None => {}
        }
        Ok(None)
    }

    fn begin_call(&mut self, id: u64, call: v1::Call) -> Result<(), Status> {
        let Entry::Vacant(entry) = self.running.entry(id) else {
            return Err(Status::invalid_argument(format!("the call id {id} is in use")));
        };
        let callbacks = call.accept_callbacks.then(|| CallbackChannel::new(id, self.outbox.clone()));
        let state = CallState::new(callbacks);
        entry.insert(state.clone());
        self.pending.add_call();

        let responder = Responder {
            id,
            accepts_stream: call.accept_stream,
            accepts_parked: call.accept_parked,
            outbox: self.outbox.clone(),
            item_budget: self.item_budget.clone(),
            state,
            has_answered: false,
        };
        self.handler.call(call.into(), responder, &self.spawner);
        Ok(())
    }

    fn cancel_call(&mut self, id: u64) {
        if let Some(call) = self.running.get(&id) {
            call.cancel();
        }
        if let Some(ticket) = self.tickets.remove(&id) {
            self.pending.parked().take(ticket);
        }
    }

    /// Turns a queued frame into the one to write. A call's last frame also ends the call.
    fn dequeue(&mut self, Outgoing { mut frame, should_park, .. }: Outgoing) -> CalleeFrame {
        use callee_frame::Kind;
        if matches!(frame.kind, Some(Kind::Opened(_) | Kind::Item(_) | Kind::Callback(_))) {
            return frame;
        }
        let call = self.running.remove(&frame.id);
        if should_park
            && !self.pending.parked().is_full()
            && let Some(Kind::Reply(reply)) = &frame.kind
        {
            let is_awaited = call.is_some_and(|call| !call.is_cancelled());
            frame.kind = Some(Kind::Parked(self.park(frame.id, reply, is_awaited)));
        }
        // Only now, so that a parked reply is counted as pending without a gap.
        self.pending.remove_calls(1);
        frame
    }

    /// Returns the reply's ticket. The reply of a cancelled call is not kept, as nobody will fetch it.
    fn park(&mut self, call: u64, reply: &Bytes, is_awaited: bool) -> u64 {
        let mut parked = self.pending.parked();
        let ticket = parked.next_ticket();
        if is_awaited {
            // Forget the tickets of the replies that have been fetched.
            self.tickets.retain(|_, ticket| parked.contains(*ticket));
            self.tickets.insert(call, ticket);
            parked.insert(ticket, reply.clone());
        }
        ticket
    }
}

impl<H: Handler> Stream for Exchange<H> {
    type Item = Result<CalleeFrame, Status>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        loop {
            // `try_recv` leaves no waker behind, so a handler that answers inline does not wake
            // the task that it runs on.
            if let Ok(outgoing) = this.outgoing.try_recv() {
                return Poll::Ready(Some(Ok(this.dequeue(outgoing))));
            }
            let Some(incoming) = &mut this.incoming else { break };
            match incoming.poll_next_unpin(cx) {
                Poll::Pending => break,
                Poll::Ready(None) => {
                    this.incoming = None;
                    // The calls go on, but no result of a callback can come any more.
                    for call in this.running.values() {
                        call.close_callbacks();
                    }
                }
                Poll::Ready(Some(frame)) => {
                    if let Some(answer) = this.receive(frame?)? {
                        return Poll::Ready(Some(Ok(answer)));
                    }
                }
            }
        }
        if this.incoming.is_none() && this.running.is_empty() {
            return Poll::Ready(None);
        }
        let outgoing = ready!(this.outgoing.poll_recv(cx));
        Poll::Ready(outgoing.map(|outgoing| Ok(this.dequeue(outgoing))))
    }
}

/// When an exchange ends, its calls are cancelled and its parked replies are discarded.
impl<H> Drop for Exchange<H> {
    fn drop(&mut self) {
        self.pending.remove_calls(self.running.len());
        for call in self.running.values() {
            call.cancel();
        }
        let mut parked = self.pending.parked();
        for ticket in self.tickets.values() {
            parked.take(*ticket);
        }
    }
}
