//! The keeper's end of the control socket: it reads one launch from the supervisor, and sends reports.
//!
//! The supervisor has the worker killed by closing the socket, which also happens if it crashes.

use bulkhead_protocol::keeper::{self, Launch, Report, report};
use nix::sys::socket::{getsockopt, sockopt};
use rustix::io::Errno;
use rustix::process::{Pid, PidfdFlags, pidfd_open};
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

    /// A descriptor that becomes readable when the supervisor dies, if the kernel can give one.
    ///
    /// The socket alone is not enough, because a child that the application forked may hold the
    /// other end open.
    pub fn supervisor_pidfd(&self) -> io::Result<Option<OwnedFd>> {
        let Ok(peer) = getsockopt(&self.0, sockopt::PeerCredentials) else { return Ok(None) };
        // The pid is 0 if the supervisor is outside this process's pid namespace.
        let Some(supervisor) = Pid::from_raw(peer.pid()) else { return Ok(None) };
        // nix has no `pidfd_open`.
        match pidfd_open(supervisor, PidfdFlags::empty()) {
            Ok(pidfd) => Ok(Some(pidfd)),
            Err(Errno::SRCH) => Err(io::Error::other("the supervisor is gone")),
            Err(_) => Ok(None),
        }
    }

    /// Returns once the supervisor has closed its side, or this side has been shut down for reading.
    pub fn wait_until_closed(&mut self) {
        let _ = io::copy(&mut self.0, &mut io::sink());
    }

    /// A failure is ignored, because it means that nobody is left to read the report.
    pub fn report(&mut self, kind: report::Kind) {
        let _ = self.0.write_all(&keeper::encode(&Report { kind: Some(kind) }));
    }
}

impl AsFd for Control {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
