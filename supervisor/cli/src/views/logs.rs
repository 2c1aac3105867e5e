//! Views of log lines and events. They arrive as streams, so they use fixed widths instead of a table.

use bulkhead_api::{Event, LogLine, text};

/// Further lines of a message are indented, so that a plugin cannot forge a log line.
pub fn line(line: &LogLine) -> String {
    let time = text::time(line.time);
    let level = line.level.as_str().to_uppercase();
    let writer = line.pid.map_or_else(|| "bulkhead".to_owned(), |pid| pid.to_string());
    let message = line.message.replace('\n', "\n    ");
    format!("{time} {level:5} [{writer}] {message}")
}

pub fn event(event: &Event) -> String {
    format!("{} {:11} {}: {}", text::time(event.time), event.kind, event.container, event.message)
}
