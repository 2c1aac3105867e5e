//! One connection to a daemon. Calls use its transport, and all other operations its gRPC client.

use bulkhead_api::places::{self, SocketAddress};
use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_protocol::exchange::{Caller, CancelMode};
use bulkhead_protocol::http2::{Channel, MAX_MESSAGE};
use bulkhead_protocol::transport::Transport;
use bulkhead_protocol::v1::supervisor_client::SupervisorClient;
use nix::libc::POLLRDHUP;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::time::Duration;
use tokio::net::UnixStream;

/// A daemon that leaves a ping unanswered this long is considered dead.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// The peer has closed its side of the socket. `nix` has no name for this flag.
const PEER_HUNG_UP: PollFlags = PollFlags::from_bits_retain(POLLRDHUP);

pub struct Connection {
    pub calls: Box<dyn Transport>,
    channel: Channel,
    /// A second descriptor of the socket, for [`Self::is_alive`].
    socket: OwnedFd,
}

impl Connection {
    pub async fn open(home: &Path) -> Result<Self> {
        Self::connect(home).await.map_err(|error| explain_connect_error(home, &error))
    }

    async fn connect(home: &Path) -> io::Result<Self> {
        let address = SocketAddress::of(home)?;
        let stream = UnixStream::connect(&address.path).await?;
        let socket = stream.as_fd().try_clone_to_owned()?;
        let channel = Channel::new(stream, Some(KEEP_ALIVE)).await.map_err(io::Error::other)?;
        Ok(Self { calls: Box::new(Caller::new(channel.clone(), CancelMode::Reset)), channel, socket })
    }

    /// Whether the daemon is still at the other end.
    ///
    /// This asks the kernel, which knows of the daemon's death before the runtime has run the task
    /// that would notice. It matters because a request that is written to a dead socket cannot be
    /// told from one that the daemon received, and so cannot be sent again.
    pub fn is_alive(&self) -> bool {
        let mut socket = [PollFd::new(self.socket.as_fd(), PEER_HUNG_UP)];
        let has_hung_up = poll(&mut socket, PollTimeout::ZERO).is_ok_and(|ready| ready > 0);
        !has_hung_up && !self.calls.is_closed()
    }

    pub fn supervisor(&self) -> SupervisorClient<Channel> {
        SupervisorClient::with_origin(self.channel.clone(), Channel::origin()).max_decoding_message_size(MAX_MESSAGE)
    }
}

fn explain_connect_error(home: &Path, error: &io::Error) -> Error {
    let folder = home.display();
    let socket = home.join(places::SOCKET);
    match error.kind() {
        io::ErrorKind::ConnectionRefused if socket.metadata().is_ok_and(|file| !file.file_type().is_socket()) => {
            ErrorKind::Unavailable
                .error(format!("{} should be the daemon's socket; move it out of the way", socket.display()))
        }
        io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
            let is_default = places::default_home().is_ok_and(|default| default == home);
            let option =
                if is_default { String::new() } else { format!(" --home {}", shell_quote(&home.to_string_lossy())) };
            ErrorKind::Unavailable
                .error(format!("no daemon is running in {folder}; start one with `bulkhead serve{option}`"))
        }
        io::ErrorKind::PermissionDenied => {
            ErrorKind::Denied.error(format!("this user may not reach the daemon in {folder}; run as the daemon's user"))
        }
        _ => ErrorKind::Unavailable.error(format!("cannot reach the daemon in {folder}: {error}")),
    }
}

/// Quotes a word, if necessary, so that a shell takes it as it is.
fn shell_quote(word: &str) -> String {
    let is_plain = word.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
