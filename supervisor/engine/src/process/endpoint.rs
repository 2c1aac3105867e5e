//! How the supervisor gets its connection to a process.
//!
//! The worker inherits one end of a socket pair, which nobody else can reach. An executable gets a
//! path to listen on instead, because that is what stock gRPC servers can do.

use bulkhead_api::places::{SOCKET, SocketAddress};
use bulkhead_artifacts::ScratchFolder;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::{Duration, Instant};
use tokio::net::UnixStream;

const MAX_RETRY_PAUSE: Duration = Duration::from_millis(100);

pub enum Endpoint {
    /// The supervisor's end of the socket pair.
    Paired(std::os::unix::net::UnixStream),
    /// The folder in which an executable listens. Dropping it removes the socket.
    Named(ScratchFolder),
}

impl Endpoint {
    pub fn folder(&self) -> Option<&Path> {
        match self {
            Self::Paired(_) => None,
            Self::Named(folder) => Some(folder.path()),
        }
    }

    /// Waits for as long as nothing listens. The lifecycle ends that wait at `start_timeout`.
    pub async fn connect(&self) -> io::Result<UnixStream> {
        match self {
            Self::Paired(socket) => {
                socket.set_nonblocking(true)?;
                UnixStream::from_std(socket.try_clone()?)
            }
            Self::Named(folder) => connect_when_listening(folder.path()).await,
        }
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        // At once, because the folder goes only later.
        if let Some(folder) = self.folder() {
            let _ = std::fs::remove_file(folder.join(SOCKET));
        }
    }
}

async fn connect_when_listening(folder: &Path) -> io::Result<UnixStream> {
    let address = SocketAddress::of(folder)?;
    let began = Instant::now();
    let is_too_early =
        |kind| matches!(kind, ErrorKind::NotFound | ErrorKind::ConnectionRefused | ErrorKind::WouldBlock);
    loop {
        match UnixStream::connect(&address.path).await {
            Err(error) if is_too_early(error.kind()) => {}
            outcome => return outcome,
        }
        // The kernel has no event for a `listen`. Polling at this rate adds at most 5% to a start.
        tokio::time::sleep((began.elapsed() / 20).min(MAX_RETRY_PAUSE)).await;
    }
}
