//! Resolves references into dependency sets whose files are in the store.
//!
//! Each way to change a container's artifacts has a method here. They differ mainly in which originals they read
//! again, and which artifacts they reuse from the store. Each returns a new set, so a change that fails leaves the
//! container's current set as it was.

use crate::archive::NESTED_REPOSITORY;
use crate::artifact::Artifact;
use crate::conflicts::Identity;
use crate::coordinate::Coordinate;
use crate::dependency_set::DependencySet;
use crate::file_kind::Role;
use crate::import::import;
use crate::limits::check_dependency_count;
use crate::list::{self, Listed};
use crate::original::{Original, UnpackedArchive};
use crate::repositories::Repositories;
use crate::store::Store;
use crate::text_file::TextFile;
use bulkhead_api::{ConflictPolicy, Download, Error, ErrorKind, Resource, Result, Settings, entries, limits, text};
use std::path::{Path, PathBuf};

/// The entries in which a module lists its static dependencies, unless the setting `dependency_list` names another.
pub(crate) const DEFAULT_DEPENDENCY_LISTS: [&str; 3] =
    ["BULKHEAD-INF/dependencies.txt", "TALEND-INF/dependencies.txt", "META-INF/talend/dependencies.list"];

/// A supervisor's repositories and its store.
///
/// Wherever a method takes a `base_folder`, that is the folder from which relative paths start.
pub struct Catalog {
    repositories: Repositories,
    store: Store,
}

impl Catalog {
    /// Creates a catalog that finds artifacts in `repositories`, and copies them into `store`.
    pub fn new(repositories: Repositories, store: Store) -> Self {
        Self { repositories, store }
    }

    /// The store that artifacts are copied into.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// The downloads that are in progress.
    pub fn downloads(&self) -> Vec<Download> {
        self.repositories.downloads()
    }

    /// Finds a module and copies it into the store.
    ///
    /// `bundle` is the archive that the module is deployed from, if any. Its nested repository is searched first.
    pub fn module(&self, reference: &str, base_folder: &Path, bundle: Option<&str>) -> Result<Artifact> {
        let bundle = bundle.map(|bundle| self.module(bundle, base_folder, None)).transpose()?;
        let nested = match &bundle {
            Some(bundle) => self.nested_repositories(bundle)?,
            None => Vec::new(),
        };
        let original = self.repositories.find_reference(reference, base_folder, &nested, &self.store)?;
        let module = import(&self.store, original, Role::Module)?;
        Ok(Artifact { bundle: bundle.map(Box::new), ..module })
    }

    /// Builds the set of a module, the static dependencies that it lists, and these dynamic ones.
    pub fn resolve(
        &self,
        module: Artifact,
        dynamics: &[String],
        base_folder: &Path,
        settings: &Settings,
    ) -> Result<DependencySet> {
        module.check_as_module(settings)?;
        let statics = self.import_statics(&module, settings)?;
        let mut set = DependencySet::new(module, statics);

        let dynamics = self.import_references(set.module(), dynamics, base_folder)?;
        set.pin(dynamics, settings.conflicts)?;
        Ok(set)
    }

    /// Builds the set of a module and the dynamic dependencies of `old`, which are read again from their originals.
    pub fn reload(&self, module: Artifact, old: &DependencySet, settings: &Settings) -> Result<DependencySet> {
        let mut set = self.resolve(module, &old.dynamic_names(), Path::new(""), settings)?;
        set.copy_declarations_from(old);
        Ok(set)
    }

    /// Builds the set of a module and the dynamic dependencies of `old`, which are reused from the store.
    pub fn rebase(&self, module: Artifact, mut old: DependencySet, settings: &Settings) -> Result<DependencySet> {
        let mut set = self.resolve(module, &[], Path::new(""), settings)?;
        set.pin(old.take_dynamics(), settings.conflicts)?;
        Ok(set)
    }

    /// Replaces the dependencies that a deployment declared with `declared`. They come in that order, ahead of the
    /// dependencies that were added by hand.
    ///
    /// A reference that is also in `unchanged` is not read again. If it was removed by hand, it stays removed.
    pub fn declare(
        &self,
        mut set: DependencySet,
        declared: &[String],
        unchanged: &[String],
        base_folder: &Path,
        settings: &Settings,
    ) -> Result<DependencySet> {
        check_dependency_count(declared.len())?;
        let (previously_declared, mut added_by_hand): (Vec<_>, Vec<_>) =
            set.take_dynamics().into_iter().partition(|artifact| artifact.declared_as.is_some());

        let mut dynamics = Vec::new();
        for reference in declared {
            if unchanged.contains(reference) {
                let previous = previously_declared.iter().find(|old| old.declared_as.as_ref() == Some(reference));
                dynamics.extend(previous.cloned());
                continue;
            }
            for artifact in self.import_references(set.module(), std::slice::from_ref(reference), base_folder)? {
                added_by_hand.retain(|other| Identity::of(other) != Identity::of(&artifact));
                dynamics.push(Artifact { declared_as: Some(reference.clone()), ..artifact });
            }
        }
        dynamics.extend(added_by_hand);

        set.pin(dynamics, settings.conflicts)?;
        Ok(set)
    }

