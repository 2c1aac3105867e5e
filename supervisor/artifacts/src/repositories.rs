//! Finds the original that a reference stands for.
//!
//! A reference is first tried as a path. Failing that, a coordinate is looked for in nested repositories and then in
//! the configured ones, and a bare file name in the local folders. The first match wins. Every location that was tried
//! is remembered, so that a "not found" error can list them.

use crate::archive::NESTED_REPOSITORY;
use crate::coordinate::Coordinate;
use crate::file_name;
use crate::original::{Origin, Original, UnpackedArchive};
use crate::paths;
use crate::remote::{Misses, Network, RemoteRepository};
use crate::snapshot_builds;
use crate::store::Store;
use bulkhead_api::{Download, Error, ErrorKind, Result, text};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

const MAX_REFERENCE_LENGTH: usize = 4096;

/// An application's own way to find artifacts. It may block, and is called from several threads.
pub trait Resolver: Send + Sync + 'static {
    /// Returns the file or folder of this artifact, which is then copied, or `None` to continue the search with the
    /// next repository. An error ends the search.
    fn resolve(&self, coordinate: &Coordinate) -> Result<Option<PathBuf>, Box<dyn std::error::Error + Send + Sync>>;
}

/// The repositories in which artifacts are looked for, in order.
pub struct Repositories {
    repositories: Vec<Repository>,
    network: Network,
}

enum Repository {
    Folder(PathBuf),
    Remote(RemoteRepository),
    Resolver(Box<dyn Resolver>),
}

impl Repositories {
    /// Creates an empty list.
    pub(crate) fn new(network: Network) -> Self {
        Self { repositories: Vec::new(), network }
    }

    /// Adds a URL, an `ID::URL`, a folder that must exist, or `central`.
    pub(crate) fn add_location(&mut self, location: &Path) -> Result<()> {
        if let Some(remote) = location.to_str().and_then(RemoteRepository::parse) {
            self.repositories.push(Repository::Remote(remote?));
            return Ok(());
        }

        if location == Path::new(RemoteRepository::CENTRAL) && !location.is_dir() {
            self.repositories.push(Repository::Remote(RemoteRepository::central(&self.network)?));
            return Ok(());
        }

        let folder = paths::absolute_keeping_links(location);
        let unusable = |error| Error::io(format_args!("use {} as a repository", location.display()), &error);
        if !folder.metadata().map_err(unusable)?.is_dir() {
            return Err(ErrorKind::Invalid.error(format!("the repository {} is not a folder", folder.display())));
        }
        self.add_folder(folder);
        Ok(())
    }

    /// Adds a folder, which may be flat or have Maven's layout, and need not exist yet.
    pub(crate) fn add_folder(&mut self, folder: PathBuf) {
        if !self.folders().any(|known| *known == folder) {
            self.repositories.push(Repository::Folder(folder));
        }
    }

    pub(crate) fn add_resolver(&mut self, resolver: Box<dyn Resolver>) {
        self.repositories.push(Repository::Resolver(resolver));
    }

    pub(crate) fn downloads(&self) -> Vec<Download> {
        self.network.downloads()
    }

    /// Finds a path, a coordinate or a file name. `nested` are the archives whose nested repositories come first.
    ///
    /// A relative path starts from `base_folder`. It is not tried unless that is absolute, so the result never depends
    /// on this process's working folder.
    pub(crate) fn find_reference(
        &self,
        reference: &str,
        base_folder: &Path,
        nested: &[UnpackedArchive],
        store: &Store,
    ) -> Result<Original> {
        if reference.is_empty() || reference.len() > MAX_REFERENCE_LENGTH || reference.contains('\0') {
            let message =
                format!("`{}` names no artifact: give a path, a coordinate or a file name", text::brief(reference));
            return Err(ErrorKind::Invalid.error(message));
        }

        let mut lookup = Lookup::default();
        let local = |path| Original { coordinate: None, path, origin: Origin::Local };
        let path = base_folder.join(reference);
        if path.is_absolute()
            && let Some(path) = lookup.first_existing([path])?
        {
            return Ok(local(path));
        }

        if reference.contains("://") {
            let message =
                "a URL names no artifact: give a coordinate, and the URL of its repository with `--repository`";
            return Err(ErrorKind::Invalid.error(message));
        }
        let original = if looks_like_coordinate(reference) {
            self.search_coordinate(&reference.parse()?, nested, store, &mut lookup)?
        } else if reference.contains('/') {
            None
        } else {
            self.search_file_name(reference, &mut lookup)?.map(local)
        };
        original.ok_or_else(|| lookup.into_not_found(reference))
    }

    /// Finds a coordinate in repositories only. It is never tried as a path.
    pub(crate) fn find_coordinate(
        &self,
        coordinate: &Coordinate,
        nested: &[UnpackedArchive],
        store: &Store,
    ) -> Result<Original> {
        let mut lookup = Lookup::default();
        let original = self.search_coordinate(coordinate, nested, store, &mut lookup)?;
        original.ok_or_else(|| lookup.into_not_found(&coordinate.to_string()))
    }

    fn folders(&self) -> impl Iterator<Item = &PathBuf> {
        self.repositories.iter().filter_map(|repository| match repository {
            Repository::Folder(folder) => Some(folder),
            Repository::Remote(_) | Repository::Resolver(_) => None,
        })
    }

    fn search_file_name(&self, name: &str, lookup: &mut Lookup) -> Result<Option<PathBuf>> {
        let candidates = self.folders().flat_map(|root| [root.join(name), root.join("lib").join(name)]);
        // A folder at the top of a repository is the first part of a group, not an artifact.
        lookup.first_existing(candidates.filter(|path| !path.is_dir()))
    }

