//! A process that has completed its handshake, as calls see it.
//!
//! This is the only state that calls and the process's task share. Calls use it directly, with
//! atomic counters, because a message to the task and back would cost more than a small call does.

use super::capabilities::Capabilities;
use super::exit::ProcessExit;
use bulkhead_api::backend::CallRequest;
use bulkhead_api::{ActionInfo, Error, ErrorKind, Settings, limits};
use bulkhead_protocol::micros;
use bulkhead_protocol::plugin::PluginConnection;
use bulkhead_protocol::transport::{ItemStream, Opened, Pong, TransportError};
use bytes::Bytes;
use parking_lot::Mutex;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use tokio::sync::{Notify, SetOnce};
use tokio_util::sync::CancellationToken;

const HANDLER_POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Both are zero for a plugin that runs as threads of this process.
#[derive(Clone, Copy)]
pub(super) struct Pids {
    pub worker: u32,
    pub keeper: u32,
}

pub struct ReadyProcess {
    pub capabilities: Arc<Capabilities>,
    pub(super) pids: Pids,
    connection: PluginConnection,
    max_payload: u64,
    drain_timeout: Duration,
    /// No handler that is running now began before this.
    last_without_handlers: Mutex<Instant>,

    // What calls tell the task.
    /// The number of calls in flight.
    load: AtomicUsize,
    /// The same for each action, in the order of `capabilities.actions`.
    load_by_action: Box<[AtomicUsize]>,
    has_served: AtomicBool,
    had_fault_injected: AtomicBool,
    /// When a caller last left before its answer.
    last_abandoned: Mutex<Option<Instant>>,
    longest_timeout_micros: AtomicU64,
    /// The load has risen from zero.
    activity: Notify,
    /// The load has fallen to zero.
    became_idle: Notify,
    /// Set by whoever first finds the connection unusable, with the protocol violation if there was one.
    disconnected: SetOnce<Option<String>>,

    // What the task tells calls.
    /// Cancelled when the process is told to stop, which fails the calls that are left.
    cut: CancellationToken,
    /// Set once the process has exited and the container's status says so.
    exit: SetOnce<Arc<ProcessExit>>,
}

/// One call's claim on a process. The process is not drained until every lease is dropped.
pub struct Lease {
    process: Arc<ReadyProcess>,
    /// An index into the process's actions.
    action: usize,
    /// The call was sent, and its reply or the end of its stream has not come.
    awaits_answer: AtomicBool,
}

/// Why one attempt at a call has no reply.
pub enum CallError {
    /// The process answered with an error, or with too much.
    Answered(Error),
    /// The connection had ended already, so the call had no part in that.
    NotSent,
    /// The process ended after the call was sent.
    Died { exit: Arc<ProcessExit>, may_have_begun: bool },
    /// A stream sent nothing within its time-out.
    Silent,
    /// The call was still running when this `drain_timeout` ran out.
    DrainTimeout(Duration),
}

/// For routing.
impl ReadyProcess {
    pub fn load(&self) -> usize {
        self.load.load(Ordering::SeqCst)
    }

    /// False from the first sign of its death, which comes before the driver hears of it.
    pub fn is_reachable(&self) -> bool {
        !self.disconnected.initialized()
    }

    /// Whether it has calls, and is still given time to finish them.
    pub fn has_live_calls(&self) -> bool {
        self.is_reachable() && self.load() > 0 && !self.cut.is_cancelled()
    }

    /// Returns `None` if it has no such action.
    pub fn lease(self: &Arc<Self>, action: &str) -> Option<Lease> {
        let action = self.capabilities.index_of(action)?;
        self.load_by_action[action].fetch_add(1, Ordering::Relaxed);
        if self.load.fetch_add(1, Ordering::SeqCst) == 0 {
            self.signal_activity();
        }
        Some(Lease { process: self.clone(), action, awaits_answer: AtomicBool::new(false) })
    }
}

