//! Turns I/O errors into the plugin's errors.
//!
//! The modules that parse and write files return `io::Error` and need not know the file's path. The
//! components add the path, and choose the error kind that the caller sees.

use bulkhead_sdk::Error;
use std::io;

/// An error about the file itself, rather than about access to it. The caller sees `invalid`.
pub fn invalid_data(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message.into())
}

/// Reports that the operation `verb`, which is `read` or `write`, failed on the file at `path`.
pub fn file_error(verb: &str, path: &str, error: &io::Error) -> Error {
    let message = format!("cannot {verb} {path}: {error}");
    match error.kind() {
        io::ErrorKind::NotFound => Error::not_found(message),
        io::ErrorKind::InvalidData => Error::invalid(message),
        _ => Error::new(message),
    }
}
