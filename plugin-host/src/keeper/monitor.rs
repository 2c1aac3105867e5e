//! The keeper's main loop: it waits for a reason to end the worker, cleans up, and reports.
//!
//! Every event has a descriptor, so one `poll` waits for them all and no signal handler is needed.

use super::control::Control;
use super::descendants;
use super::memory::{MemoryCheck, MemoryLimit};
use crate::executable::Socket;
use crate::ledger::Ledger;
use crate::sandbox::SocketBroker;
use bulkhead_protocol::keeper::{Ended, report};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, kill, killpg};
use nix::sys::signalfd::SignalFd;
use nix::unistd::Pid;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

pub struct Monitor {
    pub worker: Pid,
    pub ledger: &'static Ledger,
    /// Readable when a child has changed state, or a timer of the memory limit has expired.
    pub child_signals: SignalFd,
    /// A pidfd, which is readable when the supervisor has died.
    pub supervisor: Option<OwnedFd>,
    /// Where the worker listens, if it is an executable.
    pub socket: Option<Socket>,
    /// In bytes.
    pub memory_limit: Option<u64>,
}

enum EndReason {
    WorkerDied,
    /// It has died, or has closed the control socket.
    SupervisorLeft,
    OverMemory {
        resident_bytes: u64,
    },
    PollFailed,
}

/// What one `poll` found, apart from signals.
struct Events {
    has_supervisor_left: bool,
    has_broker_request: bool,
}

impl Monitor {
    /// Returns when the worker and its descendants are dead, and that has been reported.
    pub fn run(self, mut control: Control) {
        control.report(report::Kind::Started(self.worker.as_raw() as u32));
        let over_memory = match self.wait_for_end(&mut control) {
            EndReason::OverMemory { resident_bytes } => Some(resident_bytes),
            EndReason::WorkerDied | EndReason::SupervisorLeft | EndReason::PollFailed => None,
        };
        // The worker is not reaped yet, so its pid cannot have gone to another process.
        let _ = kill(self.worker, Signal::SIGKILL);
        let _ = killpg(self.worker, Signal::SIGKILL);
        let how = descendants::reap(self.worker);
        // Before the report, so that the next worker finds no old process holding a port or a lock.
        descendants::kill_all(&self.child_signals);
        let is_executable = self.socket.is_some();
        control.report(report::Kind::Ended(Ended {
            how,
            // An executable does not write to the ledger.
            ledger: if is_executable { Vec::new() } else { self.ledger.begun_calls() },
            over_memory,
            frames: self.ledger.crash_frames(),
            cpu_micros: descendants::reaped_cpu_micros(),
            unfinished_action: self.ledger.unfinished_action(),
        }));
    }

    fn wait_for_end(&self, control: &mut Control) -> EndReason {
        let mut memory_limit = self.memory_limit.map(|bytes| MemoryLimit::new(bytes, self.worker));
        loop {
            let timeout = match memory_limit.as_mut().map(MemoryLimit::check) {
                Some(MemoryCheck::Exceeded { resident_bytes }) => return EndReason::OverMemory { resident_bytes },
                // Rounded up, so that the wait does not end just before the check is due.
                Some(MemoryCheck::Within { next_check }) => PollTimeout::from(next_check.as_millis() as u16 + 1),
                None => PollTimeout::NONE,
            };
            let events = match self.poll_events(control, timeout) {
                Ok(Some(events)) => events,
                Ok(None) | Err(Errno::EINTR) => continue,
                Err(_) => return EndReason::PollFailed,
            };
            if events.has_broker_request
                && let Some(broker) = self.broker()
            {
                broker.answer_request();
            }
            self.read_child_signals(control);
            if self.has_worker_died() {
                return EndReason::WorkerDied;
            }
            if events.has_supervisor_left {
                return EndReason::SupervisorLeft;
            }
        }
    }

    /// Returns `None` if the time-out passed.
    fn poll_events(&self, control: &Control, timeout: PollTimeout) -> nix::Result<Option<Events>> {
        let mut sources = PollSet::default();
        let broker = self.broker().map(|broker| sources.add(broker.as_fd()));
        sources.add(self.child_signals.as_fd());
        // The supervisor sends nothing after the launch, so this is readable only once it is closed.
        let control = sources.add(control.as_fd());
        let supervisor = self.supervisor.as_ref().map(|pidfd| sources.add(pidfd.as_fd()));
        if poll(&mut sources.0, timeout)? == 0 {
            return Ok(None);
        }
        let is_ready = |index| sources.is_ready(index);
        Ok(Some(Events {
            has_supervisor_left: is_ready(control) || supervisor.is_some_and(is_ready),
            has_broker_request: broker.is_some_and(is_ready),
        }))
    }

    fn broker(&self) -> Option<&SocketBroker> {
        self.socket.as_ref()?.broker.as_ref()
    }

    /// Empties the signal descriptor, and reports if a signal has stopped the worker.
    fn read_child_signals(&self, control: &mut Control) {
        while let Ok(Some(signal)) = self.child_signals.read_signal() {
            if signal.ssi_code == libc::CLD_STOPPED && signal.ssi_pid == self.worker.as_raw() as u32 {
                control.report(report::Kind::Paused(signal.ssi_status));
            }
        }
    }

    /// Also reaps orphans that have died, but not the worker.
    fn has_worker_died(&self) -> bool {
        while let Some(child) = descendants::peek_dead_child() {
            if child == self.worker {
                return true;
            }
            descendants::reap(child);
        }
        false
    }
}

/// Descriptors to poll for input.
#[derive(Default)]
struct PollSet<'fd>(Vec<PollFd<'fd>>);

impl<'fd> PollSet<'fd> {
    /// Returns the descriptor's index.
    fn add(&mut self, descriptor: BorrowedFd<'fd>) -> usize {
        self.0.push(PollFd::new(descriptor, PollFlags::POLLIN));
        self.0.len() - 1
    }

    /// Any event counts, including a hang-up and one that nix does not know.
    fn is_ready(&self, index: usize) -> bool {
        self.0[index].any().unwrap_or(true)
    }
}
