//! The public entry point: a [`Supervisor`], and the [`Builder`] that starts one.
//!
//! Handles to containers share the engine and may outlive the supervisor. So the supervisor is a
//! separate value that is not `Clone`, and its drop is what ends the processes.

use crate::attachments::Attachments;
use crate::engine::{Engine, EngineOptions};
use crate::home::Home;
use crate::listeners::{Listener, ListenerId};
use crate::process::{InProcess, find_host};
use crate::server::{Server, find_group};
use bulkhead_api::{Container, Operations, Result};
use bulkhead_artifacts::{RepositorySpec, Resolver, SearchOptions};
use bulkhead_protocol::keeper::InProcessStreams;
use bulkhead_threads::blocking;
use nix::unistd::Gid;
use parking_lot::Mutex;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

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

    fn new(engine: Arc<Engine>, group: Option<Gid>) -> Self {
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
        Ok(self.engine.registry.find(container.target())?.attachments.clone())
    }

    /// Refuses new calls, lets those under way end, and stops every process. What is saved in the
    /// home stays for the next supervisor.
    pub async fn close(self) {
        let draining = self.server.lock().as_ref().map(Server::report_draining);
        if let Some(draining) = draining {
            draining.await;
        }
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
        // The socket is removed first, while no other supervisor can have the home.
        self.server.get_mut().take();
        self.engine.kill();
    }
}

impl std::fmt::Debug for Supervisor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Supervisor").field("home", &self.home()).finish_non_exhaustive()
    }
}

/// Sets a [`Supervisor`] up. Every choice has a default.
#[derive(Default)]
#[must_use]
pub struct Builder {
    home: Option<PathBuf>,
    host: Option<PathBuf>,
    search: SearchOptions,
    group: Option<String>,
    allows_faults: bool,
    in_process: Option<InProcess>,
}

impl Builder {
    /// Keeps containers, their libraries and their logs in this folder, which is made private. A
    /// later supervisor in the same home has the same containers.
    ///
    /// Without a home nothing is saved, and a temporary folder serves until the supervisor is closed.
    pub fn home(self, folder: impl Into<PathBuf>) -> Self {
        Self { home: Some(folder.into()), ..self }
    }

    /// The executable `bulkhead-host`. By default it is the one that `BULKHEAD_HOST` names, or
    /// else the one beside the running executable, or else the one on `PATH`.
    pub fn host(self, executable: impl Into<PathBuf>) -> Self {
        Self { host: Some(executable.into()), ..self }
    }

    /// Adds a repository: a folder, of Maven's layout or flat; an HTTP or HTTPS URL; `ID::URL`,
    /// where the id names a server in Maven's `settings.xml`; or `central`. They are searched in order.
    ///
    /// The bundled repository, beside the folder of `bulkhead-host`, comes after those that are
    /// added. If none is added, Maven's local repository comes last.
    pub fn repository(mut self, location: impl Into<PathBuf>) -> Self {
        self.search.repositories.push(RepositorySpec::Location(location.into()));
        self
    }

    /// Adds the application's own way to find coordinates, in its turn among the repositories.
    pub fn resolver(mut self, resolver: impl Resolver) -> Self {
        self.search.repositories.push(RepositorySpec::Resolver(Box::new(resolver)));
        self
    }

    /// Takes from remote repositories only what was downloaded before.
    pub fn offline(mut self, offline: bool) -> Self {
        self.search.offline = offline;
        self
    }

    /// The file with the servers' credentials. The default is `~/.m2/settings.xml`.
    pub fn maven_settings(mut self, file: impl Into<PathBuf>) -> Self {
        self.search.maven_settings = Some(file.into());
        self
    }

    /// Where downloads are kept. The default is `downloads` in the home. Supervisors can share it.
    pub fn download_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.search.downloads = Some(folder.into());
        self
    }

    /// How long a remote repository may be silent, in each of three attempts. The default is 30 seconds.
    pub fn download_timeout(mut self, timeout: Duration) -> Self {
        self.search.download_timeout = Some(timeout);
        self
    }

    /// Lets this group, by name or number, call plugins through [`Supervisor::listen`]. Its members
    /// can list and inspect containers, and change nothing.
    pub fn allow_group(self, group: impl Into<String>) -> Self {
        Self { group: Some(group.into()), ..self }
    }

    /// Allows [faults on demand](crate::Container::inject), which are for tests.
    pub fn allow_faults(self, allow: bool) -> Self {
        Self { allows_faults: allow, ..self }
    }

    /// For the test kit: has this function run the container with this id, in place of `bulkhead-host`.
    #[doc(hidden)]
    pub fn in_process(self, id: &str, run: fn(InProcessStreams) -> std::io::Result<()>) -> Self {
        Self { in_process: Some(InProcess { container: id.to_owned(), run }), ..self }
    }

    /// For the command: sets every option about repositories at once.
    #[doc(hidden)]
    pub fn search(self, search: SearchOptions) -> Self {
        Self { search, ..self }
    }

    /// Starts the supervisor on the current Tokio runtime, which needs its I/O and time drivers.
    ///
    /// Saved containers start in the background, and calls to them wait.
    pub async fn start(self) -> Result<Supervisor> {
        blocking(move || {
            let host = find_host(self.host)?;
            let group = self.group.as_deref().map(find_group).transpose()?;
            let home = self.home.map_or_else(Home::temporary, |folder| Home::open(&folder))?;
            let repositories = self.search.open(&host, home.path())?;
            let options =
                EngineOptions { host, in_process: self.in_process, repositories, allows_faults: self.allows_faults };
            Ok(Supervisor::new(Engine::open(home, options)?, group))
        })
        .await
    }
}
