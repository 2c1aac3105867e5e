//! Atomic file writes, and ways to notice what something else has done to a file or a folder.
//!
//! A file is written under a temporary name and then renamed, so that a crash leaves either the old contents or the
//! new, and never a part of them.

use bulkhead_api::{Error, Result};
use std::fs::{DirBuilder, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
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

/// Tells a file from one that has replaced it, and from itself after a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    inode: u64,
    size: u64,
    modified: (i64, i64),
    mode: u32,
}

impl Stamp {
    /// For a symbolic link, this is the stamp of the link itself.
    pub fn of(path: &Path) -> io::Result<Self> {
        Ok(Self::from(&path.symlink_metadata()?))
    }

    /// Whether the file at `path` is still the one that had this stamp. It may have gained permissions.
    pub fn matches(self, path: &Path) -> bool {
        Self::of(path).is_ok_and(|current| Self { mode: current.mode & self.mode, ..current } == self)
    }
}

impl From<&Metadata> for Stamp {
    fn from(metadata: &Metadata) -> Self {
        let modified = (metadata.mtime(), metadata.mtime_nsec());
        Self { inode: metadata.ino(), size: metadata.len(), modified, mode: metadata.mode() }
    }
}

/// A supervisor's home, as the one folder that had this path at first.
///
/// Once that is moved or removed, a new folder of the same name may be another supervisor's. So whatever writes or
/// deletes in the home checks this first.
#[derive(Clone, Debug)]
pub struct PinnedFolder {
    path: PathBuf,
    /// A device and an inode. The home's lock keeps the inode from being reused.
    id: (u64, u64),
}

impl PinnedFolder {
    /// Pins the folder that has this path now.
    pub fn new(path: &Path) -> io::Result<Self> {
        let metadata = path.metadata()?;
        Ok(Self { path: path.to_owned(), id: (metadata.dev(), metadata.ino()) })
    }

    /// The path that it had when it was pinned.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Fails if the path no longer leads to the folder.
    pub fn check(&self) -> io::Result<()> {
        match self.path.metadata() {
            Ok(metadata) if (metadata.dev(), metadata.ino()) == self.id => Ok(()),
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Err(obstacle(format!(
                "the home {} has been moved or removed; move it back, or restart the supervisor",
                self.path.display()
            ))),
        }
    }

    /// Makes sure that a folder inside this one exists. A file that has taken its name is left alone.
    pub fn ensure_folder(&self, folder: &Path, durability: Durability) -> io::Result<()> {
        self.check()?;
        if folder.is_dir() {
            return Ok(());
        }
        let is_in_the_way = |path: &&Path| path.symlink_metadata().is_ok() && !path.is_dir();
        match folder.ancestors().find(is_in_the_way) {
            Some(file) => Err(obstacle(format!("{} should be a folder; move it out of the way", file.display()))),
            None => durability.create_folder(folder),
        }
    }
}

/// An error that lasts until an operator acts. [`Error::io`] makes its kind `unavailable`.
fn obstacle(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::WouldBlock, message)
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
