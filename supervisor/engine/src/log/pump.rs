//! Moves one process's output from its pipe into the log.

use super::Log;
use super::lines::Lines;
use bulkhead_api::{LogLine, text};
use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use tokio::net::unix::pipe::Receiver;
use tokio::sync::Mutex;

/// What is kept of the output for the account of a process's end.
const LAST_LINES: usize = 200;
const LAST_LINE_LENGTH: usize = 1000;

const CHUNK: usize = 64 << 10;

pub struct Pump {
    shared: Arc<Shared>,
    task: tokio::task::AbortHandle,
}

pub(super) struct Shared {
    pipe: Receiver,
    pid: Option<u32>,
    log: Arc<Log>,
    /// Held from a read until its lines are written, which keeps them in order.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    lines: Lines,
    last: VecDeque<String>,
}

impl Pump {
    pub fn start(pipe: Receiver, pid: Option<u32>, log: &Arc<Log>) -> Self {
        let shared = Arc::new(Shared { pipe, pid, log: log.clone(), state: Mutex::default() });
        let mut pumps = log.pumps.lock();
        pumps.retain(|pump| pump.strong_count() > 0);
        pumps.push(Arc::downgrade(&shared));
        Self { task: tokio::spawn(shared.clone().run()).abort_handle(), shared }
    }

    /// Writes what a process that has ended left in the pipe, and returns its last lines.
    pub async fn finish(self) -> Vec<String> {
        self.shared.catch_up(true).await;
        std::mem::take(&mut self.shared.state.lock().await.last).into()
    }
}

impl Drop for Pump {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Shared {
    /// While the log is slow the pipe fills and the plugin waits, so memory is bounded.
    async fn run(self: Arc<Self>) {
        while self.pipe.readable().await.is_ok() {
            let mut state = self.state.lock().await;
            match self.pipe.try_io(|| self.read()) {
                Ok(bytes) if !bytes.is_empty() => self.transfer(&mut state, &bytes).await,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                _ => return,
            }
        }
    }

    /// Writes all that the process has written so far, so that a reader who comes after a call
    /// finds that call's lines.
    pub(super) async fn catch_up(&self, is_last: bool) {
        let mut state = self.state.lock().await;
        let mut waiting = rustix::io::ioctl_fionread(&self.pipe).unwrap_or(0) as usize;
        while waiting > 0 {
            let Some(bytes) = self.read().ok().filter(|bytes| !bytes.is_empty()) else { break };
            self.transfer(&mut state, &bytes).await;
            waiting = waiting.saturating_sub(bytes.len());
        }
        let mut lines = Vec::new();
        state.lines.flush(is_last, |level, message| lines.push(LogLine::new(level, self.pid, message)));
        self.write(&mut state, lines).await;
    }

    /// Asks the kernel, whether or not the runtime has seen the pipe become readable.
    fn read(&self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(CHUNK);
        rustix::io::read(&self.pipe, rustix::buffer::spare_capacity(&mut bytes))?;
        Ok(bytes)
    }

    async fn transfer(&self, state: &mut State, bytes: &[u8]) {
        let mut lines = Vec::new();
        state.lines.push(bytes, |level, message| lines.push(LogLine::new(level, self.pid, message)));
        self.write(state, lines).await;
    }

    async fn write(&self, state: &mut State, lines: Vec<LogLine>) {
        if lines.is_empty() {
            return;
        }
        let newest = &lines[lines.len().saturating_sub(LAST_LINES)..];
        state.last.extend(newest.iter().map(|line| text::cut(&line.message, LAST_LINE_LENGTH)));
        state.last.drain(..state.last.len().saturating_sub(LAST_LINES));
        self.log.append(lines).await;
    }
}
