//! Where a daemon and its clients meet. Not part of the public API.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

/// The socket's name in a home folder.
pub const SOCKET: &str = "bulkhead.sock";

/// The longest path that fits in a socket's address.
const MAX_ADDRESS: usize = 107;

/// A path to a home's socket that is short enough to bind or connect to, however long the home's is.
pub struct SocketAddress {
    /// Good while this struct lives.
    pub path: PathBuf,
    _folder: Option<File>,
}

impl SocketAddress {
    /// The address of the socket in `home`.
    pub fn of(home: &Path) -> io::Result<Self> {
        let path = home.join(SOCKET);
        if path.as_os_str().len() <= MAX_ADDRESS {
            return Ok(Self { path, _folder: None });
        }
        let folder = File::open(home)?;
        Ok(Self { path: format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()).into(), _folder: Some(folder) })
    }
}
