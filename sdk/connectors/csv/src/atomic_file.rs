//! Writes a file so that it appears complete or not at all.
//!
//! The contents go to a temporary file in the same folder, which is then renamed over the target.
//! Where the file system supports `O_TMPFILE`, the temporary file has no name until it is complete,
//! so even a process that is killed while writing leaves nothing behind.

use crate::error::invalid_data;
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag};
use nix::sys::stat::Mode;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::{Builder, TempPath};

/// The mode of a new file, before the umask is applied.
const DEFAULT_MODE: u32 = 0o666;
const PERMISSION_BITS: u32 = 0o777;

/// A file that is being written. Dropping it without [`commit`](Self::commit) discards the contents.
pub struct AtomicFile {
    /// The temporary file.
    pub file: File,
    target: PathBuf,
    /// The inode that was at `target` when writing began, if any.
    original_inode: Option<u64>,
    /// The name of the temporary file, or `None` if it has no name.
    temporary_path: Option<TempPath>,
}

impl AtomicFile {
    pub fn create(path: &str) -> io::Result<Self> {
        // Resolving a symbolic link means that the file it points to is replaced, and the link stays.
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let existing = target.metadata().ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Err(invalid_data("it is not a plain file"));
        }

        let original_inode = existing.as_ref().map(MetadataExt::ino);
        let mode = existing.map_or(DEFAULT_MODE, |existing| existing.permissions().mode() & PERMISSION_BITS);
        let (file, temporary_path) = create_temporary(folder_of(&target), mode)?;
        Ok(Self { file, target, original_inode, temporary_path })
    }

    /// Moves the file to its target, durably. Fails if another file has been put there since `create`.
    pub fn commit(&mut self) -> io::Result<()> {
        self.file.sync_all()?;

        // The lock makes two writers of one path commit in turn, so that the second sees the first one's
        // file. An error is ignored, because not every file system supports locks.
        let folder = File::open(folder_of(&self.target))?;
        let _ = folder.lock();
        if self.target.metadata().is_ok_and(|current| Some(current.ino()) != self.original_inode) {
            return Err(invalid_data("something else has written it meanwhile; give each node its own `path`"));
        }

        let temporary_path = match self.temporary_path.take() {
            Some(path) => path,
            None => self.link_to_temporary_name()?,
        };
        temporary_path.persist(&self.target)?;
        folder.sync_all()
    }

    /// Gives the unnamed file a temporary name. It cannot be linked straight to the target, because
    /// `linkat` does not replace an existing file.
    fn link_to_temporary_name(&self) -> io::Result<TempPath> {
        let source = format!("/proc/self/fd/{}", self.file.as_raw_fd());
        let link = |name: &Path| {
            nix::unistd::linkat(AT_FDCWD, source.as_str(), AT_FDCWD, name, AtFlags::AT_SYMLINK_FOLLOW)
                .map_err(io::Error::from)
        };
        let linked = Builder::new().make_in(folder_of(&self.target), link)?;
        Ok(linked.into_temp_path())
    }
}

/// Creates an unnamed file in `folder`, or else a named one, whose name it then returns too.
fn create_temporary(folder: &Path, mode: u32) -> io::Result<(File, Option<TempPath>)> {
    let flags = OFlag::O_TMPFILE | OFlag::O_WRONLY | OFlag::O_CLOEXEC | OFlag::O_LARGEFILE;
    match nix::fcntl::open(folder, flags, Mode::from_bits_truncate(mode)) {
        Ok(descriptor) => Ok((descriptor.into(), None)),
        Err(Errno::ENOENT) => Err(io::Error::new(io::ErrorKind::NotFound, "its folder does not exist")),
        Err(_) => {
            let named = Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder)?;
            let (file, path) = named.into_parts();
            Ok((file, Some(path)))
        }
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}
