//! Packs a plugin and its dependencies into one archive.
//!
//! The files are collected in a temporary folder, which is then imported like any other module. So an archive that a
//! supervisor would reject is never written.

use super::staging::StagingFolder;
use crate::archive;
use crate::artifact::Artifact;
use crate::catalog::{Catalog, DEFAULT_DEPENDENCY_LISTS};
use crate::coordinate::Coordinate;
use crate::disk::write_atomically;
use crate::file_kind::Role;
use crate::import::import;
use crate::original::{Origin, Original, UnpackedArchive};
use crate::paths;
use bulkhead_api::{ErrorKind, Result, Settings};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use zip::CompressionMethod;

/// What [`Catalog::pack`] puts into an archive.
pub struct PackOptions {
    /// A plugin's library or program, or a folder or an archive to start from.
    pub module: String,
    /// Coordinates to add to the module's dependency list, libraries to put into `lib/`, and wheels to put into the
    /// nested repository.
    pub dependencies: Vec<String>,
    /// Whether the listed dependencies are put into the nested repository, so that the archive needs no other.
    pub nest: bool,
    /// The folder that relative paths start from.
    pub folder: PathBuf,
}

impl Catalog {
    /// Writes the archive to `output` atomically.
    pub fn pack(&self, options: &PackOptions, output: &Path) -> Result<()> {
        let module = self.module(&options.module, &options.folder, None)?;
        let settings = module.settings(&BTreeMap::new())?;
        module.check_as_module(&settings)?;
        check_output_is_outside(&module, &options.folder.join(output))?;

        let staging = StagingFolder::new(self.store())?;
        staging.add_module(&module)?;
        let coordinates = self.stage_dependencies(&staging, options)?;
        if !coordinates.is_empty() {
            self.stage_dependency_list(&staging, &module, &settings, coordinates)?;
        }

        let staged_module = self.import_staged(&staging, &module)?;
        if options.nest {
            let set = self.resolve(staged_module, &[], Path::new(""), &settings)?;
            for dependency in set.in_search_order().skip(1) {
                if let Some(coordinate) = &dependency.coordinate {
                    staging.add_to_nested_repository(dependency, coordinate)?;
                }
            }
        }
        write_atomically(output, |file| archive::pack(staging.path(), file, CompressionMethod::Deflated))
    }

    /// Stages the dependencies that are given as files, and returns the coordinates that the module must list.
    fn stage_dependencies(&self, staging: &StagingFolder<'_>, options: &PackOptions) -> Result<Vec<Coordinate>> {
        let mut coordinates = Vec::new();
        for reference in &options.dependencies {
            let is_coordinate = reference.contains(':') && !options.folder.join(reference).exists();
            if is_coordinate {
                coordinates.push(reference.parse()?);
            } else {
                let dependency = self.module(reference, &options.folder, None)?;
                coordinates.extend(staging.add_dependency(&dependency)?);
            }
        }
        Ok(coordinates)
    }

    /// Writes a dependency list with what the module lists already, followed by `added`.
    fn stage_dependency_list(
        &self,
        staging: &StagingFolder<'_>,
        module: &Artifact,
        settings: &Settings,
        added: Vec<Coordinate>,
    ) -> Result<()> {
        let existing = self.listed_dependencies(module, settings)?.into_iter().map(|listed| listed.coordinate);
        let list: String = existing.chain(added).map(|coordinate| format!("{coordinate}\n")).collect();
        let entry = settings.dependency_list.as_deref().unwrap_or(DEFAULT_DEPENDENCY_LISTS[0]);
        staging.write(entry, list.as_bytes())
    }

    /// Imports the staged files as a module, which checks them. Errors name `module` instead of the temporary folder.
    fn import_staged(&self, staging: &StagingFolder<'_>, module: &Artifact) -> Result<Artifact> {
        let folder = paths::canonicalize_folder(staging.path())?;
        let origin = Origin::Archive(UnpackedArchive { folder, display_name: module.source.clone() });
        let original = Original { coordinate: None, path: staging.path().to_owned(), origin };
        import(self.store(), original, Role::Module)
    }
}

/// An archive inside the module's folder would become a part of the next archive that is made of it.
fn check_output_is_outside(module: &Artifact, output: &Path) -> Result<()> {
    let output = paths::canonicalize_folder(output)?;
    if output.parent().is_some_and(|folder| folder.starts_with(&module.source)) {
        let message = "the archive would be inside the folder that it is made of; write it elsewhere";
        return Err(ErrorKind::Invalid.error(message));
    }
    Ok(())
}
