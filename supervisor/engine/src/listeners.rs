//! An embedding application's hooks on the creation and the close of containers.
//!
//! Listeners are the application's code. So they run off Tokio's threads and outside every lock,
//! and a panic in one is contained.

use crate::attachments::Attachments;
use bulkhead_api::{Container, ContainerStatus, ErrorKind, Result};
use parking_lot::Mutex;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// Why a listener refuses a container.
pub type Refusal = Box<dyn std::error::Error + Send + Sync>;

/// Is told of the containers that are created and closed while it is registered.
///
/// Listeners are called one after another, in the order they were added, and may block.
pub trait Listener: Send + Sync + 'static {
    /// The container is ready, and only [`ListenerContext::container`] reaches it yet.
    ///
    /// An error or a panic undoes the creation, which fails with `denied`. The listeners that had
    /// accepted the container then see it close.
    fn created(&self, _context: &ListenerContext) -> Result<(), Refusal> {
        Ok(())
    }

    /// The container's processes are gone. Its attachments are still there.
    fn closed(&self, _context: &ListenerContext) {}
}

/// The container that a [`Listener`] is told of.
#[derive(Debug)]
#[non_exhaustive]
pub struct ListenerContext {
    /// A handle on it.
    pub container: Container,
    /// How it was when the listeners were called.
    pub status: ContainerStatus,
    /// The application's data on it.
    pub attachments: Attachments,
}

/// Names a registered [`Listener`], for [`Supervisor::remove_listener`](crate::Supervisor::remove_listener).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ListenerId(u64);

#[derive(Default)]
pub(crate) struct ListenerRegistry(Mutex<Registered>);

#[derive(Default)]
struct Registered {
    last_id: u64,
    all: Vec<(ListenerId, Arc<dyn Listener>)>,
}

/// A copy of some of the listeners. They are called outside the registry's lock, so one may add or
/// remove listeners.
#[derive(Default)]
pub(crate) struct Listeners(Vec<Arc<dyn Listener>>);

impl ListenerRegistry {
    pub fn add(&self, listener: Arc<dyn Listener>) -> ListenerId {
        let mut registered = self.0.lock();
        registered.last_id += 1;
        let id = ListenerId(registered.last_id);
        registered.all.push((id, listener));
        id
    }

    pub fn remove(&self, id: ListenerId) -> bool {
        // Dropped outside the lock, because its destructor is the application's code.
        let removed = self.0.lock().all.extract_if(.., |(known, _)| *known == id).next();
        removed.is_some()
    }

    pub fn snapshot(&self) -> Listeners {
        Listeners(self.0.lock().all.iter().map(|(_, listener)| listener.clone()).collect())
    }
}

impl Listeners {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Tells each in turn, until one refuses. Returns those that accepted, and the refusal.
    pub fn created(mut self, context: &ListenerContext) -> (Self, Result<()>) {
        for (index, listener) in self.0.iter().enumerate() {
            let answer = catch_unwind(AssertUnwindSafe(|| listener.created(context)));
            if let Err(reason) = answer.unwrap_or_else(|_| Err("it panicked".into())) {
                self.0.truncate(index);
                return (self, Err(ErrorKind::Denied.error(format!("a listener refused it: {reason}"))));
            }
        }
        (self, Ok(()))
    }

    pub fn closed(self, context: &ListenerContext) {
        for listener in self.0 {
            if catch_unwind(AssertUnwindSafe(|| listener.closed(context))).is_err() {
                tracing::error!(container = context.container.id(), "a listener panicked on the container's close");
            }
        }
        context.attachments.clear();
    }
}
