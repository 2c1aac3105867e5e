//! The temporary folder in which the files of a new archive are collected, and where each kind of artifact goes in it.
//!
//! Files are copied from the store rather than from their originals, so the archive gets the bytes that were checked.

use super::repository_name::name_in_repository;
use crate::archive::{self, MANIFEST, NESTED_REPOSITORY};
use crate::artifact::{Artifact, Content};
use crate::coordinate::Coordinate;
use crate::disk::{create_parent_folders, write_atomically};
use crate::store::{Blob, Store};
use crate::{digest, file_name};
use bulkhead_api::{Error, ErrorKind, Result};
use sha2::Sha256;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// The files of an archive that is being built. They are removed when this is dropped.
pub struct StagingFolder<'a> {
    root: TempDir,
    store: &'a Store,
}

impl<'a> StagingFolder<'a> {
    pub fn new(store: &'a Store) -> Result<Self> {
        let root = store.scratch().and_then(TempDir::new_in).map_err(temporary_folder_error)?;
        Ok(Self { root, store })
    }

    pub fn path(&self) -> &Path {
        self.root.path()
    }

    pub fn add_module(&self, module: &Artifact) -> Result<()> {
        match module.content {
            Content::Archive(_) => {
                let file = self.store.open_blob(&module.blob, &module.source)?;
                archive::unpack(file, &module.source, self.path())
            }
            Content::Program { .. } => self.add_program(module),
            Content::Library { .. } => self.add_library(module),
        }
    }

    /// Adds a library or a wheel. For a wheel, returns the coordinate that the module must list for it to be found.
    pub fn add_dependency(&self, dependency: &Artifact) -> Result<Option<Coordinate>> {
        if let Some(wheel) = dependency.wheel() {
            self.add_to_nested_repository(dependency, &wheel.coordinate)?;
            return Ok(Some(wheel.coordinate.clone()));
        }
        let problem = match dependency.content {
            Content::Library { .. } => {
                self.add_library(dependency)?;
                return Ok(None);
            }
            Content::Program { .. } => "is a program; put it into the module's folder, and pack that",
            Content::Archive(_) => "is an archive; `bulkhead install` it, and give its coordinate",
        };
        Err(ErrorKind::Invalid.error(format!("{} {problem}", dependency.source)))
    }

    pub fn add_to_nested_repository(&self, artifact: &Artifact, coordinate: &Coordinate) -> Result<()> {
        let name = name_in_repository(artifact, coordinate)?;
        let entry = Path::new(NESTED_REPOSITORY).join(coordinate.folder()).join(name);
        self.write_blob(&entry, &artifact.blob, &artifact.source)?;

        // Siblings go where `$ORIGIN` finds them and not into `lib/`, so that they are no longer loaded once another
        // version replaces their artifact.
        for sibling in artifact.siblings() {
            let Some(sibling_entry) = relocate_sibling(&sibling.source, &artifact.source, &entry) else {
                let message = format!("{} is too far from {coordinate} to be packed", sibling.source);
                return Err(ErrorKind::Invalid.error(message));
            };
            self.write_blob(sibling_entry, &sibling.blob, &sibling.source)?;
        }
        Ok(())
    }

    /// Writes an entry, replacing any that is there.
    pub fn write(&self, entry: impl AsRef<Path>, mut contents: impl Read) -> Result<()> {
        let path = self.path().join(entry);
        create_parent_folders(&path).map_err(temporary_folder_error)?;
        write_atomically(&path, |mut file| {
            io::copy(&mut contents, &mut file).map_err(temporary_folder_error)?;
            Ok(())
        })
    }

    /// Puts a program into `bin/`, with a manifest that runs it.
    fn add_program(&self, program: &Artifact) -> Result<()> {
        let entry = format!("bin/{}", program.file_name());
        self.write_blob(&entry, &program.blob, &program.source)?;

        // A JSON array of strings is valid TOML too.
        let manifest = format!("command = {}\n", serde_json::json!([entry]));
        self.write(MANIFEST, manifest.as_bytes())?;
        self.add_siblings_to_lib(program)
    }

    fn add_library(&self, library: &Artifact) -> Result<()> {
        self.add_to_lib(&library.blob, &library.source)?;
        self.add_siblings_to_lib(library)
    }

    fn add_siblings_to_lib(&self, artifact: &Artifact) -> Result<()> {
        for sibling in artifact.siblings() {
            self.add_to_lib(&sibling.blob, &sibling.source)?;
        }
        Ok(())
    }

    fn add_to_lib(&self, blob: &Blob, source: &str) -> Result<()> {
        // A file in `lib/` is loaded only if it is named like a library.
        let name = file_name::from_path(source);
        let entry = if file_name::is_library(name) { format!("lib/{name}") } else { format!("lib/{name}.so") };

        let existing_digest = File::open(self.path().join(&entry)).and_then(digest::hash::<Sha256>);
        if existing_digest.is_ok_and(|digest| digest != blob.digest()) {
            let message = format!("two different files would be {entry}; leave out or rename {source}");
            return Err(ErrorKind::Invalid.error(message));
        }
        self.write_blob(&entry, blob, source)
    }

    fn write_blob(&self, entry: impl AsRef<Path>, blob: &Blob, source: &str) -> Result<()> {
        self.write(entry, self.store.open_blob(blob, source)?)
    }
}

/// Where a sibling must go to keep its position relative to an artifact that moves from `old_path` to `new_entry`.
/// Returns `None` if that is above the archive's root.
fn relocate_sibling(sibling: &str, old_path: &str, new_entry: &Path) -> Option<PathBuf> {
    for (old_ancestor, new_ancestor) in Path::new(old_path).ancestors().zip(new_entry.ancestors()) {
        if let Ok(relative) = Path::new(sibling).strip_prefix(old_ancestor) {
            return Some(new_ancestor.join(relative));
        }
    }
    None
}

/// The error for a failure in the staging folder or the store, which is also temporary when an author's command runs.
pub fn temporary_folder_error(error: io::Error) -> Error {
    Error::io("use a temporary folder", &error)
}
