//! The call path. It reads the driver's view and never passes through the driver's task.

use super::view::with_crash_of;
use super::{Entry, Stage};
use crate::process::{Lease, Loss};
use bulkhead_api::backend::CallRequest;
use bulkhead_api::{Answer, Error, ErrorKind, Result, Settings, State, Stream, limits, text};
use bulkhead_protocol::exchange::{Items, Opened};
use bulkhead_protocol::{micros, v1};
use bytes::Bytes;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

/// How many calls a container has, and when it last had one.
pub struct Traffic {
    calls: AtomicUsize,
    streams: AtomicUsize,
    since: Instant,
    last_used_micros: AtomicU64,
}

impl Traffic {
    pub fn new() -> Self {
        let (calls, streams, last_used_micros) = Default::default();
        Self { calls, streams, since: Instant::now(), last_used_micros }
    }

    pub fn in_flight(&self) -> usize {
        self.calls.load(Ordering::SeqCst)
    }

    pub fn last_used(&self, now: Instant) -> Instant {
        match self.in_flight() {
            0 => self.since + Duration::from_micros(self.last_used_micros.load(Ordering::SeqCst)),
            _ => now,
        }
    }
}

/// One call, from its arrival to its last answer.
struct Flight {
    entry: Arc<Entry>,
    action: String,
    timeout: Duration,
    is_stream: bool,
}

impl Entry {
    pub async fn call(self: Arc<Self>, request: CallRequest) -> Result<Bytes> {
        match self.answer(request, false).await? {
            Answer::Reply(reply) => Ok(reply),
            Answer::Stream(_) => Err(ErrorKind::Internal.error("a stream was opened that nobody asked for")),
        }
    }

    pub async fn open(self: Arc<Self>, request: CallRequest) -> Result<Answer> {
        self.answer(request, true).await
    }

    async fn answer(self: Arc<Self>, request: CallRequest, accept_stream: bool) -> Result<Answer> {
        let CallRequest { target, action, input, timeout } = request;
        let timeout = timeout.unwrap_or_else(|| {
            let view = self.view.borrow();
            view.plan.as_ref().map_or_else(|| Settings::default().call_timeout, |plan| plan.settings.call_timeout)
        });
        let deadline = Instant::now() + timeout;
        let mut flight = Flight::begin(self, action, timeout)?;
        let attempts = flight.attempts(&input, target.instance == 0, accept_stream, deadline);
        match tokio::time::timeout_at(deadline.into(), attempts).await {
            Ok(Ok((Opened::Reply(reply), _))) => Ok(Answer::Reply(reply)),
            Ok(Ok((Opened::Items(items), lease))) => Ok(Answer::Stream(flight.stream(items, lease))),
            Ok(Err(error)) => Err(error.in_container(&flight.entry.id)),
            Err(_) => Err(flight.timed_out()),
        }
    }
}

impl Flight {
    fn begin(entry: Arc<Entry>, action: String, timeout: Duration) -> Result<Self> {
        let earlier = entry.traffic.calls.fetch_add(1, Ordering::SeqCst);
        let flight = Self { entry, action, timeout, is_stream: false };
        if earlier >= limits::MAX_CALLS { Err(flight.full(limits::MAX_CALLS, "calls")) } else { Ok(flight) }
    }

    /// Sends the call, and again for as long as that cannot run it twice against its author's will.
    async fn attempts(
        &mut self,
        input: &Bytes,
        by_id: bool,
        accept_stream: bool,
        deadline: Instant,
    ) -> Result<(Opened, Lease)> {
        let mut was_repeated = false;
        loop {
            let lease = self.lease(by_id).await?;
            limits::check_payload("input", input.len(), lease.max_payload())?;
            let (streaming, idempotent) = (lease.action().streaming, lease.action().idempotent);
            if streaming {
                self.become_stream(accept_stream)?;
            }
            let timeout = if streaming { self.timeout } else { deadline.saturating_duration_since(Instant::now()) };
            let (action, timeout_micros) = (self.action.clone(), Some(micros(timeout)));
            let call = v1::Call { action, input: input.clone(), timeout_micros, ..Default::default() };
            let loss = match lease.send(call).await {
                Ok(opened) => return Ok((opened, lease)),
                Err(loss) => loss,
            };
            match loss {
                Loss::NotBegun => {}
                Loss::Died(_) if idempotent && !was_repeated => was_repeated = true,
                loss => return Err(self.explain(loss)),
            }
        }
    }

