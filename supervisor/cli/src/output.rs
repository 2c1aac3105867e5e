//! Standard output and standard error, for people or for programs.

use bulkhead_api::Error;
use serde::Serialize;
use std::io::{self, Write};

/// Why a command ends early.
pub enum Stop {
    Failed(Error),
    /// Standard output was closed, as `head` does when it has enough.
    ReaderLeft,
}

pub type Done = Result<(), Stop>;

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints a value as one line of JSON, or else as `view` shows it.
    pub fn show<T: Serialize + ?Sized>(self, value: &T, view: impl FnOnce(&T) -> String) -> Done {
        let text = match self.json {
            true => serde_json::to_string(value).map_err(|error| Error::io("write JSON", &error.into()))?,
            false => harmless(&view(value)),
        };
        write(&[text.as_bytes(), b"\n"])
    }

    pub fn error(self, error: &Error) {
        let text = match self.json {
            true => serde_json::json!({ "error": error }).to_string(),
            false => format!("error: {}", harmless(error.message())),
        };
        remark(&text);
    }
}

/// Writes to standard output as it is.
pub fn write(parts: &[&[u8]]) -> Done {
    let mut out = io::stdout().lock();
    match parts.iter().try_for_each(|part| out.write_all(part)).and_then(|()| out.flush()) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Stop::ReaderLeft),
        Err(error) => Err(Error::io("write to standard output", &error).into()),
    }
}

/// Writes a line to standard error. If that fails there is nowhere to say so.
pub fn remark(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Text that cannot move a terminal's cursor, change its state or reorder what it shows.
pub fn harmless(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\n' | '\t' => shown.push(c),
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => shown.extend(c.escape_unicode()),
            _ if c.is_control() => shown.extend(c.escape_default()),
            _ => shown.push(c),
        }
    }
    shown
}
