//! Puts a file into a local repository of Maven's layout.
//!
//! Checksum files are written beside it, so that the folder can also be served as a remote repository.

use super::repository_name::name_in_repository;
use super::staging::temporary_folder_error;
use crate::catalog::Catalog;
use crate::coordinate::Coordinate;
use crate::disk::write_atomically;
use bulkhead_api::{Error, ErrorKind, Result};
use sha1::{Digest, Sha1};
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

impl Catalog {
    /// Puts a file into a repository with its checksums, and returns its path there.
    ///
    /// A release that is there already with other contents is replaced only with `force`. A snapshot always is.
    pub fn install(
        &self,
        file: &str,
        base_folder: &Path,
        coordinate: &Coordinate,
        repository: &Path,
        force: bool,
    ) -> Result<PathBuf> {
        let artifact = self.module(file, base_folder, None)?;
        if let Some(sibling) = artifact.siblings().first() {
            let message = format!("{file} needs {} beside it; `bulkhead pack` makes one file of them", sibling.source);
            return Err(ErrorKind::Invalid.error(message));
        }
        let folder = repository.join(coordinate.folder());
        let path = folder.join(name_in_repository(&artifact, coordinate)?);
        let bytes = fs::read(self.store().path(&artifact.blob)).map_err(temporary_folder_error)?;

        let conflicts = find_conflicts(&folder, coordinate, &path, &bytes);
        let may_replace = force || coordinate.is_snapshot();
        if !may_replace && let Some(conflict) = conflicts.first() {
            let message =
                format!("{} is there with other contents; give a new version, or `--force`", conflict.display());
            return Err(ErrorKind::AlreadyExists.error(message));
        }

        let write_error = |error| Error::io(format_args!("write to {}", folder.display()), &error);
        let write = |path: &Path, contents: &[u8]| {
            write_atomically(path, |mut file| file.write_all(contents).map_err(write_error))
        };
        fs::create_dir_all(&folder).map_err(write_error)?;
        write(&path, &bytes)?;
        write(&path.with_added_extension("sha256"), artifact.sha256().as_bytes())?;
        write(&path.with_added_extension("sha1"), hex::encode(Sha1::digest(&bytes)).as_bytes())?;

        for conflict in &conflicts {
            remove_stale_files(conflict, &path).map_err(write_error)?;
        }
        Ok(path)
    }
}

/// The existing files that installing `bytes` at `path` would replace.
///
/// This includes files of the coordinate's other types, since a search could find one of those instead of the new one.
fn find_conflicts(folder: &Path, coordinate: &Coordinate, path: &Path, bytes: &[u8]) -> Vec<PathBuf> {
    let is_identical = |other: &Path| other == path && fs::read(other).is_ok_and(|existing| existing == bytes);
    let candidates = coordinate.file_names().into_iter().map(|name| folder.join(name));
    candidates.filter(|other| other.exists() && !is_identical(other)).collect()
}

/// Removes a replaced file and its checksum files, apart from those that the installed file has overwritten.
fn remove_stale_files(replaced: &Path, installed: &Path) -> io::Result<()> {
    // The empty extension stands for the file itself.
    let extensions: &[&str] =
        if replaced == installed { &["sha512", "md5"] } else { &["", "sha512", "sha256", "sha1", "md5"] };
    for extension in extensions {
        let stale = replaced.with_added_extension(extension);
        if stale.exists() {
            fs::remove_file(stale)?;
        }
    }
    Ok(())
}
