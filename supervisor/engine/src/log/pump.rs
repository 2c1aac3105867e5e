//! Copies one process's output from its pipe into the log.
//!
//! A task does that as output arrives. A reader of the log can also make it catch up at once, so that
//! whoever reads the log after a call finds that call's lines.

use super::Log;
use super::lines::LineSplitter;
use bulkhead_api::{LogLine, text};
use bulkhead_threads::restart_after_panic;
use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use tokio::net::unix::pipe::Receiver;
use tokio::sync::Mutex;

/// What is kept of the output to explain a process's exit.
const LAST_LINES: usize = 200;
const LAST_LINE_LENGTH: usize = 1000;

const CHUNK: usize = 64 << 10;

pub struct Pump {
    source: Arc<Source>,
    task: tokio::task::AbortHandle,
}

/// One process's output, shared by the pump's task and the log's readers.
pub(super) struct Source {
    pipe: Receiver,
    pid: Option<u32>,
    log: Arc<Log>,
    /// Held from a read until its lines are written, which keeps them in order.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    splitter: LineSplitter,
    last_lines: VecDeque<String>,
}

impl Pump {
    pub fn start(pipe: Receiver, pid: Option<u32>, log: &Arc<Log>) -> Self {
        let source = Arc::new(Source { pipe, pid, log: log.clone(), state: Mutex::default() });
        let mut pumps = log.pumps.lock();
        pumps.retain(|pump| pump.strong_count() > 0);
        pumps.push(Arc::downgrade(&source));
        let task = {
            let source = source.clone();
            tokio::spawn(restart_after_panic(move || source.clone().run())).abort_handle()
        };
        Self { source, task }
    }

    /// Writes what a process that has ended left in the pipe, and returns its last lines.
    pub async fn finish(self) -> Vec<String> {
        self.source.catch_up(true).await;
        std::mem::take(&mut self.source.state.lock().await.last_lines).into()
    }
}

impl Drop for Pump {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Source {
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

    /// Copies all that the process has written so far, and no more: it may never stop writing.
    pub(super) async fn catch_up(&self, is_last: bool) {
        let mut state = self.state.lock().await;
        // nix offers this ioctl only as an unsafe function.
        let mut waiting = rustix::io::ioctl_fionread(&self.pipe).unwrap_or(0) as usize;
        while waiting > 0 {
            let Some(bytes) = self.read().ok().filter(|bytes| !bytes.is_empty()) else { break };
            self.transfer(&mut state, &bytes).await;
            waiting = waiting.saturating_sub(bytes.len());
        }
        let mut lines = Vec::new();
        state.splitter.flush(is_last, |level, message| lines.push(LogLine::new(level, self.pid, message)));
        self.write(&mut state, lines).await;
    }

    /// Asks the kernel, whether or not Tokio has seen the pipe become readable.
    fn read(&self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(CHUNK);
        // nix cannot read into a buffer that has not been zeroed.
        rustix::io::read(&self.pipe, rustix::buffer::spare_capacity(&mut bytes))?;
        Ok(bytes)
    }

    async fn transfer(&self, state: &mut State, bytes: &[u8]) {
        let mut lines = Vec::new();
        state.splitter.push(bytes, |level, message| lines.push(LogLine::new(level, self.pid, message)));
        self.write(state, lines).await;
    }

    async fn write(&self, state: &mut State, lines: Vec<LogLine>) {
        if lines.is_empty() {
            return;
        }
        let newest = &lines[lines.len().saturating_sub(LAST_LINES)..];
        state.last_lines.extend(newest.iter().map(|line| text::cut(&line.message, LAST_LINE_LENGTH)));
        state.last_lines.drain(..state.last_lines.len().saturating_sub(LAST_LINES));
        self.log.append(lines).await;
    }
}
