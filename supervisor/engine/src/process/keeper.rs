//! The supervisor's hold on a keeper: its control socket and its pid.
//!
//! The keeper is signalled and reaped through a pidfd, so the application's other children and its
//! handling of SIGCHLD are never touched, and a reused pid is never hit.

use bulkhead_protocol::keeper::{self, Launch, Report, report};
use prost::Message;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::net::{SendFlags, Shutdown};
use rustix::process::{Pid, PidfdFlags, Signal, WaitId, WaitIdOptions, pidfd_open, pidfd_send_signal, waitid};
use std::convert::Infallible;
use std::io;
use std::os::fd::AsFd;
use std::process::Child;
use std::time::Duration;
use tokio::io::Interest;
use tokio::net::UnixStream;
use tokio::net::unix::pipe::Receiver;
use tokio::sync::SetOnce;

/// How long a keeper has to kill what is under it, before it is killed itself.
const PATIENCE: Duration = Duration::from_secs(5);

/// Dropping it kills the processes, and waits for them if they are still there.
pub struct Keeper {
    pub pid: u32,
    control: UnixStream,
    /// No pipe, but Tokio has no other safe type that only waits for a descriptor to be readable.
    pidfd: Receiver,
    killed: SetOnce<()>,
}

impl Keeper {
    pub fn adopt(mut child: Child, control: std::os::unix::net::UnixStream) -> io::Result<Self> {
        let adopt = |pid: Pid| {
            control.set_nonblocking(true)?;
            let pidfd = Receiver::from_owned_fd_unchecked(pidfd_open(pid, PidfdFlags::empty())?)?;
            Ok(Self {
                pid: pid.as_raw_pid() as u32,
                control: UnixStream::from_std(control)?,
                pidfd,
                killed: SetOnce::new(),
            })
        };
        adopt(Pid::from_child(&child)).inspect_err(|_: &io::Error| {
            // It has had no launch message, so nothing runs under it.
            let _ = child.kill();
            let _ = child.wait();
        })
    }

    /// For a keeper that is a thread. No signal passes through a pipe, and nothing is reaped.
    pub fn in_process(control: std::os::unix::net::UnixStream, alive: io::PipeReader) -> io::Result<Self> {
        control.set_nonblocking(true)?;
        let (control, pidfd) = (UnixStream::from_std(control)?, Receiver::from_owned_fd(alive.into())?);
        Ok(Self { pid: 0, control, pidfd, killed: SetOnce::new() })
    }

    /// Has the keeper kill everything under it, and report.
    pub fn kill(&self) {
        let _ = rustix::net::shutdown(&self.control, Shutdown::Write);
        self.signal(Signal::CONT);
        let _ = self.killed.set(());
    }

    /// A failure shows as a missing report.
    pub async fn send(&self, launch: &Launch) {
        let frame = keeper::encode(launch);
        let mut rest = &frame[..];
        while !rest.is_empty() {
            // The application may not have SIGPIPE ignored.
            let send = || Ok(rustix::net::send(&self.control, rest, SendFlags::NOSIGNAL)?);
            let Ok(sent) = self.control.async_io(Interest::WRITABLE, send).await else { return };
            rest = &rest[sent..];
        }
    }

    /// The next report that this release knows, or none if there will be no more.
    pub async fn report(&self) -> Option<report::Kind> {
        loop {
            let length = u32::from_le_bytes(self.read(4).await?.try_into().ok()?) as usize;
            let body = self.read(length).await?;
            if let Some(kind) = Report::decode(&body[..]).ok()?.kind {
                return Some(kind);
            }
        }
    }

    async fn read(&self, length: usize) -> Option<Vec<u8>> {
        let (mut bytes, mut filled) = (vec![0; length], 0);
        while filled < length {
            let read = || Ok(rustix::io::read(&self.control, &mut bytes[filled..])?);
            filled += self.control.async_io(Interest::READABLE, read).await.ok().filter(|read| *read > 0)?;
        }
        Some(bytes)
    }

    /// Runs beside the waits on this keeper, and sees to it that they end.
    pub async fn enforce(&self) -> Infallible {
        let overdue = async {
            self.killed.wait().await;
            tokio::time::sleep(PATIENCE).await;
        };
        tokio::select! {
            _ = self.pidfd.readable() => {}
            () = overdue => self.signal(Signal::KILL),
        }
        // Another process may hold the keeper's end open. What it has written can still be read.
        let _ = rustix::net::shutdown(&self.control, Shutdown::Both);
        std::future::pending().await
    }

    /// Waits for the keeper's exit, and reaps it.
    pub async fn exited(&self) {
        let _ = self.pidfd.readable().await;
        self.reap();
    }

    pub fn wait_blocking(&self) {
        let has_exited = || {
            let patience = Timespec::try_from(PATIENCE).ok();
            let wait = || poll(&mut [PollFd::new(&self.pidfd, PollFlags::IN)], patience.as_ref());
            rustix::io::retry_on_intr(wait).is_ok_and(|ready| ready > 0)
        };
        if !has_exited() {
            self.signal(Signal::KILL);
            has_exited();
        }
        self.reap();
    }

    fn signal(&self, signal: Signal) {
        let _ = pidfd_send_signal(&self.pidfd, signal);
    }

    /// The application may have reaped it first, which does no harm.
    fn reap(&self) {
        let _ = waitid(WaitId::PidFd(self.pidfd.as_fd()), WaitIdOptions::EXITED | WaitIdOptions::NOHANG);
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.kill();
        self.wait_blocking();
    }
}
