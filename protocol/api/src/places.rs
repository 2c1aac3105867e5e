//! The paths that a daemon and its clients must agree on: the home folder, the socket in it, and the folder
//! that relative paths start from. Not part of the public API.

use crate::{ErrorKind, Result};
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

/// The socket's file name in a home folder.
pub const SOCKET: &str = "bulkhead.sock";

/// The longest path that fits in a Unix socket's address, in bytes.
const MAX_SOCKET_PATH: usize = 107;

/// The home folder to use when none is given: `BULKHEAD_HOME`, or else `bulkhead` in the user's
/// XDG state folder.
pub fn default_home() -> Result<PathBuf> {
    if let Some(home) = path_from_env("BULKHEAD_HOME") {
        return Ok(home);
    }
    if let Some(state_folder) = path_from_env("XDG_STATE_HOME") {
        return Ok(state_folder.join("bulkhead"));
    }
    match std::env::home_dir() {
        Some(user_home) => Ok(user_home.join(".local/state/bulkhead")),
        None => Err(ErrorKind::Invalid.error("this user has no home folder; set BULKHEAD_HOME")),
    }
}

/// The path in an environment variable. An empty variable counts as unset.
fn path_from_env(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// The folder that a request's relative paths start from: the requested one, or else the working folder.
/// The result is empty if that folder cannot be determined, and relative paths are then not searched for.
pub fn base_folder(requested: Option<&Path>) -> PathBuf {
    let folder = match requested {
        Some(folder) => std::path::absolute(folder),
        None => std::env::current_dir(),
    };
    folder.unwrap_or_default()
}

/// A path to a home's socket that is short enough to bind or connect to, however long the home's path is.
pub struct SocketAddress {
    /// Valid only while this struct lives.
    pub path: PathBuf,
    /// The open home folder, if `path` reaches it through `/proc/self/fd`.
    _folder: Option<OwnedFd>,
}

impl SocketAddress {
    /// The address of the socket in `home`.
    pub fn of(home: &Path) -> io::Result<Self> {
        let path = home.join(SOCKET);
        if path.as_os_str().len() <= MAX_SOCKET_PATH {
            return Ok(Self { path, _folder: None });
        }

        let folder = nix::fcntl::open(home, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())?;
        let path = PathBuf::from(format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()));
        Ok(Self { path, _folder: Some(folder) })
    }
}
