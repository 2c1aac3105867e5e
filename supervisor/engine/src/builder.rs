use crate::engine::Engine;
use crate::home::Home;
use crate::process::find_host;
use crate::{Supervisor, blocking};
use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_artifacts::Repositories;
use std::path::{Path, PathBuf};

/// Sets a [`Supervisor`] up. Every choice has a default.
#[derive(Default)]
#[must_use]
pub struct Builder {
    home: Option<PathBuf>,
    host: Option<PathBuf>,
    repositories: Vec<PathBuf>,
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

    /// Adds a repository: a folder of Maven's layout, or a flat one. They are searched in order.
    ///
    /// The bundled repository, beside the folder of `bulkhead-host`, comes after those that are
    /// added. If none is added, `~/.m2/repository` comes last.
    pub fn repository(mut self, folder: impl Into<PathBuf>) -> Self {
        self.repositories.push(folder.into());
        self
    }

    /// Starts the supervisor on the current Tokio runtime, which needs its I/O and time drivers.
    ///
    /// Saved containers start in the background, and calls to them wait.
    pub async fn start(self) -> Result<Supervisor> {
        let engine = blocking(move || {
            let host = find_host(self.host)?;
            let repositories = repositories(self.repositories, &host)?;
            let home = self.home.map_or_else(Home::temporary, |folder| Home::open(&folder))?;
            Engine::open(home, host, repositories)
        });
        Ok(Supervisor::new(engine.await?))
    }
}

fn repositories(given: Vec<PathBuf>, host: &Path) -> Result<Repositories> {
    let mut repositories = Repositories::default();
    let maven = std::env::home_dir().filter(|_| given.is_empty()).map(|home| home.join(".m2/repository"));
    for folder in given {
        let unusable = |error| Error::io(format_args!("use {} as a repository", folder.display()), &error);
        let folder = folder.canonicalize().map_err(unusable)?;
        if !folder.is_dir() {
            return Err(ErrorKind::Invalid.error(format!("the repository {} is not a folder", folder.display())));
        }
        repositories.add_folder(folder);
    }
    let bundled = host.ancestors().nth(2).map(|root| root.join("repository")).filter(|folder| folder.is_dir());
    bundled.into_iter().chain(maven).for_each(|folder| repositories.add_folder(folder));
    Ok(repositories)
}
