//! The file of the daemon's socket, which anything outside can delete or replace.
//!
//! A daemon without its socket runs on, but nobody can reach it or start another. So the file is
//! checked regularly and made again. Whatever else has taken its name is left alone.

use bulkhead_api::places::{SOCKET, SocketAddress};
use bulkhead_artifacts::disk::PinnedFolder;
use nix::unistd::Gid;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, chown};
use std::path::Path;
use tokio::net::UnixListener;

/// Dropping it removes the file, if that is still this listener's.
pub struct SocketFile {
    pub listener: UnixListener,
    home: PinnedFolder,
    group: Option<Gid>,
    socket_id: FileId,
}

/// A device and an inode. The listener keeps the inode from being reused.
type FileId = (u64, u64);

impl SocketFile {
    /// The home must be locked, so that a socket in it cannot be another supervisor's.
    pub fn bind(folder: &PinnedFolder, group: Option<Gid>) -> io::Result<Self> {
        folder.check()?;
        let home = folder.path();
        let socket = home.join(SOCKET);
        if socket.symlink_metadata().is_ok_and(|file| file.file_type().is_socket()) {
            fs::remove_file(&socket)?;
        }
        let address = SocketAddress::of(home)?;
        let listener = UnixListener::bind(address.path.as_path())?;
        let mode = if group.is_some() { 0o660 } else { 0o600 };
        fs::set_permissions(&socket, Permissions::from_mode(mode))?;
        if let Some(group) = group {
            // The group can pass through the home to the socket, and enter nothing else in it.
            chown(&socket, None, Some(group.as_raw()))?;
            chown(home, None, Some(group.as_raw()))?;
            fs::set_permissions(home, Permissions::from_mode(0o710))?;
        }
        Ok(Self { listener, home: folder.clone(), group, socket_id: file_id(&socket)? })
    }

    pub fn is_in_place(&self) -> bool {
        file_id(&self.home.path().join(SOCKET)).is_ok_and(|id| id == self.socket_id)
    }

    pub fn bind_again(&mut self) -> io::Result<()> {
        *self = Self::bind(&self.home, self.group)?;
        Ok(())
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if self.is_in_place() {
            let _ = fs::remove_file(self.home.path().join(SOCKET));
        }
    }
}

fn file_id(path: &Path) -> io::Result<FileId> {
    let metadata = path.symlink_metadata()?;
    Ok((metadata.dev(), metadata.ino()))
}
