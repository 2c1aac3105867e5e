//! Reads text files that people write, such as dependency lists, manifests and settings.
//!
//! Editors and shells save these with various encodings, byte-order marks and line endings. All of that is normalised
//! here, so that parsers see plain lines and errors can point to a line number.

use crate::properties::{self, Property};
use bulkhead_api::{Error, ErrorKind, Result, text};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use serde::de::DeserializeOwned;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const MAX_FILE_SIZE: u64 = 16 << 20;

const BYTE_ORDER_MARK: char = '\u{feff}';
const NO_BREAK_SPACE: char = '\u{a0}';
/// Ctrl-Z, with which DOS ends a text file.
const DOS_END_OF_FILE: char = '\x1a';

/// A decoded text file, with every line ending converted to `\n`.
pub struct TextFile {
    name: String,
    text: String,
    /// The number of the first line that is not UTF-8. If there is one, the file was decoded as Latin-1.
    first_non_utf8_line: Option<usize>,
}

impl TextFile {
    /// Reads a file or a pipe.
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_from(File::open(path), path.display().to_string())
    }

    /// Reads an entry of an archive that is unpacked in `folder`. Returns `None` if there is no such entry.
    pub(crate) fn read_entry(folder: &Path, archive_name: &str, entry: &str) -> Result<Option<Self>> {
        let path = folder.join(entry);
        if !path.is_file() {
            return Ok(None);
        }
        Self::read_from(File::open(&path), format!("{archive_name}!/{entry}")).map(Some)
    }

    /// Takes the result of opening a file, so that a failure to open it is reported like a failure to read it.
    pub(crate) fn read_from(opened: io::Result<impl Read>, name: String) -> Result<Self> {
        let read_error = |error| Error::io(format_args!("read {name}"), &error);
        let source = opened.map_err(read_error)?;
        let mut bytes = Vec::new();
        source.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes).map_err(read_error)?;

        if bytes.len() as u64 > MAX_FILE_SIZE {
            let message = format!("{name} is over the limit of {} for a text file", text::size(MAX_FILE_SIZE));
            return Err(ErrorKind::TooLarge.error(message));
        }
        Self::decode(name, &bytes)
    }

    pub(crate) fn decode(name: String, bytes: &[u8]) -> Result<Self> {
        let mut first_non_utf8_line = None;
        let decoded = if let Some(encoding) = detect_utf16(bytes) {
            encoding.decode_without_bom_handling_and_without_replacement(bytes).map(String::from)
        } else {
            match std::str::from_utf8(bytes) {
                Ok(text) => Some(text.to_owned()),
                Err(error) => {
                    // Latin-1 is the fallback because Java writes properties files in it.
                    first_non_utf8_line = Some(line_number_at(bytes, error.valid_up_to()));
                    Some(bytes.iter().copied().map(char::from).collect())
                }
            }
        };

        let Some(text) = decoded.filter(|text| !text.contains('\0')) else {
            return Err(ErrorKind::Invalid.error(format!("{name} is not a text file in UTF-8 or UTF-16")));
        };
        Ok(Self { name, text: normalize(&text), first_non_utf8_line })
    }

    /// The file's name, as messages show it.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// Each line with its number, counted from 1.
    pub(crate) fn lines(&self) -> impl Iterator<Item = (usize, &str)> + Clone {
        (1..).zip(self.text.lines())
    }

    /// The number of the line that contains this byte offset of the decoded text.
    pub fn line_at(&self, offset: usize) -> usize {
        line_number_at(self.text.as_bytes(), offset)
    }

    /// Creates an `invalid` error whose message begins with the file's name and this line number.
    pub fn error_at(&self, line: usize, problem: impl Display) -> Error {
        ErrorKind::Invalid.error(format!("{}:{line}: {problem}", self.name))
    }

    /// Returns the text, or fails if the file was neither UTF-8 nor UTF-16, so that its encoding had to be guessed.
    pub fn certain_text(&self) -> Result<&str> {
        match self.first_non_utf8_line {
            Some(line) => Err(self.error_at(line, "this is not UTF-8; save the file in that encoding")),
            None => Ok(&self.text),
        }
    }

    /// Parses the file as TOML. An error does not quote the line, which may hold a secret.
    pub fn toml<T: DeserializeOwned>(&self) -> Result<T> {
        toml::from_str(self.certain_text()?).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            self.error_at(self.line_at(offset), without_quoted_string(error.message()))
        })
    }

    /// Parses the file as Java properties, and returns the line number, key and value of each.
    pub fn properties(&self) -> Result<Vec<Property>> {
        let text = self.text.replace(NO_BREAK_SPACE, " ");
        let properties = properties::parse(&text).map_err(|line| self.error_at(line, "it has a wrong `\\u` escape"))?;
        Ok(properties.into_iter().map(|(line, key, value)| (line, key, value.trim().to_owned())).collect())
    }
}

/// Recognises UTF-16 by its byte-order mark, or by the zero byte of an initial ASCII character.
fn detect_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [0xff, 0xfe, ..] | [1..0x80, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..0x80, ..] => Some(UTF_16BE),
        _ => None,
    }
}

fn normalize(text: &str) -> String {
    // Files that were concatenated have byte-order marks in the middle too.
    let unmarked = text.trim_end_matches(DOS_END_OF_FILE).replace(BYTE_ORDER_MARK, "");
    unmarked.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

fn line_number_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes.iter().take(offset).filter(|byte| **byte == b'\n').count()
}

/// Rewords serde's message about an unexpected string, which quotes that string.
fn without_quoted_string(message: &str) -> String {
    let details = message.strip_prefix("invalid type: string ");
    match details.and_then(|details| details.rsplit_once(", expected ")) {
        Some((_quoted, expected)) => format!("a string stands where {expected} must"),
        None => message.to_owned(),
    }
}