    fn search_coordinate(
        &self,
        coordinate: &Coordinate,
        nested: &[UnpackedArchive],
        store: &Store,
        lookup: &mut Lookup,
    ) -> Result<Option<Original>> {
        let original_at = |path, origin| Original { coordinate: Some(coordinate.clone()), path, origin };

        for archive in nested {
            let mut archive_lookup = Lookup::default();
            let candidates = candidate_paths(&archive.folder.join(NESTED_REPOSITORY), coordinate);
            if let Some(path) = archive_lookup.first_existing(candidates)? {
                return Ok(Some(original_at(path, Origin::Archive(archive.clone()))));
            }
            lookup.tried.extend(archive_lookup.tried.iter().map(|path| archive.display_path(path)));
        }

        for repository in &self.repositories {
            let original = match repository {
                Repository::Folder(root) => {
                    let path = lookup.first_existing(candidate_paths(root, coordinate))?;
                    path.map(|path| original_at(path, Origin::Local))
                }
                // The refused one may be private, and a stranger's artifact of the same name must not stand in.
                Repository::Remote(_) if lookup.denial.is_some() => None,
                Repository::Remote(remote) => {
                    let scratch =
                        store.scratch().map_err(|error| Error::io(format_args!("download {coordinate}"), &error))?;
                    let mut misses = Misses::default();
                    let original = remote.find(&self.network, coordinate, &scratch, &mut misses)?;
                    lookup.tried.extend(misses.tried);
                    lookup.denial = misses.denial;
                    original
                }
                Repository::Resolver(resolver) => {
                    lookup.tried.push("the application's resolver".to_owned());
                    let path = call_resolver(resolver.as_ref(), coordinate)?;
                    path.map(|path| original_at(path, Origin::Local))
                }
            };
            if original.is_some() {
                return Ok(original);
            }
        }
        Ok(None)
    }
}

/// Calls the application's code, and treats a panic in it like an error.
fn call_resolver(resolver: &dyn Resolver, coordinate: &Coordinate) -> Result<Option<PathBuf>> {
    let outcome = catch_unwind(AssertUnwindSafe(|| resolver.resolve(coordinate)));
    match outcome.unwrap_or_else(|_| Err("it panicked".into())) {
        Ok(path) => Ok(path.map(paths::make_absolute)),
        Err(error) => {
            Err(ErrorKind::Unavailable.error(format!("the application's resolver failed on {coordinate}: {error}")))
        }
    }
}

/// Where a local repository may have an artifact: in Maven's layout, at its top, or in `lib`.
///
/// A snapshot's plain name comes before its builds, because `mvn install` writes that.
fn candidate_paths(root: &Path, coordinate: &Coordinate) -> Vec<PathBuf> {
    let maven_folder = root.join(coordinate.folder());
    let names = coordinate.file_names();
    let latest_builds =
        names.iter().filter_map(|name| snapshot_builds::latest_in_folder(&maven_folder, coordinate, name));
    let folders = [maven_folder.clone(), root.to_owned(), root.join("lib")];
    let plain_files = folders.iter().flat_map(|folder| names.iter().map(|name| folder.join(name)));
    plain_files.chain(latest_builds).collect()
}

/// Guesses whether a reference that is not an existing path was meant as a coordinate. For a mistyped reference, this
/// decides whether the error is `invalid` (a malformed coordinate) or `not_found` (a missing file).
fn looks_like_coordinate(reference: &str) -> bool {
    let colon_count = reference.matches(':').count();
    let has_colon_in_file_name = file_name::from_path(reference).contains(':');
    let looks_like_path = !has_colon_in_file_name && (colon_count == 1 || reference.starts_with(['/', '.']));
    colon_count > 0 && !looks_like_path
}

/// One search for one artifact.
#[derive(Default)]
struct Lookup {
    /// The locations that did not have the artifact, as the error message lists them.
    tried: Vec<String>,
    /// A server refused to say. That is the error if no other repository has the artifact.
    denial: Option<Error>,
}

impl Lookup {
    fn first_existing(&mut self, candidates: impl IntoIterator<Item = PathBuf>) -> Result<Option<PathBuf>> {
        use io::ErrorKind::{InvalidFilename, NotADirectory, NotFound};
        for path in candidates {
            match path.metadata() {
                Ok(_) => return Ok(Some(path)),
                Err(error) if matches!(error.kind(), NotFound | NotADirectory | InvalidFilename) => {
                    let remark = if path.is_symlink() { " (a link that leads nowhere)" } else { "" };
                    self.tried.push(format!("{}{remark}", path.display()));
                }
                // The file may exist, so continuing could find a different one from the one that was meant.
                Err(error) => return Err(Error::io(format_args!("look at {}", path.display()), &error)),
            }
        }
        Ok(None)
    }

    fn into_not_found(self, reference: &str) -> Error {
        if let Some(denial) = self.denial {
            return denial.context(format_args!("cannot find {reference}"));
        }
        let message = match &self.tried[..] {
            [] => format!("cannot find {reference}: give its absolute path, or the folder that it starts from"),
            [only] => format!("cannot find {reference}: there is no file {only}"),
            tried => format!(
                "cannot find {reference}; check the name, or add its repository: `--repository` goes to `serve`, or \
                 to a command that needs no daemon. Tried:\n  {}",
                tried.join("\n  ")
            ),
        };
        ErrorKind::NotFound.error(message)
    }
}
