//! The keeper's socket to the supervisor.

use bulkhead_protocol::keeper::{self, Launch, Report, report};
use rustix::io::Errno;
use rustix::process::{PidfdFlags, pidfd_open};
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

pub struct Control(UnixStream);

impl Control {
    pub fn new(socket: OwnedFd) -> Self {
        Self(socket.into())
    }

    pub fn read_launch(&mut self) -> io::Result<Launch> {
        let launch = keeper::read_launch(&mut self.0)?;
        if launch.version != keeper::VERSION {
            return Err(io::Error::other(format!(
                "it is release {} and speaks launch protocol {}, but the supervisor speaks {}; install both from one release",
                env!("CARGO_PKG_VERSION"),
                keeper::VERSION,
                launch.version
            )));
        }
        Ok(launch)
    }

    /// A descriptor that becomes readable when the supervisor dies. The socket alone does not
    /// tell, as a child that the application forked may hold the other end open.
    pub fn watch_peer(&self) -> io::Result<Option<OwnedFd>> {
        let Ok(peer) = rustix::net::sockopt::socket_peercred(&self.0) else { return Ok(None) };
        match pidfd_open(peer.pid, PidfdFlags::empty()) {
            Err(Errno::SRCH) => Err(io::Error::other("the supervisor is gone")),
            watch => Ok(watch.ok()),
        }
    }

    /// Returns once either side has shut its way in.
    pub fn wait_for_the_end(&mut self) {
        let _ = io::copy(&mut self.0, &mut io::sink());
    }

    /// A report that cannot be sent has nobody left to read it.
    pub fn report(&mut self, kind: report::Kind) {
        let _ = self.0.write_all(&keeper::encode(&Report { kind: Some(kind) }));
    }
}

impl AsFd for Control {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