/// For the task that owns the process, and for fault injection.
impl ReadyProcess {
    pub(super) fn new(
        connection: PluginConnection,
        pids: Pids,
        capabilities: Capabilities,
        settings: &Settings,
    ) -> Self {
        Self {
            load_by_action: capabilities.actions.iter().map(|_| AtomicUsize::new(0)).collect(),
            capabilities: Arc::new(capabilities),
            pids,
            connection,
            max_payload: settings.max_payload,
            drain_timeout: settings.drain_timeout,
            last_without_handlers: Mutex::new(Instant::now()),
            load: AtomicUsize::new(0),
            has_served: AtomicBool::new(false),
            had_fault_injected: AtomicBool::new(false),
            last_abandoned: Mutex::new(None),
            longest_timeout_micros: AtomicU64::new(0),
            activity: Notify::new(),
            became_idle: Notify::new(),
            disconnected: SetOnce::new(),
            cut: CancellationToken::new(),
            exit: SetOnce::new(),
        }
    }

    /// A ping that fails counts as answered, because a broken connection is noticed elsewhere.
    pub(super) async fn ping(&self) -> Pong {
        let sent = Instant::now();
        let mut pong = self.connection.heartbeats.ping().await.unwrap_or_default();
        if pong.running == 0 && pong.overdue.is_zero() {
            *self.last_without_handlers.lock() = sent;
        }
        if !pong.system_libraries.is_empty() {
            *self.capabilities.system_libraries.lock() = std::mem::take(&mut pong.system_libraries);
        }
        pong
    }

    pub(super) fn signal_activity(&self) {
        self.activity.notify_one();
    }

    /// Waits for activity. Returns at once if there has been some since the last wait.
    pub(super) async fn activity(&self) {
        self.activity.notified().await;
    }

    pub(super) async fn drained(&self) {
        while self.load() > 0 {
            self.became_idle.notified().await;
        }
    }

    /// If a handler may be running that no lease stands for, its caller left after the returned time.
    pub(super) fn abandoned_since(&self) -> Option<Instant> {
        let last_without_handlers = *self.last_without_handlers.lock();
        self.last_abandoned.lock().filter(|last| *last >= last_without_handlers).and(Some(last_without_handlers))
    }

    /// Waits until the process reports no running handler.
    pub(super) async fn handlers_returned(&self) {
        while self.ping().await.running > 0 {
            tokio::time::sleep(HANDLER_POLL_INTERVAL).await;
        }
    }

    /// How long ago a handler that is this far past its deadline can have begun.
    pub(super) fn greatest_handler_age(&self, overdue: Duration) -> Duration {
        let longest_timeout = Duration::from_micros(self.longest_timeout_micros.load(Ordering::Relaxed));
        overdue.saturating_add(longest_timeout).min(self.last_without_handlers.lock().elapsed())
    }

    pub(super) fn cut_calls(&self) {
        self.cut.cancel();
    }

    pub(super) async fn request_stop(&self, grace: Duration) {
        self.connection.stop(grace).await;
    }

    /// Waits for the transport to end. Returns the protocol violation, if one ended it.
    pub(super) async fn connection_closed(&self) -> Option<String> {
        self.connection.calls.closed().await
    }

    pub(super) fn mark_disconnected(&self, violation: Option<String>) {
        let _ = self.disconnected.set(violation);
    }

    pub(super) async fn marked_disconnected(&self) -> Option<String> {
        self.disconnected.wait().await.clone()
    }

    pub(super) fn set_exit(&self, exit: Arc<ProcessExit>) {
        let _ = self.exit.set(exit);
    }

    pub(super) async fn exited(&self) -> &Arc<ProcessExit> {
        self.exit.wait().await
    }

    pub(super) fn mark_fault_injected(&self) {
        self.had_fault_injected.store(true, Ordering::SeqCst);
    }

    pub(super) fn had_fault_injected(&self) -> bool {
        self.had_fault_injected.load(Ordering::SeqCst)
    }

    pub(super) fn has_served(&self) -> bool {
        self.has_served.load(Ordering::Relaxed)
    }

    /// The action of each call in flight.
    pub(super) fn actions_in_flight(&self) -> Vec<String> {
        let mut names = Vec::new();
        for (action, load) in self.capabilities.actions.iter().zip(&self.load_by_action) {
            names.extend(std::iter::repeat_n(action.name.clone(), load.load(Ordering::Relaxed)));
        }
        names
    }
}

