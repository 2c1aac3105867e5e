//! One call, from its arrival to its answer: its deadline, its attempts and its error message.
//!
//! A call is sent again only when that cannot run it twice against its author's will. So a swap or
//! a crash costs a caller nothing unless the handler had begun. A call can also kill a process before
//! its handler begins, by its size alone. So no call is sent again after a second death.

use super::ContainerState;
use super::callbacks::{CallbackRelay, TimeLimit};
use super::configured;
use super::metrics::InFlightGuard;
use super::router::RouteHints;
use super::suspects::Fingerprint;
use super::view::with_crash_of;
use crate::process::{CallError, Lease, interrupt_call};
use bulkhead_api::backend::{CallRequest, Target};
use bulkhead_api::{Answer, Error, ErrorKind, Fault, Result, Stream, limits, text};
use bulkhead_protocol::transport::{ItemStream, Opened};
use bytes::Bytes;
use std::fmt;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

struct ActiveCall {
    container: Arc<ContainerState>,
    request: CallRequest,
    timeout: Duration,
    began: Instant,
    in_flight: InFlightGuard,
    /// How the metrics will count it. A call that is dropped before its answer was cancelled.
    failure: Option<ErrorKind>,
    /// While the call is held back as a suspect, the last crash that such a call was in.
    held_back_for: Option<Error>,
    /// Whether a process has the call, and has not answered it yet.
    is_in_process: bool,
    /// An open stream keeps this in place of its input.
    stream_input: Option<Fingerprint>,
}

/// The process that serves a call.
struct Route {
    lease: Lease,
    /// If that is an offshoot's process, this keeps the offshoot from going idle.
    _offshoot: Option<InFlightGuard>,
}

pub async fn run(container: Arc<ContainerState>, request: CallRequest, accepts_stream: bool) -> Result<Answer> {
    let mut call = ActiveCall {
        timeout: request.timeout.unwrap_or_else(|| container.driver.view().call_timeout()),
        in_flight: container.metrics.begin_call(),
        began: Instant::now(),
        failure: Some(ErrorKind::Cancelled),
        held_back_for: None,
        is_in_process: false,
        stream_input: None,
        container,
        request,
    };
    if call.in_flight.other_calls >= limits::MAX_CALLS {
        return Err(call.fail(call.over_limit(limits::MAX_CALLS, "calls")));
    }
    let deadline = call.began + call.timeout;
    // Pinned here, because a future that is moved into the time-out would be stored twice.
    let outcome = tokio::time::timeout_at(deadline.into(), pin!(call.send_with_retries(accepts_stream))).await;
    match outcome {
        Ok(Ok((Opened::Reply(reply), _))) => {
            call.succeed();
            Ok(Answer::Reply(reply))
        }
        Ok(Ok((Opened::Stream(items), route))) => Ok(Answer::Stream(call.into_stream(items, route))),
        Ok(Err(error)) => Err(call.fail(error)),
        Err(_) => Err(call.fail(call.timed_out())),
    }
}

impl ActiveCall {
    // The rare branches are boxed, to keep the future of an ordinary call small.
    async fn send_with_retries(&mut self, accepts_stream: bool) -> Result<(Opened, Route)> {
        let hints = RouteHints {
            by_id: self.request.target.instance == 0,
            outer: self.container.router.outer_process(&self.request.within),
        };
        let mut fault = self.container.fault_schedule.next_call(&self.request.action);
        if let Some(Fault::Delay(delay)) = fault {
            fault = None;
            Box::pin(tokio::time::sleep(delay)).await;
        }
        let mut has_seen_death = false;
        loop {
            let mut _quarantine = None;
            // An inner call is not held back, because its outer call may be the one that it would wait for.
            if !self.container.suspects.is_empty() && hints.outer.is_none() {
                // Otherwise all the suspects could be admitted during one slow start, and then be sent together.
                drop(Box::pin(self.container.router.lease(&self.request.action, &hints)).await?);
                let input = self.fingerprint();
                let admission = self.container.suspects.admit(&self.request.action, input, &mut self.held_back_for);
                _quarantine = Box::pin(admission).await;
            }
            let route = self.route(&hints).await?;
            let lease = &route.lease;
            limits::check_payload("input", self.request.input.len(), lease.max_payload())?;
            if lease.action().streaming {
                self.begin_stream(accepts_stream)?;
            }
            self.is_in_process = true;
            let outcome = match fault.take() {
                Some(fault) => Err(Box::pin(interrupt_call(lease, fault)).await),
                None => lease.send(self.request_for(lease)).await,
            };
            match &outcome {
                // A stream can still crash its process, so only its end clears it.
                Ok(Opened::Stream(_)) => {}
                Ok(Opened::Reply(_)) => self.update_suspects(None),
                Err(error) => self.update_suspects(Some(error)),
            }
            match outcome {
                Ok(opened) => return Ok((opened, route)),
                Err(CallError::NotSent) => {}
                Err(CallError::Died { may_have_begun, .. })
                    if !has_seen_death && (!may_have_begun || lease.action().idempotent) =>
                {
                    has_seen_death = true;
                }
                Err(error) => return Err(self.explain(error)),
            }
        }
    }

    /// Reports how an attempt ended: with this error, or else with an answer.
    fn update_suspects(&mut self, error: Option<&CallError>) {
        self.is_in_process = matches!(error, Some(CallError::Silent));
        let action = &self.request.action;
        let suspects = &self.container.suspects;
        match error {
            None | Some(CallError::Answered(_)) if !suspects.is_empty() => {
                suspects.record_answer(action, self.fingerprint())
            }
            Some(CallError::Died { exit, .. }) if let Some(harm) = exit.harm => {
                suspects.record_crash(action, self.fingerprint(), &exit.error, harm);
            }
            _ => {}
        }
    }

