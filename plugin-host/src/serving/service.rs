//! Answers the supervisor's requests: the handshake, calls, heartbeats and the request to stop.
//!
//! Requests arrive on the thread that serves the socket, so nothing here may wait for a handler.
//! That is why a worker whose handlers are all busy still answers heartbeats.

use super::call::ServedCall;
use super::deadlines::{Deadline, RunningHandlers};
use super::handler_pool::HandlerPool;
use super::inline_executor::{HandlerTiming, InlineExecutor};
use super::job::HandlerJob;
use crate::ledger::Ledger;
use crate::runtime::{Action, Runtime};
use bulkhead_api::backend::CallRequest;
use bulkhead_api::{ErrorKind, limits};
use bulkhead_protocol::exchange::{self, Responder};
use bulkhead_protocol::http2::Spawner;
use bulkhead_protocol::transport::Pong;
use bulkhead_protocol::v1::{self, plugin_server};
use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use tokio::sync::watch;
use tonic::{Request, Response, Status};

/// The wait for handlers at a stop is split into this many.
const WAIT_PARTS: u32 = 10;

pub struct Service {
    /// The runtime, or the reason why it could not start.
    runtime: Result<&'static dyn Runtime, String>,
    actions: BTreeMap<&'static str, &'static TimedAction>,
    ledger: &'static Ledger,
    running: &'static RunningHandlers,
    pool: &'static HandlerPool,
    executor: &'static InlineExecutor,
    /// Set by the handshake.
    max_payload: AtomicU64,
    /// The time that the worker has for stopping. `None` until the supervisor asks it to stop.
    stop_grace: watch::Sender<Option<Duration>>,
}

struct TimedAction {
    action: Action<'static>,
    timing: HandlerTiming,
}

impl Service {
    pub fn new(
        runtime: Result<&'static dyn Runtime, String>,
        ledger: &'static Ledger,
        pool: &'static HandlerPool,
        executor: &'static InlineExecutor,
    ) -> Self {
        let mut actions = BTreeMap::new();
        if let Ok(runtime) = runtime {
            for action in runtime.actions() {
                let timed: &TimedAction = Box::leak(Box::new(TimedAction { action, timing: HandlerTiming::new() }));
                actions.insert(action.name, timed);
            }
        }
        Self {
            runtime,
            actions,
            ledger,
            running: Box::leak(Box::default()),
            pool,
            executor,
            max_payload: AtomicU64::new(limits::MAX_PAYLOAD),
            stop_grace: watch::Sender::new(None),
        }
    }

    /// Waits for a request to stop, and then for the running handlers. Fails if `killed` completes first.
    pub async fn wait_for_stop(self: Arc<Self>, killed: impl Future<Output = ()>) -> io::Result<()> {
        let mut requests = self.stop_grace.subscribe();
        let grace = tokio::select! {
            request = requests.wait_for(Option::is_some) => request.ok().and_then(|grace| *grace),
            () = killed => return Err(io::ErrorKind::Interrupted.into()),
        };
        // Cancelled handlers get half of the time to return. The stop hooks get the rest.
        let time_for_handlers = grace.unwrap_or_default() / 2;
        // In parts, so that a pause of the machine uses up only one of them.
        for _ in 0..WAIT_PARTS {
            if tokio::time::timeout(time_for_handlers / WAIT_PARTS, self.running.wait_until_empty()).await.is_ok() {
                break;
            }
        }
        Ok(())
    }

    /// Returns the action of a handler that is still running, if there is one.
    pub fn refuse_further_handlers(&self) -> Option<&'static str> {
        self.running.close()
    }
}

impl exchange::Handler for Service {
    fn call(&self, request: CallRequest, responder: Responder, _: &Spawner) {
        let found = self.actions.get(request.action.as_str());
        let (&Ok(runtime), Some(&TimedAction { action, timing })) = (&self.runtime, found) else {
            return responder.fail(ErrorKind::NotFound.error("there is no such action"));
        };
        if action.is_streaming && !responder.accepts_stream() {
            return responder.fail(ErrorKind::Invalid.error("the action answers with a stream"));
        }

        // A stream waits for its reader, whatever its author declared.
        let is_non_blocking = action.is_non_blocking && !action.is_streaming;
        let may_wait_for_caller = action.is_streaming || responder.callbacks().is_some();
        let deadline = Deadline::after(request.timeout.unwrap_or(limits::MAX_DURATION));
        let max_payload = self.max_payload.load(Ordering::Relaxed);
        let pool = if is_non_blocking { None } else { Some(self.pool) };
        let call = ServedCall::new(responder, action.is_streaming, deadline, max_payload, pool);

        let job = HandlerJob {
            call,
            input: request.input,
            action,
            timing,
            runtime,
            ledger: self.ledger,
            running: self.running,
        };

        if is_non_blocking {
            self.executor.run_non_blocking(|| job.execute());
        } else if may_wait_for_caller {
            self.pool.submit(Box::new(job));
        } else {
            self.executor.submit(timing, Box::new(job));
        }
    }

    fn pong(&self) -> Pong {
        // Heartbeats come regularly while there are calls, so the pool needs no timer of its own.
        self.pool.tidy();
        let system_libraries = match self.runtime {
            Ok(runtime) => runtime.system_libraries_if_changed(),
            Err(_) => Vec::new(),
        };
        Pong { system_libraries, ..self.running.pong() }
    }
}

#[tonic::async_trait]
impl plugin_server::Plugin for Service {
    async fn handshake(
        &self,
        request: Request<v1::HandshakeRequest>,
    ) -> Result<Response<v1::HandshakeResponse>, Status> {
        self.max_payload.store(request.get_ref().max_payload, Ordering::Relaxed);
        let mut response = v1::HandshakeResponse::default();
        match &self.runtime {
            Ok(runtime) => {
                response.actions = self.actions.values().map(|timed| describe(&timed.action)).collect();
                for provider in runtime.providers() {
                    response.providers.push(v1::Provider { interface: provider.interface, name: provider.name });
                }
                response.system_libraries = runtime.system_libraries_if_changed();
            }
            Err(reason) => response.error = Some(ErrorKind::LoadFailed.error(reason).into()),
        }
        Ok(Response::new(response))
    }

    async fn stop(&self, request: Request<v1::StopRequest>) -> Result<Response<v1::StopResponse>, Status> {
        let grace = Duration::from_micros(request.get_ref().grace_micros).min(limits::MAX_DURATION);
        self.stop_grace.send_replace(Some(grace));
        Ok(Response::new(v1::StopResponse {}))
    }
}

fn describe(action: &Action) -> v1::ActionInfo {
    v1::ActionInfo {
        name: action.name.to_owned(),
        streaming: action.is_streaming,
        idempotent: action.is_idempotent,
        // Reserved actions, such as `$dependencies`, take part in resolving a configuration.
        configured: action.is_configured && !action.name.starts_with('$'),
    }
}
