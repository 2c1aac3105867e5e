//! One call: its deadline, its attempts, and the words for how it failed.

use super::Entry;
use super::callbacks::{Allowance, Relay};
use super::routing::{Route, Seeker};
use super::traffic::Visit;
use super::view::with_crash_of;
use crate::process::Loss;
use bulkhead_api::backend::{CallRequest, CallbackHandler, Target};
use bulkhead_api::{Answer, Error, ErrorKind, Fault, Result, Stream, limits, text};
use bulkhead_protocol::transport::{ItemStream, Opened};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// One call, from its arrival to its last answer.
struct Flight {
    visit: Visit,
    action: String,
    timeout: Duration,
    callbacks: Option<Arc<dyn CallbackHandler>>,
    within: Bytes,
    began: Instant,
    /// Until it is known, the call is taken to have been given up.
    failure: Option<ErrorKind>,
}

impl Entry {
    pub async fn call(self: Arc<Self>, request: CallRequest) -> Result<Bytes> {
        match self.answer(request, false).await? {
            Answer::Reply(reply) => Ok(reply),
            Answer::Stream(_) => Err(ErrorKind::Internal.error("a stream was opened that nobody asked for")),
        }
    }

    /// For a call that is made on the way to another.
    pub(super) fn call_boxed(self: Arc<Self>, request: CallRequest) -> BoxFuture<'static, Result<Bytes>> {
        Box::pin(self.call(request))
    }

    pub async fn open(self: Arc<Self>, request: CallRequest) -> Result<Answer> {
        self.answer(request, true).await
    }

    async fn answer(self: Arc<Self>, request: CallRequest, accept_stream: bool) -> Result<Answer> {
        let CallRequest { target, action, input, timeout, callbacks, within } = request;
        let seeker = Seeker { by_id: target.instance == 0, outer: self.outer.find(&within) };
        let timeout = timeout.unwrap_or_else(|| self.call_timeout());
        let failure = Some(ErrorKind::Cancelled);
        let mut flight =
            Flight { visit: Visit::begin(self), action, timeout, callbacks, within, began: Instant::now(), failure };
        if flight.visit.earlier >= limits::MAX_CALLS {
            return Err(flight.fail(flight.full(limits::MAX_CALLS, "calls")));
        }
        let deadline = flight.began + timeout;
        let outcome = {
            let attempts = std::pin::pin!(flight.attempts(&input, &seeker, accept_stream, deadline));
            tokio::time::timeout_at(deadline.into(), attempts).await
        };
        match outcome {
            Ok(Ok((Opened::Reply(reply), _))) => {
                flight.failure = None;
                Ok(Answer::Reply(reply))
            }
            Ok(Ok((Opened::Stream(items), route))) => Ok(Answer::Stream(flight.stream(items, route))),
            Ok(Err(error)) => Err(flight.fail(error)),
            Err(_) => Err(flight.fail(flight.timed_out())),
        }
    }
}

impl Flight {
    fn fail(&mut self, error: Error) -> Error {
        self.failure = Some(error.kind());
        error.in_container(&self.visit.entry.id)
    }