impl Lease {
    pub fn process(&self) -> &Arc<ReadyProcess> {
        &self.process
    }

    pub fn action(&self) -> &ActionInfo {
        &self.process.capabilities.actions[self.action]
    }

    pub fn max_payload(&self) -> u64 {
        self.process.max_payload
    }

    /// Sends the call, and waits for its reply or for the start of its stream.
    pub async fn send(&self, request: CallRequest) -> Result<Opened, CallError> {
        let timeout_micros = micros(request.timeout.unwrap_or_default());
        self.process.longest_timeout_micros.fetch_max(timeout_micros, Ordering::Relaxed);
        self.awaits_answer.store(true, Ordering::Relaxed);
        let transport = &self.process.connection.calls;
        let opened = if self.action().streaming {
            self.await_answer(pin!(transport.open(request))).await?
        } else {
            Opened::Reply(self.await_answer(pin!(transport.call(request))).await?)
        };
        if let Opened::Reply(reply) = &opened {
            self.awaits_answer.store(false, Ordering::Relaxed);
            self.accept_payload("reply", reply)?;
        }
        Ok(opened)
    }

    /// Waits for the next item of the stream that [`send`](Self::send) opened.
    pub async fn next_item(&self, items: &mut dyn ItemStream, timeout: Duration) -> Result<Option<Bytes>, CallError> {
        // Checked first, or a stream that always has an item ready would never be cut.
        if self.process.cut.is_cancelled() {
            return Err(CallError::DrainTimeout(self.process.drain_timeout));
        }
        let item = self.await_answer(pin!(items.next(Some(timeout)))).await?;
        self.awaits_answer.store(item.is_some(), Ordering::Relaxed);
        self.accept_payload("stream item", item.as_deref().unwrap_or_default())?;
        Ok(item)
    }

    fn accept_payload(&self, what: &str, payload: &[u8]) -> Result<(), CallError> {
        self.process.has_served.store(true, Ordering::Relaxed);
        limits::check_payload(what, payload.len(), self.process.max_payload).map_err(CallError::Answered)
    }

    /// Takes the future pinned, because one that is moved in would be stored twice in this one.
    async fn await_answer<T>(
        &self,
        answer: Pin<&mut impl Future<Output = Result<T, TransportError>>>,
    ) -> Result<T, CallError> {
        let process = &self.process;
        let answer = tokio::select! {
            biased;
            answer = answer => answer,
            () = process.cut.cancelled() => return Err(CallError::DrainTimeout(process.drain_timeout)),
        };
        match answer {
            Ok(answer) => Ok(answer),
            Err(TransportError::Answered(error)) => {
                self.awaits_answer.store(false, Ordering::Relaxed);
                process.has_served.store(true, Ordering::Relaxed);
                Err(CallError::Answered(restrict_kind(error)))
            }
            Err(TransportError::Silent) => Err(CallError::Silent),
            Err(TransportError::NotSent) => {
                process.mark_disconnected(None);
                Err(CallError::NotSent)
            }
            Err(TransportError::Lost { call, violation }) => {
                process.mark_disconnected(violation);
                let exit = process.exited().await.clone();
                Err(CallError::Died { may_have_begun: exit.may_have_begun(call), exit })
            }
        }
    }
}

/// Keeps a plugin from passing its own error off as a crash, or as an error of the supervisor.
fn restrict_kind(error: Error) -> Error {
    use ErrorKind::{Cancelled, Invalid, NotFound, PluginError, Timeout, TooLarge};
    let kind = match error.kind() {
        kind @ (Invalid | NotFound | Cancelled | Timeout | TooLarge) => kind,
        _ => PluginError,
    };
    kind.error(error.message())
}

impl Drop for Lease {
    fn drop(&mut self) {
        if *self.awaits_answer.get_mut() {
            *self.process.last_abandoned.lock() = Some(Instant::now());
        }
        self.process.load_by_action[self.action].fetch_sub(1, Ordering::Relaxed);
        if self.process.load.fetch_sub(1, Ordering::SeqCst) == 1 {
            self.process.became_idle.notify_one();
        }
    }
}
