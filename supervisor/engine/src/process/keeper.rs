//! The supervisor's handle on a keeper: its control socket and its pidfd.
//!
//! The keeper is signalled and reaped through the pidfd. So the application's other children and
//! its handling of SIGCHLD are never touched, and a reused pid is never hit.

use super::machine::KEEPER_GRACE;
use bulkhead_protocol::keeper::{self, Launch, Report, report};
use futures_util::StreamExt;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, killpg};
use nix::sys::socket::{self, MsgFlags, Shutdown};
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;
use prost::Message;
// nix can neither open a pidfd nor send a signal through one.
use rustix::process::{self as pidfd, PidfdFlags, pidfd_open, pidfd_send_signal};
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream as StdUnixStream;
use std::process::Child;
use std::time::Duration;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::net::UnixStream;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio_util::codec::{FramedRead, LengthDelimitedCodec};

/// Every report but the last is a few bytes long, and a fleet has one buffer for each process.
const REPORT_BUFFER: usize = 64;

pub struct Keeper {
    /// Zero for a keeper that is a thread of this process.
    pub pid: u32,
    control: OwnedWriteHalf,
    /// Becomes readable when the keeper exits.
    pidfd: AsyncFd<OwnedFd>,
}

/// What a keeper reports on its control socket.
pub struct Reports(FramedRead<OwnedReadHalf, LengthDelimitedCodec>);

impl Keeper {
    /// Takes charge of a keeper that has just been spawned.
    pub fn adopt(mut child: Child, control: StdUnixStream) -> io::Result<(Self, Reports)> {
        let adopted = pidfd_open(pidfd::Pid::from_child(&child), PidfdFlags::empty())
            .map_err(io::Error::from)
            .and_then(|pidfd| Self::new(child.id(), control, pidfd));
        if adopted.is_err() {
            // It has had no launch message, so nothing runs under it.
            let _ = child.kill();
            let _ = child.wait();
        }
        adopted
    }

    /// For a keeper that is a thread. The pipe stands in for the pidfd: it becomes readable when the
    /// thread ends, and attempts to signal or reap it do nothing.
    pub fn in_process(control: StdUnixStream, alive: io::PipeReader) -> io::Result<(Self, Reports)> {
        Self::new(0, control, alive.into())
    }

    fn new(pid: u32, control: StdUnixStream, pidfd: OwnedFd) -> io::Result<(Self, Reports)> {
        control.set_nonblocking(true)?;
        let (reader, control) = UnixStream::from_std(control)?.into_split();
        #[allow(unsafe_code)]
        // SAFETY: An `OwnedFd` keeps one descriptor open until it is dropped, and the `AsyncFd` owns it.
        let pidfd = unsafe { AsyncFd::register_with_interest(pidfd, Interest::READABLE) }?;
        let reports = Reports(FramedRead::with_capacity(reader, keeper::codec(), REPORT_BUFFER));
        Ok((Self { pid, control, pidfd }, reports))
    }

    /// Tells the keeper what to start. A failure shows as a missing report.
    pub async fn send(&self, launch: &Launch) {
        let control: &UnixStream = self.control.as_ref();
        let frame = keeper::encode(launch);
        let mut rest = &frame[..];
        while !rest.is_empty() {
            // The application may not ignore SIGPIPE.
            let send = || Ok(socket::send(control.as_raw_fd(), rest, MsgFlags::MSG_NOSIGNAL)?);
            let Ok(sent) = control.async_io(Interest::WRITABLE, send).await else { return };
            rest = &rest[sent..];
        }
    }

    /// Has the keeper kill all its descendants, report, and exit.
    pub fn kill_worker(&self) {
        self.shut_down_control(Shutdown::Write);
        // A keeper that was paused would not notice.
        let _ = pidfd_send_signal(&self.pidfd, pidfd::Signal::CONT);
    }

    /// Kills the keeper itself, which then reports nothing.
    pub fn kill(&self) {
        let _ = pidfd_send_signal(&self.pidfd, pidfd::Signal::KILL);
    }

    /// Ends the reports. Those that are already written can still be read.
    pub fn close_control_socket(&self) {
        self.shut_down_control(Shutdown::Both);
    }

    /// Waits for the keeper to exit, and reaps it.
    pub async fn wait(&self) {
        let _ = self.pidfd.readable().await;
        self.reap();
    }

    /// As [`wait`](Self::wait), but kills a keeper that takes too long.
    pub async fn wait_or_kill(&self) {
        if tokio::time::timeout(KEEPER_GRACE, self.wait()).await.is_err() {
            self.kill();
            self.wait().await;
        }
    }

    /// As [`wait_or_kill`](Self::wait_or_kill), without Tokio.
    pub fn wait_blocking(&self) {
        if !self.exits_within(KEEPER_GRACE) {
            self.kill();
            self.exits_within(KEEPER_GRACE);
        }
        self.reap();
    }

    pub fn has_exited(&self) -> bool {
        self.exits_within(Duration::ZERO)
    }

    fn exits_within(&self, time: Duration) -> bool {
        let timeout = PollTimeout::try_from(time).unwrap_or(PollTimeout::MAX);
        loop {
            match poll(&mut [PollFd::new(self.pidfd.as_fd(), PollFlags::POLLIN)], timeout) {
                Err(Errno::EINTR) => {}
                outcome => return outcome.is_ok_and(|ready| ready > 0),
            }
        }
    }

    fn shut_down_control(&self, how: Shutdown) {
        let _ = socket::shutdown(self.control.as_ref().as_raw_fd(), how);
    }

    /// The application may have reaped it first, which does no harm.
    fn reap(&self) {
        let _ = waitid(Id::PIDFd(self.pidfd.as_fd()), WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG);
    }
}

impl Reports {
    /// The next report of a kind that this release knows, or `None` if there will be no more.
    /// Cancelling it loses nothing.
    pub async fn next(&mut self) -> Option<report::Kind> {
        loop {
            let frame = self.0.next().await?.ok()?;
            if let Some(kind) = Report::decode(frame).ok()?.kind {
                return Some(kind);
            }
        }
    }
}

/// Signals a worker and the helpers in its process group.
pub fn signal_process_group(worker: u32, signal: Signal) {
    // A worker that is a thread has the pid 0, which would mean the supervisor's own group.
    if worker != 0 {
        let _ = killpg(Pid::from_raw(worker as i32), signal);
    }
}
