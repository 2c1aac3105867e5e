//! Atomic file writes.
//!
//! A file is written under a temporary name and then renamed, so that a crash leaves either the old contents or the
//! new, and never a part of them.

use bulkhead_api::{Error, Result};
use std::fs::{DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::Path;
use tempfile::NamedTempFile;

const PRIVATE_FOLDER_MODE: u32 = 0o700;

/// The mode of an ordinary new file, which the umask then restricts.
const ORDINARY_FILE_MODE: u32 = 0o666;

/// Whether what is written must survive a loss of power.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// The data is on disk before the write returns.
    Synced,
    /// Nothing is synced. This is for data that is not needed after the process ends.
    Temporary,
}

impl Durability {
    /// Renames a finished temporary file to `path`, replacing any file there.
    pub fn publish(self, file: NamedTempFile, path: &Path) -> io::Result<()> {
        if self == Self::Synced {
            file.as_file().sync_all()?;
        }
        file.persist(path)?;
        self.sync_name(path)
    }

    /// Makes the creation or removal of `path` durable, by syncing its parent folder.
    pub fn sync_name(self, path: &Path) -> io::Result<()> {
        match (self, path.parent()) {
            (Self::Synced, Some(folder)) => File::open(folder)?.sync_all(),
            _ => Ok(()),
        }
    }

    /// Creates a folder and any missing parents, which only their owner can enter.
    pub fn create_folder(self, path: &Path) -> io::Result<()> {
        let missing_count = path.ancestors().take_while(|folder| !folder.exists()).count();
        DirBuilder::new().recursive(true).mode(PRIVATE_FOLDER_MODE).create(path)?;
        for created in path.ancestors().take(missing_count) {
            self.sync_name(created)?;
        }
        Ok(())
    }
}

/// Creates an empty folder at `path`, first deleting any folder there with all its contents.
pub fn empty_folder(path: &Path) -> io::Result<()> {
    match std::fs::remove_dir_all(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => Durability::Temporary.create_folder(path),
    }
}

/// Writes a file atomically and durably. It gets ordinary permissions, since the user may want to share it.
pub fn write_atomically(path: &Path, write: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    let write_error = |error| Error::io(format_args!("write {}", path.display()), &error);
    let path = std::path::absolute(path).map_err(write_error)?;
    let folder = path.parent().unwrap_or(&path);

    let permissions = Permissions::from_mode(ORDINARY_FILE_MODE);
    let file = tempfile::Builder::new().permissions(permissions).tempfile_in(folder).map_err(write_error)?;
    write(file.as_file())?;
    Durability::Synced.publish(file, &path).map_err(write_error)
}

/// Creates the folders that must exist before a file can be created at `path`.
pub(crate) fn create_parent_folders(path: &Path) -> io::Result<()> {
    match path.parent() {
        Some(folder) => std::fs::create_dir_all(folder),
        None => Ok(()),
    }
}