    /// Sends the call, and again for as long as that cannot run it twice against its author's will.
    async fn attempts(
        &mut self,
        input: &Bytes,
        seeker: &Seeker,
        accept_stream: bool,
        deadline: Instant,
    ) -> Result<(Opened, Route)> {
        let (mut was_repeated, mut fault) = (false, self.visit.entry.faults.strike(&self.action));
        if let Some(Fault::Delay(delay)) = fault.take_if(|fault| matches!(fault, Fault::Delay(_))) {
            Box::pin(tokio::time::sleep(delay)).await;
        }
        loop {
            let route = self.visit.entry.route(&self.action, input, seeker, self.timeout).await?;
            let lease = &route.lease;
            limits::check_payload("input", input.len(), lease.max_payload())?;
            let (streaming, idempotent) = (lease.action().streaming, lease.action().idempotent);
            if streaming {
                self.become_stream(accept_stream)?;
            }
            let allowance = if streaming { Allowance::Each(self.timeout) } else { Allowance::Until(deadline) };
            let relay = |caller| Relay::to(caller, self.visit.entry.clone(), lease, &self.within, allowance);
            let call = CallRequest::new(Target::any(""), self.action.clone(), input.clone(), Some(allowance.left()));
            let outcome = match fault.take() {
                Some(fault) => Err(Box::pin(lease.cut_by(fault)).await),
                None => lease.send(CallRequest { callbacks: self.callbacks.clone().map(relay), ..call }).await,
            };
            let loss = match outcome {
                Ok(opened) => return Ok((opened, route)),
                Err(loss) => loss,
            };
            match loss {
                Loss::NotBegun => {}
                Loss::Died(_) if idempotent && !was_repeated => was_repeated = true,
                loss => return Err(self.explain(loss)),
            }
        }
    }

    fn become_stream(&mut self, accepted: bool) -> Result<()> {
        if !accepted {
            return Err(ErrorKind::Invalid.error(format!("{self} answers with a stream; call it as one")));
        }
        if self.visit.become_stream().is_some_and(|others| others >= limits::MAX_STREAMS) {
            return Err(self.full(limits::MAX_STREAMS, "streams"));
        }
        Ok(())
    }

    /// The time-out runs only while the reader waits, so time that it holds back does not count.
    fn stream(self, items: Box<dyn ItemStream>, route: Route) -> Stream<Bytes> {
        Stream::new(futures_util::stream::try_unfold(
            (self, items, route),
            |(mut flight, mut items, route)| async move {
                let error = match route.lease.next(&mut *items, flight.timeout).await {
                    Ok(Some(item)) => return Ok(Some((item, (flight, items, route)))),
                    Ok(None) => {
                        flight.failure.take();
                        return Ok(None);
                    }
                    Err(loss) => flight.explain(loss),
                };
                Err(flight.fail(error))
            },
        ))
    }

    fn explain(&self, loss: Loss) -> Error {
        match loss {
            Loss::Answered(error) => error.context(format_args!("{self} failed")),
            Loss::Died(error) => error.context(format_args!("{self} was cut short")),
            Loss::NotBegun => ErrorKind::Unavailable.error(format!("{self} did not reach a process; try again")),
            Loss::Silent => {
                ErrorKind::Timeout.error(format!("{self} sent no item for {}", text::duration(self.timeout)))
            }
            Loss::Cut(drain_timeout) => ErrorKind::Cancelled.error(format!(
                "{self} was still running when its process had to stop, after the `drain_timeout` of {}",
                text::duration(drain_timeout)
            )),
        }
    }

    fn timed_out(&self) -> Error {
        let late = format!("{self} got no answer within {}", text::duration(self.timeout));
        let view = self.visit.entry.view.borrow();
        match &view.error {
            Some(cause) if view.serving.is_empty() => {
                with_crash_of(ErrorKind::Timeout.error(format!("{late}, as it has no process: {cause}")), cause)
            }
            None if view.serving.is_empty() => {
                ErrorKind::Timeout.error(format!("{late}, as it had no process ready yet"))
            }
            _ => ErrorKind::Timeout
                .error(format!("{late}; if it needs longer, raise the call's time-out or `call_timeout`")),
        }
    }

    fn full(&self, limit: usize, what: &str) -> Error {
        let message = format!(
            "container `{}` has {limit} {what} under way, which is the limit; try again later",
            self.visit.entry.id
        );
        ErrorKind::Unavailable.error(message)
    }
}

impl std::fmt::Display for Flight {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "`{}` in container `{}`", text::brief(&self.action), self.visit.entry.id)
    }
}

impl Drop for Flight {
    fn drop(&mut self) {
        self.visit.entry.meter.call(self.failure, (!self.visit.is_stream).then(|| self.began.elapsed()));
    }
}
