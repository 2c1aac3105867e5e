//! Cuts a process's output into log lines.

use bulkhead_api::Level;
use bulkhead_protocol::keeper::{LOG_EVENT_MARK, LogEvent, MAX_LOG_LINE};

/// JSON writes a control character as six bytes.
const MAX_RECORD: usize = 6 * MAX_LOG_LINE + 64;

/// Holds what has come since the last whole line.
#[derive(Default)]
pub struct Lines {
    partial: Vec<u8>,
    /// The last line was given out before its end, which is then no empty line of its own.
    was_cut: bool,
}

impl Lines {
    pub fn push(&mut self, bytes: &[u8], mut emit: impl FnMut(Level, String)) {
        self.partial.extend_from_slice(bytes);
        let mut rest = &self.partial[..];
        while let Some((line, after)) = split(rest) {
            let is_whole = line.ends_with(b"\n");
            if !(self.was_cut && matches!(line, b"\n" | b"\r\n")) {
                let (level, message) = read(line);
                emit(level, message);
            }
            // Text that a record interrupted has its line end after that record.
            self.was_cut = !is_whole || (self.was_cut && line[0] == LOG_EVENT_MARK);
            rest = after;
        }
        self.partial = rest.to_vec();
    }

    /// Gives out text that has no line end yet. Half a record waits, unless nothing more can come.
    pub fn flush(&mut self, is_last: bool, mut emit: impl FnMut(Level, String)) {
        if self.partial.first().is_some_and(|first| is_last || *first != LOG_EVENT_MARK) {
            let (level, message) = read(&std::mem::take(&mut self.partial));
            emit(level, message);
            self.was_cut = true;
        }
    }
}

/// The first line and the rest, if that line is complete.
fn split(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let limit = if *bytes.first()? == LOG_EVENT_MARK { MAX_RECORD } else { MAX_LOG_LINE };
    let end = bytes.iter().take(limit + 1).enumerate().find_map(|(at, byte)| match *byte {
        b'\n' => Some(at + 1),
        LOG_EVENT_MARK if at > 0 => Some(at),
        _ => None,
    });
    // A long line is cut between characters, where it has any.
    let between = || (limit - 3..=limit).rev().find(|at| bytes[*at] & 0xc0 != 0x80).unwrap_or(limit);
    Some(bytes.split_at(end.or_else(|| (bytes.len() > limit).then(between))?))
}

fn read(line: &[u8]) -> (Level, String) {
    let line = line.strip_suffix(b"\n").map_or(line, |line| line.strip_suffix(b"\r").unwrap_or(line));
    match line.strip_prefix(&[LOG_EVENT_MARK]).and_then(|json| serde_json::from_slice(json).ok()) {
        Some(LogEvent { level, message }) => (level, message.into_owned()),
        None => (Level::Info, String::from_utf8_lossy(line).into_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines_of(output: &[u8], chunk: usize) -> Vec<(Level, String)> {
        let (mut lines, mut found) = (Lines::default(), Vec::new());
        output.chunks(chunk).for_each(|chunk| lines.push(chunk, |level, text| found.push((level, text))));
        lines.flush(true, |level, text| found.push((level, text)));
        found
    }

    #[test]
    fn text_and_records_come_apart_however_they_arrive() {
        let output = b"one\r\n\nhalf\x1e{\"level\":\"warn\",\"message\":\"a\\nb\"}\n\n\x1enot json\nlast";
        let expected = [(Level::Info, "one"), (Level::Info, ""), (Level::Info, "half"), (Level::Warn, "a\nb")];
        let expected = expected.into_iter().chain([(Level::Info, "\x1enot json"), (Level::Info, "last")]);
        let expected: Vec<_> = expected.map(|(level, text)| (level, text.to_owned())).collect();
        for chunk in 1..output.len() {
            assert_eq!(lines_of(output, chunk), expected, "in chunks of {chunk}");
        }
    }

    #[test]
    fn a_long_line_is_cut_between_characters_and_loses_nothing() {
        let output = "€".repeat(MAX_LOG_LINE);
        let lines = lines_of(output.as_bytes(), 5000);
        assert!(lines.iter().all(|(_, text)| text.len() <= MAX_LOG_LINE));
        assert_eq!(lines.into_iter().map(|(_, text)| text).collect::<String>(), output);
    }
}