    fn fingerprint(&self) -> Fingerprint {
        self.stream_input.unwrap_or_else(|| self.container.suspects.fingerprint(&self.request.input))
    }

    async fn route(&self, hints: &RouteHints) -> Result<Route> {
        let CallRequest { action, input, .. } = &self.request;
        let lease = self.container.router.lease(action, hints).await?;
        if !lease.action().configured || self.container.is_offshoot {
            return Ok(Route { lease, _offshoot: None });
        }
        // The input is a configuration, which may need a process with further dependencies.
        drop(lease);
        let (lease, offshoot) = Box::pin(configured::lease(&self.container, action, input, self.timeout)).await?;
        Ok(Route { lease, _offshoot: offshoot })
    }

    /// What is sent to the process in one attempt.
    fn request_for(&self, lease: &Lease) -> CallRequest {
        let CallRequest { action, input, callbacks, within, .. } = &self.request;
        let limit = if lease.action().streaming {
            TimeLimit::EachWait(self.timeout)
        } else {
            TimeLimit::Deadline(self.began + self.timeout)
        };
        let mut request = CallRequest::new(Target::any(""), action.clone(), input.clone(), Some(limit.remaining()));
        if let Some(caller) = callbacks {
            let relay = CallbackRelay::new(caller.clone(), self.container.clone(), lease, within, limit);
            request.callbacks = Some(Arc::new(relay));
        }
        request
    }

    fn begin_stream(&mut self, accepts_stream: bool) -> Result<()> {
        if !accepts_stream {
            return Err(ErrorKind::Invalid.error(format!("{self} answers with a stream; call it as one")));
        }
        // A call that is sent again has been counted already.
        if !self.in_flight.is_stream() {
            let other_streams = self.in_flight.count_as_stream();
            if other_streams >= limits::MAX_STREAMS {
                return Err(self.over_limit(limits::MAX_STREAMS, "streams"));
            }
        }
        Ok(())
    }

    /// The time-out applies to each item, and runs only while the reader waits for one.
    fn into_stream(mut self, items: Box<dyn ItemStream>, route: Route) -> Stream<Bytes> {
        // The call will not be sent again, and a stream may live long.
        self.stream_input = Some(self.fingerprint());
        self.request.input = Bytes::new();
        let next = |(mut call, mut items, route): (Self, Box<dyn ItemStream>, Route)| async move {
            match route.lease.next_item(&mut *items, call.timeout).await {
                Ok(Some(item)) => Ok(Some((item, (call, items, route)))),
                Ok(None) => {
                    call.update_suspects(None);
                    call.succeed();
                    Ok(None)
                }
                Err(error) => {
                    call.update_suspects(Some(&error));
                    Err(call.fail(call.explain(error)))
                }
            }
        };
        Stream::new(futures_util::stream::try_unfold((self, items, route), next))
    }

    fn succeed(&mut self) {
        self.failure = None;
    }

    fn fail(&mut self, error: Error) -> Error {
        self.failure = Some(error.kind());
        error.in_container(&self.container.id)
    }

    fn explain(&self, error: CallError) -> Error {
        match error {
            CallError::Answered(error) => error.context(format_args!("{self} failed")),
            CallError::Died { exit, .. } => exit.error.clone().context(format_args!("{self} was cut short")),
            CallError::NotSent => ErrorKind::Unavailable.error(format!("{self} did not reach a process; try again")),
            CallError::Silent => {
                ErrorKind::Timeout.error(format!("{self} sent no item for {}", text::duration(self.timeout)))
            }
            CallError::DrainTimeout(drain_timeout) => ErrorKind::Cancelled.error(format!(
                "{self} was still running when its process had to stop, after the `drain_timeout` of {}",
                text::duration(drain_timeout)
            )),
        }
    }

    fn timed_out(&self) -> Error {
        let late = format!("{self} got no answer within {}", text::duration(self.timeout));
        if let Some(crash) = &self.held_back_for {
            let message = format!(
                "{late}, as it was held back because calls like it were under way in repeated crashes: {crash}"
            );
            return with_crash_of(ErrorKind::Timeout.error(message), crash);
        }
        let view = self.container.driver.view();
        if !view.serving.is_empty() {
            let message = format!("{late}; if it needs longer, raise the call's time-out or `call_timeout`");
            return ErrorKind::Timeout.error(message);
        }
        match &view.error {
            Some(cause) => {
                with_crash_of(ErrorKind::Timeout.error(format!("{late}, as it has no process: {cause}")), cause)
            }
            None => ErrorKind::Timeout.error(format!("{late}, as it had no process ready yet")),
        }
    }

    fn over_limit(&self, limit: usize, what: &str) -> Error {
        let id = &self.container.id;
        let message = format!("container `{id}` has {limit} {what} under way, which is the limit; try again later");
        ErrorKind::Unavailable.error(message)
    }
}

/// How error messages name the call.
impl fmt::Display for ActiveCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` in container `{}`", text::brief(&self.request.action), self.container.id)
    }
}

impl Drop for ActiveCall {
    fn drop(&mut self) {
        if self.is_in_process {
            self.container.suspects.record_abandoned(&self.request.action, self.fingerprint());
        }
        // A stream lasts as long as its reader likes, so it has no latency.
        let latency = (!self.in_flight.is_stream()).then(|| self.began.elapsed());
        self.container.metrics.record_call(self.failure, latency);
    }
}
