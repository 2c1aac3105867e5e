//! Chooses the process for a call.
//!
//! A call takes its lease while it holds the lock on the view. So once the driver has published a
//! view without a process, the count of that process's calls includes every call that chose it, and
//! a drain cannot miss one.

use super::view::{Stage, View};
use crate::process::{Capabilities, Lease, ReadyProcess};
use bulkhead_api::{Error, ErrorKind, Result, State, text};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use tokio::sync::{Notify, watch};

/// Names a call that may make callbacks.
pub type CallKey = [u8; 8];

pub struct Router {
    id: String,
    view: watch::Receiver<View>,
    /// Asks the driver to start an idle container.
    demand: Arc<Notify>,
    /// The process of each call that may make callbacks.
    ///
    /// A callback may call the same container again. If the outer call's process is draining and no
    /// other can start until it has, the inner call, the outer call and the drain would wait for each
    /// other. So a callback carries the keys of the calls that wait for it, an inner call brings
    /// them back, and it may then use the draining process.
    outer_calls: Mutex<HashMap<CallKey, Arc<ReadyProcess>>>,
}

/// What the router needs to know about a caller.
#[derive(Default)]
pub struct RouteHints {
    /// It named the container by id alone, and so must not see one that is still being created.
    pub by_id: bool,
    /// The process of a call that waits for this one. It is used if no other process serves.
    pub outer: Option<Arc<ReadyProcess>>,
}

impl Router {
    pub fn new(id: String, view: watch::Receiver<View>, demand: Arc<Notify>) -> Self {
        Self { id, view, demand, outer_calls: Mutex::default() }
    }

    /// A lease on the least busy process, as soon as there is one.
    pub async fn lease(&self, action: &str, hints: &RouteHints) -> Result<Lease> {
        let lease = |process: &Arc<ReadyProcess>| process.lease(action).ok_or_else(|| self.unknown(action, process));
        self.with_process(hints, lease).await?
    }

    /// Waits for a process, with no limit of time, and returns what it offers.
    pub async fn capabilities(&self) -> Result<Arc<Capabilities>> {
        self.with_process(&RouteHints::default(), |process| process.capabilities.clone()).await
    }

    /// The same, for as long as a call would wait.
    pub async fn wait_until_ready(&self) -> Result<Arc<Capabilities>> {
        let timeout = self.view.borrow().call_timeout();
        tokio::time::timeout(timeout, self.capabilities()).await.unwrap_or_else(|_| {
            let message = format!("container `{}` had no process ready within {}", self.id, text::duration(timeout));
            Err(ErrorKind::Timeout.error(message))
        })
    }

    pub fn register_outer_call(&self, process: Arc<ReadyProcess>) -> CallKey {
        let key = fastrand::u64(..).to_ne_bytes();
        self.outer_calls.lock().insert(key, process);
        key
    }

    pub fn unregister_outer_call(&self, key: &CallKey) {
        self.outer_calls.lock().remove(key);
    }

    /// The process of the innermost call of this container among these keys.
    pub fn outer_process(&self, keys: &[u8]) -> Option<Arc<ReadyProcess>> {
        let (keys, _) = keys.as_chunks();
        keys.iter().rev().find_map(|key| self.outer_calls.lock().get(key).cloned())
    }

    /// Waits until a process can be chosen, and runs `visit` on it under the view's lock.
    async fn with_process<T>(&self, hints: &RouteHints, visit: impl Fn(&Arc<ReadyProcess>) -> T) -> Result<T> {
        // The usual case, which needs no receiver of its own.
        if let Some(process) = self.choose(&self.view.borrow(), hints)? {
            return Ok(visit(process));
        }
        let mut views = self.view.clone();
        loop {
            if let Some(process) = self.choose(&views.borrow_and_update(), hints)? {
                return Ok(visit(process));
            }
            if views.changed().await.is_err() {
                return Err(views.borrow().refusal(&self.id));
            }
        }
    }

    /// Returns `None` if the caller should wait for the next view.
    fn choose<'a>(&self, view: &'a View, hints: &'a RouteHints) -> Result<Option<&'a Arc<ReadyProcess>>> {
        if hints.by_id && view.stage == Stage::Creating {
            return Ok(None);
        }
        if let Some(outer) = &hints.outer
            && outer.has_live_calls()
            && (view.is_out_of_service() || view.serving.is_empty())
        {
            return Ok(Some(outer));
        }
        if view.is_out_of_service() {
            return Err(view.refusal(&self.id));
        }
        if view.state == State::Idle {
            self.demand.notify_one();
        }
        let reachable = view.serving.iter().filter(|process| process.is_reachable());
        Ok(reachable.min_by_key(|process| process.load()))
    }

    fn unknown(&self, action: &str, process: &ReadyProcess) -> Error {
        let known = process.capabilities.public_actions().map(|action| action.name.as_str());
        let hint = text::suggest(action, "actions", known);
        ErrorKind::NotFound.error(format!("container `{}` has no action `{}`; {hint}", self.id, text::brief(action)))
    }
}
