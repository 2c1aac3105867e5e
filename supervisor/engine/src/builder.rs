use crate::engine::Engine;
use crate::home::Home;
use crate::process::{InProcess, Launcher, find_host};
use crate::{Supervisor, blocking};
use bulkhead_api::Result;
use bulkhead_artifacts::{Given, Resolver, Search};
use std::path::PathBuf;
use std::time::Duration;

/// Sets a [`Supervisor`] up. Every choice has a default.
#[derive(Default)]
#[must_use]
pub struct Builder {
    home: Option<PathBuf>,
    host: Option<PathBuf>,
    search: Search,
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

    /// Adds a repository: a folder, of Maven's layout or flat; an HTTP or HTTPS URL; or `ID::URL`,
    /// where the id names a server in Maven's `settings.xml`. They are searched in order.
    ///
    /// The bundled repository, beside the folder of `bulkhead-host`, comes after those that are
    /// added. If none is added, `~/.m2/repository` comes last.
    pub fn repository(mut self, location: impl Into<PathBuf>) -> Self {
        self.search.places.push(Given::Location(location.into()));
        self
    }

    /// Adds the application's own way to find coordinates, in its turn among the repositories.
    pub fn resolver(mut self, resolver: impl Resolver) -> Self {
        self.search.places.push(Given::Resolver(Box::new(resolver)));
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
    pub fn in_process(
        self,
        id: &str,
        run: fn(bulkhead_protocol::keeper::InProcessStreams) -> std::io::Result<()>,
    ) -> Self {
        Self { in_process: Some((id.to_owned(), run)), ..self }
    }

    #[doc(hidden)]
    pub fn search(self, search: Search) -> Self {
        Self { search, ..self }
    }

    /// Starts the supervisor on the current Tokio runtime, which needs its I/O and time drivers.
    ///
    /// Saved containers start in the background, and calls to them wait.
    pub async fn start(self) -> Result<Supervisor> {
        blocking(move || {
            let host = find_host(self.host)?;
            let group = self.group.as_deref().map(crate::server::find_group).transpose()?;
            let home = self.home.map_or_else(Home::temporary, |folder| Home::open(&folder))?;
            let repositories = self.search.open(&host, home.path())?;
            Ok(Supervisor::new(
                Engine::open(home, Launcher::new(host, self.in_process), repositories, self.allows_faults)?,
                group,
            ))
        })
        .await
    }
}
