//! The operator's options for finding artifacts, and the default repositories that are added to them.

use crate::paths::make_absolute;
use crate::remote::{MavenSettings, Network};
use crate::repositories::{Repositories, Resolver};
use bulkhead_api::Result;
use bulkhead_api::limits::MAX_DURATION;
use std::path::{Path, PathBuf};
use std::time::Duration;

const DEFAULT_DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(30);

/// Where the repository that ships with Bulkhead may be, below the installation's prefix. A release archive has a
/// prefix to itself and uses the first. A wheel shares its prefix with other packages and uses the second.
const BUNDLED_REPOSITORIES: [&str; 2] = ["repository", "share/bulkhead/repository"];

/// A repository as the operator or the application gave it, before it is checked.
pub enum RepositorySpec {
    /// A folder, a URL, `ID::URL`, or `central`.
    Location(PathBuf),
    /// An application's own resolver.
    Resolver(Box<dyn Resolver>),
}

/// Where and how to search for artifacts.
#[derive(Default)]
pub struct SearchOptions {
    /// The repositories to search before the default ones, in order.
    pub repositories: Vec<RepositorySpec>,
    /// Whether remote repositories are limited to what was downloaded before.
    pub offline: bool,
    /// Maven's `settings.xml`. The default is `~/.m2/settings.xml`.
    pub maven_settings: Option<PathBuf>,
    /// Where downloads are kept. The default is `downloads` in the supervisor's home.
    pub downloads: Option<PathBuf>,
    /// How long a server may send nothing. The default is 30 seconds.
    pub download_timeout: Option<Duration>,
}

/// The user's local Maven repositories: the one that this or the default `settings.xml` names, and the usual one.
pub fn maven_repositories(settings: Option<&Path>) -> Vec<PathBuf> {
    let read = || MavenSettings::read(settings)?.map_or(Ok(None), |settings| settings.local_repository());
    // A broken `settings.xml` must not stop a command that may never need it.
    let named = read().inspect_err(|error| tracing::warn!("no `localRepository` is used: {error}")).unwrap_or_default();
    let usual = std::env::home_dir().map(|home| home.join(".m2/repository"));
    named.map(make_absolute).into_iter().chain(usual).collect()
}

impl SearchOptions {
    /// Checks the options and returns the repositories in the order of search: the given ones, the one that is
    /// installed with `executable`, and, if no location was given, the user's local Maven repository.
    pub fn open(self, executable: &Path, home: &Path) -> Result<Repositories> {
        let maven_settings = self.maven_settings.map(make_absolute);
        if let Some(path) = &maven_settings {
            // It is read now only so that a wrong path is reported before the first download.
            MavenSettings::read(Some(path))?;
        }
        let cache = self.downloads.map_or_else(|| home.join("downloads"), make_absolute);
        let timeout = self.download_timeout.unwrap_or(DEFAULT_DOWNLOAD_TIMEOUT).min(MAX_DURATION);
        let mut repositories = Repositories::new(Network::new(cache, self.offline, timeout, maven_settings.clone()));

        let has_location = self.repositories.iter().any(|given| matches!(given, RepositorySpec::Location(_)));
        for given in self.repositories {
            match given {
                RepositorySpec::Location(location) => repositories.add_location(&location)?,
                RepositorySpec::Resolver(resolver) => repositories.add_resolver(resolver),
            }
        }

        for folder in bundled_repositories(executable) {
            repositories.add_folder(folder);
        }
        if !has_location {
            for folder in maven_repositories(maven_settings.as_deref()) {
                repositories.add_folder(folder);
            }
        }
        Ok(repositories)
    }
}

/// The repositories that are installed with an executable at `PREFIX/bin/NAME`.
fn bundled_repositories(executable: &Path) -> Vec<PathBuf> {
    let Some(prefix) = executable.parent().and_then(Path::parent) else { return Vec::new() };
    BUNDLED_REPOSITORIES.iter().map(|folder| prefix.join(folder)).filter(|folder| folder.is_dir()).collect()
}
