//! The folder in which one supervisor keeps its socket, state files, store and logs.
//!
//! The supervisor deletes from it the copies and logs that none of its containers needs. So it is locked
//! against a second supervisor, and a folder whose `store` or `logs` may be somebody else's is refused.

use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_artifacts::disk::{Durability, PinnedFolder};
use bulkhead_artifacts::remove_tree;
use nix::unistd::geteuid;
use parking_lot::Mutex;
use std::fs::{self, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// An empty file that tells a home from a folder that only has the same names in it.
const MARKER: &str = ".bulkhead-home";
const STATE_FILES: &str = "containers";
pub const STORE: &str = "store";
const LOGS: &str = "logs";

const STICKY_BIT: u32 = 0o1000;

pub struct Home {
    pub folder: PinnedFolder,
    claim: Mutex<Option<Claim>>,
    pub durability: Durability,
}

/// What makes the folder this supervisor's.
enum Claim {
    /// The folder itself is locked, so that no deleted file can let a second supervisor in.
    Locked(File),
    /// Locked too, because `systemd-tmpfiles` spares a folder that is.
    Temporary(TempDir, File),
}

impl Home {
    /// A home that is removed when it is released.
    pub fn temporary() -> Result<Self> {
        let create = || {
            let folder =
                tempfile::Builder::new().prefix("bulkhead-").permissions(Permissions::from_mode(0o700)).tempdir()?;
            let lock = File::open(folder.path())?;
            lock.lock()?;
            Ok((PinnedFolder::new(&folder.path().canonicalize()?)?, Claim::Temporary(folder, lock)))
        };
        let (folder, claim) =
            create().map_err(|error: io::Error| Error::io("create a temporary home folder", &error))?;
        Ok(Self { folder, claim: Mutex::new(Some(claim)), durability: Durability::Temporary })
    }

    /// Creates the folder if need be, locks it and makes it private.
    pub fn open(path: &Path) -> Result<Self> {
        let unusable = |error| Error::io(format_args!("use {} as the home folder", path.display()), &error);
        let path = std::path::absolute(path).map_err(unusable)?;
        Durability::Synced.create_folder(&path).map_err(unusable)?;
        let path = path.canonicalize().map_err(unusable)?;
        let folder = File::open(&path).map_err(unusable)?;
        match folder.try_lock() {
            Ok(()) => {}
            Err(TryLockError::Error(error)) => return Err(unusable(error)),
            Err(TryLockError::WouldBlock) => {
                return Err(ErrorKind::AlreadyExists.error(format!(
                    "another supervisor is running in {}; use that one, stop it, or choose another home",
                    path.display()
                )));
            }
        }
        if let Some(problem) = why_unsuitable(&path, &folder.metadata().map_err(unusable)?) {
            let message = format!("{} cannot be a home: {problem}; name a new folder", path.display());
            return Err(ErrorKind::Invalid.error(message));
        }
        folder.set_permissions(Permissions::from_mode(0o700)).map_err(unusable)?;
        let claim = Mutex::new(Some(Claim::Locked(folder)));
        let home = Self { folder: PinnedFolder::new(&path).map_err(unusable)?, claim, durability: Durability::Synced };
        home.ensure_marker().map_err(unusable)?;
        Ok(home)
    }

    /// Without the marker, the next supervisor would refuse the home. Blocks.
    pub fn ensure_marker(&self) -> io::Result<()> {
        let marker = self.path().join(MARKER);
        let claim = self.claim.lock();
        let Some(Claim::Locked(folder)) = &*claim else { return Ok(()) };
        self.folder.check()?;
        if marker.symlink_metadata().is_err() {
            File::create_new(marker)?;
            folder.sync_all()?;
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn state_files(&self) -> PathBuf {
        self.path().join(STATE_FILES)
    }

    pub fn logs(&self) -> PathBuf {
        self.path().join(LOGS)
    }

    /// Lets another supervisor have the folder, or removes a temporary one.
    pub fn release(&self) {
        match self.claim.lock().take() {
            // A child that is between fork and exec shares the lock, so closing would not be enough.
            Some(Claim::Locked(folder)) => _ = folder.unlock(),
            Some(Claim::Temporary(folder, _lock)) => _ = remove_tree(&folder.keep()),
            None => {}
        }
    }
}

/// A home is made private and its subfolders are swept, so it must not be anything else as well.
fn why_unsuitable(path: &Path, metadata: &fs::Metadata) -> Option<String> {
    if metadata.uid() != geteuid().as_raw() {
        return Some("it belongs to another user".to_owned());
    }
    if metadata.mode() & STICKY_BIT != 0 || path.parent().is_none() {
        return Some("it is shared by all users".to_owned());
    }
    if path.join(MARKER).symlink_metadata().is_ok() {
        return None;
    }
    let taken = [STATE_FILES, STORE, LOGS].into_iter().find(|name| path.join(name).symlink_metadata().is_ok())?;
    Some(format!("it holds a `{taken}` and no `{MARKER}`, which a backup must include"))
}
