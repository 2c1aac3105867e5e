use super::responder::{Cancellation, ITEM_BUDGET, Outgoing, Responder};
use crate::transport::MAX_MESSAGE;
use crate::v1::calls_server::{Calls, CallsServer};
use crate::v1::{Call, CalleeFrame, CallerFrame, FetchRequest, FetchResponse, Pong, callee_frame, caller_frame};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::TakeUntil;
use futures_util::{Stream, StreamExt};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use tokio::sync::{Semaphore, mpsc};
use tonic::{Request, Response, Status, Streaming};

/// Takes the calls of a connection. Its methods run on the connection's task and must not wait.
pub trait Handler: Send + Sync + 'static {
    /// Begins a call. The handler bounds how many it has under way.
    fn call(&self, call: Call, responder: Responder);

    /// Answers a ping.
    fn pong(&self) -> Pong {
        Pong::default()
    }

    /// Done when no more calls are to be read. Each exchange then answers its own and ends.
    fn closing(&self) -> BoxFuture<'static, ()> {
        Box::pin(std::future::pending())
    }
}

/// The `Calls` service for one connection.
pub fn service<H: Handler>(handler: Arc<H>) -> CallsServer<impl Calls> {
    CallsServer::new(Callee { handler, parked: Arc::default() }).max_decoding_message_size(MAX_MESSAGE)
}

struct Callee<H> {
    handler: Arc<H>,
    parked: Arc<Mutex<Parked>>,
}

/// Replies that wait to be fetched.
#[derive(Default)]
struct Parked {
    last_ticket: u64,
    replies: HashMap<u64, Bytes>,
}

#[tonic::async_trait]
impl<H: Handler> Calls for Callee<H> {
    type ExchangeStream = Exchange<H>;

    async fn exchange(&self, request: Request<Streaming<CallerFrame>>) -> Result<Response<Exchange<H>>, Status> {
        let (outbox, outgoing) = mpsc::unbounded_channel();
        Ok(Response::new(Exchange {
            handler: self.handler.clone(),
            incoming: Some(request.into_inner().take_until(self.handler.closing())),
            outbox,
            outgoing,
            budget: Arc::new(Semaphore::new(ITEM_BUDGET)),
            running: HashMap::new(),
            parked: self.parked.clone(),
            tickets: HashMap::new(),
        }))
    }

    async fn fetch(&self, request: Request<FetchRequest>) -> Result<Response<FetchResponse>, Status> {
        let reply = self.parked.lock().replies.remove(&request.get_ref().ticket);
        Ok(Response::new(FetchResponse { reply: reply.ok_or_else(|| Status::not_found("no reply has this ticket"))? }))
    }
}

/// The answering half of an exchange, which also reads the asking half.
///
/// That saves a task and its wake-ups. It also bounds the outbox: while the caller does not read
/// its answers the transport does not poll this stream, so no more calls are taken in.
struct Exchange<H> {
    handler: Arc<H>,
    /// None once the caller has closed its side.
    incoming: Option<TakeUntil<Streaming<CallerFrame>, BoxFuture<'static, ()>>>,
    outbox: mpsc::UnboundedSender<Outgoing>,
    outgoing: mpsc::UnboundedReceiver<Outgoing>,
    budget: Arc<Semaphore>,
    running: HashMap<u64, Arc<Cancellation>>,
    parked: Arc<Mutex<Parked>>,
    /// The tickets of the replies that this exchange parked, by call.
    tickets: HashMap<u64, u64>,
}

impl<H: Handler> Exchange<H> {
    /// Returns a frame to send at once, if there is one.
    fn receive(&mut self, CallerFrame { id, kind }: CallerFrame) -> Option<Result<CalleeFrame, Status>> {
        match kind? {
            caller_frame::Kind::Call(call) => {
                let Entry::Vacant(entry) = self.running.entry(id) else {
                    return Some(Err(Status::invalid_argument(format!("the call id {id} is in use"))));
                };
                let responder = Responder {
                    id,
                    may_park: call.accept_parked,
                    outbox: self.outbox.clone(),
                    budget: self.budget.clone(),
                    cancellation: entry.insert(Arc::default()).clone(),
                    answered: false,
                };
                self.handler.call(call, responder);
            }
            caller_frame::Kind::Cancel(_) => {
                if let Some(cancellation) = self.running.get(&id) {
                    cancellation.cancel();
                }
                if let Some(ticket) = self.tickets.remove(&id) {
                    self.parked.lock().replies.remove(&ticket);
                }
            }
            caller_frame::Kind::Ping(_) => {
                return Some(Ok(CalleeFrame { id, kind: Some(callee_frame::Kind::Pong(self.handler.pong())) }));
            }
        }
        None
    }

    fn send(&mut self, Outgoing { mut frame, park, .. }: Outgoing) -> CalleeFrame {
        use callee_frame::Kind;
        if matches!(frame.kind, Some(Kind::Opened(_) | Kind::Item(_))) {
            return frame;
        }
        let wanted = self.running.remove(&frame.id).is_some_and(|cancellation| !cancellation.is_done());
        if let (true, Some(Kind::Reply(reply))) = (park, &frame.kind) {
            let mut parked = self.parked.lock();
            parked.last_ticket += 1;
            let ticket = parked.last_ticket;
            if wanted {
                self.tickets.retain(|_, ticket| parked.replies.contains_key(ticket));
                self.tickets.insert(frame.id, ticket);
                parked.replies.insert(ticket, reply.clone());
            }
            frame.kind = Some(Kind::Parked(ticket));
        }
        frame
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
                return Poll::Ready(Some(Ok(this.send(outgoing))));
            }
            let Some(incoming) = &mut this.incoming else { break };
            match incoming.poll_next_unpin(cx) {
                Poll::Pending => break,
                Poll::Ready(None) => this.incoming = None,
                Poll::Ready(Some(Err(status))) => return Poll::Ready(Some(Err(status))),
                Poll::Ready(Some(Ok(frame))) => {
                    if let Some(answer) = this.receive(frame) {
                        return Poll::Ready(Some(answer));
                    }
                }
            }
        }
        if this.incoming.is_none() && this.running.is_empty() {
            return Poll::Ready(None);
        }
        Poll::Ready(ready!(this.outgoing.poll_recv(cx)).map(|outgoing| Ok(this.send(outgoing))))
    }
}

impl<H> Drop for Exchange<H> {
    fn drop(&mut self) {
        self.running.values().for_each(|cancellation| cancellation.cancel());
        let mut parked = self.parked.lock();
        for ticket in self.tickets.values() {
            parked.replies.remove(ticket);
        }
    }
}
