//! The folder in which one supervisor keeps its socket, state files, store and logs.
//!
//! The supervisor deletes from it whatever it does not recognize. So it is locked against a second
//! supervisor, and a folder that holds somebody else's files is refused.

use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_artifacts::disk::Durability;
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
const STORE: &str = "store";
const LOGS: &str = "logs";

const STICKY_BIT: u32 = 0o1000;

pub struct Home {
    path: PathBuf,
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
            Ok((folder.path().canonicalize()?, Claim::Temporary(folder, lock)))
        };
        let (path, claim) = create().map_err(|error: io::Error| Error::io("create a temporary home folder", &error))?;
        Ok(Self { path, claim: Mutex::new(Some(claim)), durability: Durability::Temporary })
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
        if !path.join(MARKER).exists() {
            File::create(path.join(MARKER)).map_err(unusable)?;
            folder.sync_all().map_err(unusable)?;
        }
        Ok(Self { path, claim: Mutex::new(Some(Claim::Locked(folder))), durability: Durability::Synced })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn state_files(&self) -> PathBuf {
        self.path.join(STATE_FILES)
    }

    pub fn store(&self) -> PathBuf {
        self.path.join(STORE)
    }

    pub fn logs(&self) -> PathBuf {
        self.path.join(LOGS)
    }

    /// Lets another supervisor have the folder, or removes a temporary one.
    pub fn release(&self) {
        match self.claim.lock().take() {
            // A child that is between fork and exec shares the lock, so closing would not be enough.
            Some(Claim::Locked(folder)) => _ = folder.unlock(),
            Some(Claim::Temporary(folder, _lock)) => drop(folder),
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
    if path.join(MARKER).exists() {
        return None;
    }
    let taken = [STATE_FILES, STORE, LOGS].into_iter().find(|name| path.join(name).symlink_metadata().is_ok())?;
    Some(format!("it holds a `{taken}` and no `{MARKER}`, which a backup must include"))
}
