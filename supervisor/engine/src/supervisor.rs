use crate::engine::Engine;
use crate::server::Server;
use crate::{Attachments, Builder, Listener, ListenerId};
use bulkhead_api::{Container, Operations, Result};
use nix::unistd::Gid;
use parking_lot::Mutex;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Owns containers and their processes. It dereferences to [`Operations`].
///
/// [`close`](Self::close) ends them in good order. Dropping the supervisor kills them at once, and
/// returns when they are gone. If the application dies, they die with it.
pub struct Supervisor {
    engine: Arc<Engine>,
    operations: Operations,
    server: Mutex<Option<Server>>,
    group: Option<Gid>,
}

impl Supervisor {
    /// Begins to set one up.
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(crate) fn new(engine: Arc<Engine>, group: Option<Gid>) -> Self {
        Self { operations: Operations::new(engine.clone()), engine, server: Mutex::new(None), group }
    }

    /// The home folder.
    pub fn home(&self) -> &Path {
        self.engine.home.path()
    }

    /// Also serves other processes, as a daemon does, and returns the path of the socket.
    pub fn listen(&self) -> Result<PathBuf> {
        let mut server = self.server.lock();
        if server.is_none() {
            *server = Some(Server::start(self.engine.clone(), self.group)?);
        }
        Ok(self.home().join(bulkhead_api::places::SOCKET))
    }

    /// Registers a listener. It is not told of the creation of containers that already exist.
    pub fn add_listener(&self, listener: impl Listener) -> ListenerId {
        self.engine.listeners.add(Arc::new(listener))
    }

    /// Unregisters a listener, and says whether it was registered.
    pub fn remove_listener(&self, id: ListenerId) -> bool {
        self.engine.listeners.remove(id)
    }

    /// The application's data on a container, or `not_found` once that is closed.
    pub fn attachments(&self, container: &Container) -> Result<Attachments> {
        Ok(self.engine.find(container.target())?.attachments.clone())
    }

    /// Refuses new calls, lets those under way end, and stops every process. What is saved in the
    /// home stays for the next supervisor.
    pub async fn close(self) {
        self.engine.shut_down().await;
        let server = self.server.lock().take();
        if let Some(server) = server {
            server.close().await;
        }
    }
}

impl Deref for Supervisor {
    type Target = Operations;

    fn deref(&self) -> &Operations {
        &self.operations
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        // The socket goes while the home is still ours.
        self.server.get_mut().take();
        self.engine.kill();
    }
}

impl std::fmt::Debug for Supervisor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Supervisor").field("home", &self.home()).finish_non_exhaustive()
    }
}
