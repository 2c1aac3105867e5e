//! A process that is ready, as calls see it.

use super::fault::Pids;
use super::{End, Offer};
use bulkhead_api::backend::CallRequest;
use bulkhead_api::{ActionInfo, Error, ErrorKind, Settings, limits};
use bulkhead_protocol::transport::{ItemStream, Opened, Transport, TransportError};
use bytes::Bytes;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;
use tokio::sync::{Notify, SetOnce};

pub struct Process {
    pub(super) caller: Arc<dyn Transport>,
    /// Takes the heartbeats, if the caller is not to.
    pub(super) pinger: Arc<dyn Transport>,
    pub(super) pids: Pids,
    /// It was given a fault on purpose.
    pub(super) is_struck: AtomicBool,
    pub offer: Arc<Offer>,
    /// The calls in flight: of each action, and in all.
    calls: Box<[AtomicUsize]>,
    load: AtomicUsize,
    max_payload: u64,
    drain_timeout: Duration,
    served: AtomicBool,
    /// Its load has risen from zero, or fallen to it.
    pub(super) got_busy: Notify,
    got_idle: Notify,
    /// A call lost its connection; or it broke the protocol, as told.
    pub(super) broke: SetOnce<Option<String>>,
    /// Its calls have had their time to drain.
    pub(super) cut: SetOnce<()>,
    pub(super) end: SetOnce<Arc<End>>,
    /// The container's status tells of its end.
    pub is_noted: SetOnce<()>,
}

/// A call's place on a process, which is not drained while this lives.
pub struct Lease {
    process: Arc<Process>,
    action: usize,
}

/// Why a call has no reply.
pub enum Loss {
    Answered(Error),
    /// The process ended before the handler began.
    NotBegun,
    Died(Error),
    /// A stream gave nothing within its time-out.
    Silent,
    /// It outlasted this drain time-out.
    Cut(Duration),
}

impl Process {
    pub(super) fn new(
        caller: Arc<dyn Transport>,
        pinger: Arc<dyn Transport>,
        pids: Pids,
        offer: Offer,
        settings: &Settings,
    ) -> Self {
        Self {
            caller,
            pinger,
            pids,
            is_struck: AtomicBool::new(false),
            calls: offer.actions.iter().map(|_| AtomicUsize::new(0)).collect(),
            offer: Arc::new(offer),
            load: AtomicUsize::new(0),
            max_payload: settings.max_payload,
            drain_timeout: settings.drain_timeout,
            served: AtomicBool::new(false),
            got_busy: Notify::new(),
            got_idle: Notify::new(),
            broke: SetOnce::new(),
            cut: SetOnce::new(),
            end: SetOnce::new(),
            is_noted: SetOnce::new(),
        }
    }

    pub fn load(&self) -> usize {
        self.load.load(Ordering::SeqCst)
    }

    /// False from the first sign of its death, which comes before the driver hears of it.
    pub fn is_reachable(&self) -> bool {
        !self.broke.initialized() && !self.end.initialized()
    }

    /// Whether it has calls that it is still given time for.
    pub fn is_at_work(&self) -> bool {
        self.is_reachable() && self.load() > 0 && !self.cut.initialized()
    }

    /// None if it has no such action.
    pub fn lease(self: &Arc<Self>, action: &str) -> Option<Lease> {
        let action = self.offer.place_of(action)?;
        self.calls[action].fetch_add(1, Ordering::Relaxed);
        if self.load.fetch_add(1, Ordering::SeqCst) == 0 {
            self.got_busy.notify_one();
        }
        Some(Lease { process: self.clone(), action })
    }

    /// Waits for its end, and until whoever is told of that can find it in the container's status.
    pub(super) async fn death(&self) -> Error {
        self.is_noted.wait().await;
        self.end.wait().await.error.clone()
    }

    pub(super) fn has_served(&self) -> bool {
        self.served.load(Ordering::Relaxed)
    }

    /// The action of each call in flight.
    pub(super) fn calls(&self) -> Vec<String> {
        let counts = self.calls.iter().map(|count| count.load(Ordering::Relaxed));
        self.offer
            .actions
            .iter()
            .zip(counts)
            .flat_map(|(action, count)| std::iter::repeat_n(action.name.clone(), count))
            .collect()
    }

    pub(super) async fn drained(&self) {
        while self.load() > 0 {
            self.got_idle.notified().await;
        }
    }
}

impl Lease {
    pub fn process(&self) -> &Arc<Process> {
        &self.process
    }

    pub fn action(&self) -> &ActionInfo {
        &self.process.offer.actions[self.action]
    }

    pub fn max_payload(&self) -> u64 {
        self.process.max_payload
    }

    pub async fn send(&self, call: CallRequest) -> Result<Opened, Loss> {
        let caller = &self.process.caller;
        let opened = match self.action().streaming {
            // Boxed, to keep the future of a plain call small.
            true => self.unless_cut(Box::pin(caller.open(call)).as_mut()).await?,
            false => Opened::Reply(self.unless_cut(pin!(caller.call(call))).await?),
        };
        if let Opened::Reply(reply) = &opened {
            self.received("reply", reply)?;
        }
        Ok(opened)
    }

    pub async fn next(&self, items: &mut dyn ItemStream, patience: Duration) -> Result<Option<Bytes>, Loss> {
        // Asked first, or a stream that always has an item ready would never end.
        if self.process.cut.initialized() {
            return Err(Loss::Cut(self.process.drain_timeout));
        }
        let item = self.unless_cut(pin!(items.next(Some(patience)))).await?;
        self.received("stream item", item.as_deref().unwrap_or_default())?;
        Ok(item)
    }

    fn received(&self, what: &str, payload: &[u8]) -> Result<(), Loss> {
        self.process.served.store(true, Ordering::Relaxed);
        limits::check_payload(what, payload.len(), self.process.max_payload).map_err(Loss::Answered)
    }

    /// Takes it pinned, as a future that is moved in is held twice.
    async fn unless_cut<T>(
        &self,
        answer: Pin<&mut impl Future<Output = Result<T, TransportError>>>,
    ) -> Result<T, Loss> {
        let process = &self.process;
        let failure = tokio::select! {
            biased;
            answer = answer => match answer {
                Ok(answer) => return Ok(answer),
                Err(failure) => failure,
            },
            _ = process.cut.wait() => return Err(Loss::Cut(process.drain_timeout)),
        };
        let (call, complaint) = match failure {
            TransportError::Answered(error) => {
                process.served.store(true, Ordering::Relaxed);
                return Err(Loss::Answered(as_the_plugins(error)));
            }
            TransportError::Silent => return Err(Loss::Silent),
            TransportError::NotSent => (None, None),
            TransportError::Lost { call, violation: complaint } => (Some(call), complaint),
        };
        let _ = process.broke.set(complaint);
        let call = call.ok_or(Loss::NotBegun)?;
        let end = process.end.wait().await;
        Err(if end.may_have_begun(call) { Loss::Died(process.death().await) } else { Loss::NotBegun })
    }
}

/// A plugin cannot pass its own error off as a crash, or as the supervisor's.
fn as_the_plugins(error: Error) -> Error {
    use ErrorKind::*;
    let is_its_to_give = matches!(error.kind(), Invalid | NotFound | Cancelled | Timeout | TooLarge);
    if is_its_to_give { error.kind() } else { PluginError }.error(error.message())
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.process.calls[self.action].fetch_sub(1, Ordering::Relaxed);
        if self.process.load.fetch_sub(1, Ordering::SeqCst) == 1 {
            self.process.got_idle.notify_one();
        }
    }
}