    /// Removes dynamic dependencies, and then adds others. Only those that are added are read from their originals.
    pub fn change(
        &self,
        mut set: DependencySet,
        add: &[String],
        remove: &[String],
        base_folder: &Path,
        settings: &Settings,
    ) -> Result<DependencySet> {
        check_dependency_count(remove.len())?;
        set.remove(remove, base_folder)?;

        let added = self.import_references(set.module(), add, base_folder)?;
        set.add(added, settings.conflicts)?;
        Ok(set)
    }

    /// Adds the dependencies that a plugin asked for. They are looked for only in repositories, never as paths.
    pub fn extend(&self, mut set: DependencySet, add: &[Coordinate]) -> Result<DependencySet> {
        let nested = self.nested_repositories(set.module())?;
        let originals = self.find_coordinates(add, &nested)?;
        set.add(self.import_dependencies(originals)?, ConflictPolicy::Replace)?;
        Ok(set)
    }

    /// Reads a resource from the set's archives, in the order of search: the first of this name, or `all` of them.
    ///
    /// Fails if they have more than `limit` bytes in total.
    pub fn resources(&self, set: &DependencySet, name: &str, all: bool, limit: u64) -> Result<Vec<Resource>> {
        let entry = entries::resource_path(name)?;
        let mut resources = Vec::new();
        let mut total_size = 0;
        for artifact in set.in_search_order() {
            let Some(folder) = self.unpack_if_archive(artifact)? else { continue };
            let path = folder.join(&entry);
            if !path.is_file() {
                continue;
            }

            let read_error = |error| Error::io(format_args!("read {name} in {}", artifact.name()), &error);
            total_size += path.metadata().map_err(read_error)?.len();
            limits::check_payload("resource", total_size as usize, limit)?;
            let bytes = std::fs::read(&path).map_err(read_error)?;
            resources.push(Resource::new(artifact.name(), bytes.into()));
            if !all {
                break;
            }
        }
        Ok(resources)
    }

    /// Reads the module's dependency lists.
    pub(crate) fn listed_dependencies(&self, module: &Artifact, settings: &Settings) -> Result<Vec<Listed>> {
        let name = module.name();
        let folder = self.unpack_if_archive(module)?;
        let read_list = |entry: &str| match &folder {
            Some(folder) => TextFile::read_entry(folder, &name, entry),
            None => Ok(None),
        };

        let mut files = Vec::new();
        if let Some(entry) = &settings.dependency_list {
            let Some(file) = read_list(entry)? else {
                let message = format!("{name} has no entry `{}`, which `dependency_list` names", text::brief(entry));
                return Err(ErrorKind::NotFound.error(message));
            };
            files.push(file);
        } else {
            for entry in DEFAULT_DEPENDENCY_LISTS {
                files.extend(read_list(entry)?);
            }
        }
        list::read(&files, settings.conflicts)
    }

    fn import_statics(&self, module: &Artifact, settings: &Settings) -> Result<Vec<Artifact>> {
        let listed = self.listed_dependencies(module, settings)?;
        let nested = self.nested_repositories(module)?;
        let originals = self
            .find_coordinates(listed.iter().map(|entry| &entry.coordinate), &nested)
            .map_err(|error| error.context(format_args!("{} lists a dependency", module.name())))?;

        let mut statics = self.import_dependencies(originals)?;
        for (artifact, entry) in statics.iter_mut().zip(listed) {
            artifact.displaced = entry.displaced;
        }
        Ok(statics)
    }

    /// Finds dependencies for `module`, and copies them into the store.
    fn import_references(&self, module: &Artifact, references: &[String], base_folder: &Path) -> Result<Vec<Artifact>> {
        check_dependency_count(references.len())?;
        let nested = self.nested_repositories(module)?;

        // All are found before any is copied, so that a wrong name is reported without waiting for the copies.
        let mut originals = Vec::new();
        for reference in references {
            originals.push(self.repositories.find_reference(reference, base_folder, &nested, &self.store)?);
        }
        self.import_dependencies(originals)
    }

    fn find_coordinates<'a>(
        &self,
        coordinates: impl IntoIterator<Item = &'a Coordinate>,
        nested: &[UnpackedArchive],
    ) -> Result<Vec<Original>> {
        let find = |coordinate| self.repositories.find_coordinate(coordinate, nested, &self.store);
        coordinates.into_iter().map(find).collect()
    }

    fn import_dependencies(&self, originals: Vec<Original>) -> Result<Vec<Artifact>> {
        originals.into_iter().map(|original| import(&self.store, original, Role::Dependency)).collect()
    }

    /// Returns the folder in which an artifact is unpacked, or `None` if it is not an archive.
    fn unpack_if_archive(&self, artifact: &Artifact) -> Result<Option<PathBuf>> {
        if artifact.archive_contents().is_none() {
            return Ok(None);
        }
        self.store.unpack(&artifact.blob, &artifact.name()).map(Some)
    }

    /// Unpacks a module and its bundle, and returns those of the two that have a repository inside.
    fn nested_repositories(&self, module: &Artifact) -> Result<Vec<UnpackedArchive>> {
        let mut nested = Vec::new();
        for artifact in std::iter::once(module).chain(module.bundle.as_deref()) {
            let Some(folder) = self.unpack_if_archive(artifact)? else { continue };
            if folder.join(NESTED_REPOSITORY).is_dir() {
                nested.push(UnpackedArchive { folder, display_name: format!("{}!", artifact.source) });
            }
        }
        Ok(nested)
    }
}
