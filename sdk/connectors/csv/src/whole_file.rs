//! A file that appears whole or not at all.

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::{Builder, TempPath};

pub struct WholeFile {
    pub file: File,
    path: PathBuf,
    /// The inode of the file that it is to replace.
    replaces: Option<u64>,
    /// None if the file has no name yet, so that even a killed process leaves nothing behind.
    draft: Option<TempPath>,
}

impl WholeFile {
    pub fn create(path: &str) -> io::Result<Self> {
        // A link is written through, and stays a link.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let existing = path.metadata().ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "it is not a plain file"));
        }
        let replaces = existing.as_ref().map(MetadataExt::ino);
        let mode = existing.map_or(0o666, |existing| existing.permissions().mode() & 0o777);
        let (file, draft) = match rustix::fs::open(
            folder(&path),
            OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC,
            Mode::from_raw_mode(mode),
        ) {
            Ok(file) => (file.into(), None),
            Err(rustix::io::Errno::NOENT) => {
                return Err(io::Error::new(io::ErrorKind::NotFound, "its folder does not exist"));
            }
            Err(_) => {
                let (file, draft) =
                    Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder(&path))?.into_parts();
                (file, Some(draft))
            }
        };
        Ok(Self { file, path, replaces, draft })
    }

    pub fn publish(&mut self) -> io::Result<()> {
        self.file.sync_all()?;
        // Two writers of one path take turns here, so the second sees the first. Not every file system can lock.
        let place = File::open(folder(&self.path))?;
        let _ = place.lock();
        if self.path.metadata().is_ok_and(|now| Some(now.ino()) != self.replaces) {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "something else has written it meanwhile; give each node its own `path`",
            ));
        }
        let name = |draft: &Path| {
            Ok(rustix::fs::linkat(
                CWD,
                format!("/proc/self/fd/{}", self.file.as_raw_fd()),
                CWD,
                draft,
                AtFlags::SYMLINK_FOLLOW,
            )?)
        };
        let draft = self
            .draft
            .take()
            .map_or_else(|| Builder::new().make_in(folder(&self.path), name).map(|made| made.into_temp_path()), Ok)?;
        draft.persist(&self.path)?;
        place.sync_all()
    }
}

fn folder(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}
