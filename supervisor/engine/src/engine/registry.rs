//! The containers of a supervisor, by id.
//!
//! Every call looks its container up here, so the map is sharded and has no lock around the whole.

use crate::container::{ContainerState, Origin};
use crate::services::SharedServices;
use crate::shut_down;
use bulkhead_api::backend::Target;
use bulkhead_api::{Error, ErrorKind, Result, text};
use dashmap::{DashMap, Entry};
use parking_lot::RwLock;
use std::sync::Arc;

pub struct Registry {
    containers: DashMap<String, Arc<ContainerState>>,
    services: Arc<SharedServices>,
    /// Read-locked while a container is added, so that a shutdown misses none.
    closed: RwLock<bool>,
}

impl Registry {
    pub(super) fn new(services: Arc<SharedServices>) -> Self {
        Self { containers: DashMap::new(), services, closed: RwLock::new(false) }
    }

    /// The container that a target names, which may be a private offshoot.
    pub fn find(&self, target: &Target) -> Result<Arc<ContainerState>> {
        let found = match self.get(&target.id) {
            Some(container) if target.instance == 0 || target.instance == container.instance => Some(container),
            Some(container) => container.private_offshoot(target.instance),
            None => None,
        };
        found.ok_or_else(|| self.not_found(target))
    }

    pub(super) fn get(&self, id: &str) -> Option<Arc<ContainerState>> {
        self.containers.get(id).map(|container| container.clone())
    }

    /// Every container, ordered by id.
    pub(super) fn all(&self) -> Vec<Arc<ContainerState>> {
        let mut containers: Vec<_> = self.containers.iter().map(|container| container.clone()).collect();
        containers.sort_by(|a, b| a.id.cmp(&b.id));
        containers
    }

    /// Takes the id, and starts the container's driver.
    pub(super) fn add(&self, id: String, origin: Origin) -> Result<Arc<ContainerState>> {
        let closed = self.closed.read();
        if *closed {
            return Err(shut_down());
        }
        match self.containers.entry(id.clone()) {
            Entry::Occupied(_) => Err(already_exists(&id)),
            Entry::Vacant(slot) => Ok(slot.insert(ContainerState::start(id, origin, &self.services)).clone()),
        }
    }

    /// Frees this container's id, unless another container has it by now.
    pub(super) fn remove(&self, container: &Arc<ContainerState>) {
        self.containers.remove_if(&container.id, |_, known| Arc::ptr_eq(known, container));
    }

    pub(super) fn clear(&self) {
        self.containers.clear();
    }

    /// Lets no further container be added.
    pub(super) fn close(&self) {
        *self.closed.write() = true;
    }

    pub(super) fn check_open(&self) -> Result<()> {
        if *self.closed.read() { Err(shut_down()) } else { Ok(()) }
    }

    fn not_found(&self, target: &Target) -> Error {
        if let Err(shutting_down) = self.check_open() {
            return shutting_down;
        }
        let id = text::brief(&target.id);
        let message = if target.instance == 0 {
            let ids: Vec<_> = self.containers.iter().map(|container| container.key().clone()).collect();
            let hint = text::suggest(&id, "containers", ids.iter().map(String::as_str));
            format!("there is no container `{id}`; {hint}")
        } else {
            format!("container `{id}` is closed")
        };
        ErrorKind::NotFound.error(message).in_container(id)
    }
}

fn already_exists(id: &str) -> Error {
    let message = format!("there is already a container `{id}`; close it, or give the new one another id");
    ErrorKind::AlreadyExists.error(message).in_container(id)
}
