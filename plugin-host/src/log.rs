//! Log events, written to the pipe that also takes whatever the plugin prints.
//!
//! One pipe keeps the two in order, and an event is out of the process before the next instruction
//! can crash it.

use bulkhead_api::Level;
use bulkhead_protocol::keeper::{LogRecord, MAX_LOG_LINE, RECORD_MARK};
use std::io::Write;

pub fn write(level: Level, mut message: &str) {
    let mut pipe = std::io::stderr().lock();
    loop {
        let (part, rest) = message.split_at(message.floor_char_boundary(MAX_LOG_LINE));
        let mut line = vec![RECORD_MARK];
        // Neither a string nor a vector can make this fail.
        let _ = serde_json::to_writer(&mut line, &LogRecord { level, message: part.into() });
        line.push(b'\n');
        // A log that cannot be written is no reason to fail the plugin.
        if pipe.write_all(&line).is_err() || rest.is_empty() {
            return;
        }
        message = rest;
    }
}
