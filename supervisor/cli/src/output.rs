//! Writes results and errors, as text for people or as JSON for programs.
//!
//! Nothing here uses `println!`, which panics when a pipe is closed. Text for people is escaped, because much of it
//! comes from plugins and could otherwise control the terminal.

use bulkhead_api::Error;
use serde::Serialize;
use std::io::{self, Write};

/// Why a command ended early.
pub enum CommandError {
    Failed(Error),
    /// The reader closed standard output, as `head` does when it has enough. This is not a failure.
    StdoutClosed,
}

pub type CommandResult = Result<(), CommandError>;

impl From<Error> for CommandError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// The output format that the user chose.
#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints a value as one line of JSON, or else as the text that `view` returns.
    pub fn show<T: Serialize + ?Sized>(self, value: &T, view: impl FnOnce(&T) -> String) -> CommandResult {
        if self.json {
            return write_json(value);
        }
        let text = escape_for_terminal(&view(value));
        write_stdout(&[text.as_bytes(), b"\n"])
    }

    /// Prints an error to standard error.
    pub fn show_error(self, error: &Error) {
        let text = if self.json {
            serde_json::json!({ "error": error }).to_string()
        } else {
            format!("error: {}", escape_for_terminal(error.message()))
        };
        write_stderr_line(&text);
    }
}

/// Writes a value to standard output as one line of JSON.
pub fn write_json<T: Serialize + ?Sized>(value: &T) -> CommandResult {
    let json = serde_json::to_string(value).map_err(|error| Error::io("write JSON", &error.into()))?;
    write_stdout(&[json.as_bytes(), b"\n"])
}

/// Writes bytes to standard output without escaping them, and flushes it.
pub fn write_stdout(parts: &[&[u8]]) -> CommandResult {
    match write_and_flush(&mut io::stdout().lock(), parts) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(CommandError::StdoutClosed),
        Err(error) => Err(Error::io("write to standard output", &error).into()),
    }
}

fn write_and_flush(writer: &mut impl Write, parts: &[&[u8]]) -> io::Result<()> {
    for part in parts {
        writer.write_all(part)?;
    }
    writer.flush()
}

/// Writes a line to standard error. A failure is ignored, because there is nowhere left to report it.
pub fn write_stderr_line(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Escapes the characters that could move a terminal's cursor, change its state or reorder what it shows.
pub fn escape_for_terminal(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\n' | '\t' => escaped.push(c),
            // Unicode's bidirectional embeddings, overrides and isolates.
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => escaped.extend(c.escape_unicode()),
            _ if c.is_control() => escaped.extend(c.escape_default()),
            _ => escaped.push(c),
        }
    }
    escaped
}