    /// A place on the least busy process, once there is one.
    async fn lease(&self, by_id: bool) -> Result<Lease> {
        if let Some(lease) = self.try_lease(by_id) {
            return lease;
        }
        let mut changes = self.entry.view.subscribe();
        loop {
            if let Some(lease) = self.try_lease(by_id) {
                return lease;
            }
            // The entry holds the sender, so this cannot fail.
            let _ = changes.changed().await;
        }
    }

    /// The lease is taken under the view's lock: once the driver has published a view without a
    /// process, that process gets no further call and its count can only fall.
    fn try_lease(&self, by_id: bool) -> Option<Result<Lease>> {
        let (id, view) = (&self.entry.id, self.entry.view.borrow());
        if by_id && view.stage == Stage::Creating {
            return None;
        }
        if view.is_out_of_service() {
            return Some(Err(view.refusal(id)));
        }
        if view.state == State::Idle {
            self.entry.demand.notify_one();
        }
        let process =
            view.serving.iter().filter(|process| process.is_reachable()).min_by_key(|process| process.load())?;
        Some(process.lease(&self.action).ok_or_else(|| {
            let actions = process.actions();
            let hint = text::suggest(&self.action, "actions", actions.iter().map(|action| action.name.as_str()));
            ErrorKind::NotFound.error(format!("container `{id}` has no action `{}`; {hint}", text::brief(&self.action)))
        }))
    }

    fn become_stream(&mut self, accepted: bool) -> Result<()> {
        if !accepted {
            return Err(ErrorKind::Invalid.error(format!("{self} answers with a stream; call it as one")));
        }
        let is_new = !std::mem::replace(&mut self.is_stream, true);
        if is_new && self.entry.traffic.streams.fetch_add(1, Ordering::SeqCst) >= limits::MAX_STREAMS {
            return Err(self.full(limits::MAX_STREAMS, "streams"));
        }
        Ok(())
    }

    /// The time-out runs only while the reader waits, so time that it holds back does not count.
    fn stream(self, items: Box<Items>, lease: Lease) -> Stream<Bytes> {
        Stream::new(futures_util::stream::try_unfold((self, items, lease), |(flight, mut items, lease)| async {
            match tokio::time::timeout(flight.timeout, lease.next(&mut items)).await {
                Ok(Ok(item)) => Ok(item.map(|item| (item, (flight, items, lease)))),
                Ok(Err(loss)) => Err(flight.explain(loss).in_container(&flight.entry.id)),
                Err(_) => {
                    let message = format!("{flight} sent no item for {}", text::duration(flight.timeout));
                    Err(ErrorKind::Timeout.error(message).in_container(&flight.entry.id))
                }
            }
        }))
    }

    fn explain(&self, loss: Loss) -> Error {
        match loss {
            Loss::Answered(error) => error.context(format_args!("{self} failed")),
            Loss::Died(error) => error.context(format_args!("{self} was cut short")),
            Loss::NotBegun => ErrorKind::Unavailable.error(format!("{self} did not reach a process; try again")),
            Loss::Cut(drain_timeout) => ErrorKind::Cancelled.error(format!(
                "{self} was still running when its process had to stop, after the `drain_timeout` of {}",
                text::duration(drain_timeout)
            )),
        }
    }

    fn timed_out(&self) -> Error {
        let late = format!("{self} got no answer within {}", text::duration(self.timeout));
        let view = self.entry.view.borrow();
        let error = match &view.error {
            Some(cause) => {
                with_crash_of(ErrorKind::Timeout.error(format!("{late}, as it has no process: {cause}")), cause)
            }
            None if view.serving.is_empty() => {
                ErrorKind::Timeout.error(format!("{late}, as it had no process ready yet"))
            }
            None => ErrorKind::Timeout
                .error(format!("{late}; if it needs longer, raise the call's time-out or `call_timeout`")),
        };
        error.in_container(&self.entry.id)
    }

    fn full(&self, limit: usize, what: &str) -> Error {
        let message =
            format!("container `{}` has {limit} {what} under way, which is the limit; try again later", self.entry.id);
        ErrorKind::Unavailable.error(message).in_container(&self.entry.id)
    }
}

impl std::fmt::Display for Flight {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "`{}` in container `{}`", text::brief(&self.action), self.entry.id)
    }
}

impl Drop for Flight {
    fn drop(&mut self) {
        let traffic = &self.entry.traffic;
        traffic.last_used_micros.fetch_max(micros(traffic.since.elapsed()), Ordering::SeqCst);
        traffic.streams.fetch_sub(self.is_stream.into(), Ordering::SeqCst);
        traffic.calls.fetch_sub(1, Ordering::SeqCst);
    }
}
