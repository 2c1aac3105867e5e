//! Parses the options that `csv://read` and `csv://write` have in common.

use bulkhead_sdk::{Error, Result};
use encoding_rs::Encoding;

/// The default of the option `header`. Serde takes a default only as the name of a function.
pub fn default_header() -> bool {
    true
}

pub fn parse_separator(option: &str) -> Result<u8> {
    match option.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err(Error::invalid("`separator` must be one ASCII character, or `tab`")),
    }
}

pub fn parse_encoding(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Error::invalid(format!("{label:?} is no `encoding`; give one such as utf-8, windows-1251 or shift_jis"))
    })
}
