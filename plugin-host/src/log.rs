//! Log events, written to the pipe that also takes whatever the plugin prints.
//!
//! One pipe keeps the two in order, and an event is out of the process before the next instruction
//! can crash it.

use bulkhead_api::Level;
use bulkhead_protocol::keeper::{LOG_EVENT_MARK, LogEvent, MAX_LOG_LINE};
use parking_lot::Mutex;
use std::io::{PipeWriter, Write};
use std::sync::Arc;

#[derive(Clone)]
pub enum Output {
    StandardError,
    /// For a plugin that shares its process. None once it is closed.
    Pipe(Arc<Mutex<Option<PipeWriter>>>),
}

impl Output {
    pub fn to(pipe: PipeWriter) -> Self {
        Self::Pipe(Arc::new(Mutex::new(Some(pipe))))
    }

    pub fn close(&self) {
        if let Self::Pipe(pipe) = self {
            pipe.lock().take();
        }
    }

    pub fn write(&self, level: Level, message: &str) {
        match self {
            Self::StandardError => write(&mut std::io::stderr().lock(), level, message),
            Self::Pipe(pipe) => pipe.lock().iter_mut().for_each(|pipe| write(pipe, level, message)),
        }
    }
}

fn write(pipe: &mut impl Write, level: Level, mut message: &str) {
    loop {
        let (part, rest) = message.split_at(message.floor_char_boundary(MAX_LOG_LINE));
        let mut line = vec![LOG_EVENT_MARK];
        // Neither a string nor a vector can make this fail.
        let _ = serde_json::to_writer(&mut line, &LogEvent { level, message: part.into() });
        line.push(b'\n');
        // A log that cannot be written is no reason to fail the plugin.
        if pipe.write_all(&line).is_err() || rest.is_empty() {
            return;
        }
        message = rest;
    }
}
