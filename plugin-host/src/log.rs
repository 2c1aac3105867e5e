//! Writes log events to the same pipe that takes whatever the plugin prints.
//!
//! Using one pipe keeps the two in order. Nothing is buffered, so an event has left the process
//! before the plugin's next instruction can crash it.

use bulkhead_api::Level;
use bulkhead_protocol::keeper::{LOG_EVENT_MARK, LogEvent, MAX_LOG_LINE};
use parking_lot::Mutex;
use std::io::{PipeWriter, Write};
use std::sync::Arc;

/// Where a plugin's log events go.
#[derive(Clone)]
pub enum Output {
    StandardError,
    /// For a plugin that shares its process. `None` once it is closed.
    Pipe(Arc<Mutex<Option<PipeWriter>>>),
}

impl Output {
    pub fn to_pipe(pipe: PipeWriter) -> Self {
        Self::Pipe(Arc::new(Mutex::new(Some(pipe))))
    }

    pub fn close(&self) {
        if let Self::Pipe(pipe) = self {
            pipe.lock().take();
        }
    }

    pub fn write(&self, level: Level, message: &str) {
        match self {
            Self::StandardError => write_event(&mut std::io::stderr().lock(), level, message),
            Self::Pipe(pipe) => {
                if let Some(pipe) = pipe.lock().as_mut() {
                    write_event(pipe, level, message);
                }
            }
        }
    }
}

/// A long message is split over several lines.
fn write_event(pipe: &mut impl Write, level: Level, mut message: &str) {
    loop {
        let (part, rest) = message.split_at(message.floor_char_boundary(MAX_LOG_LINE));
        let mut line = vec![LOG_EVENT_MARK];
        // Serializing a string into a vector cannot fail.
        let _ = serde_json::to_writer(&mut line, &LogEvent { level, message: part.into() });
        line.push(b'\n');
        // A log that cannot be written is no reason to fail the plugin.
        if pipe.write_all(&line).is_err() || rest.is_empty() {
            return;
        }
        message = rest;
    }
}
