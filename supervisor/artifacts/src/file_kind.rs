//! Opens an artifact's file and tells what kind of file it is.
//!
//! The kind is decided by the file's contents, never by its name. A file of the wrong kind gets an error that says
//! what it appears to be.

use crate::limits::MAX_ARTIFACT_SIZE;
use bulkhead_api::{Error, ErrorKind, Result, text};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// How many bytes of a file are read to tell its kind.
const HEAD_SIZE: u64 = 256;

const ELF_MAGIC: &[u8] = b"\x7fELF";
const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// Begins the record that ends a zip archive, which is all that an empty one has.
const ZIP_END_MAGIC: &[u8] = b"PK\x05\x06";
const END_RECORD_SIZE: u64 = 22;

/// The kinds of file that can be an artifact.
#[derive(Clone, Copy, PartialEq)]
pub enum FileKind {
    Elf,
    Script,
    Archive,
}

/// What an artifact is used as. Only a module can be a program or a script.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Module,
    Dependency,
}

/// An open regular file that is small enough to be an artifact.
pub struct ArtifactFile {
    /// The file, still positioned at its start.
    pub file: File,
    /// Its first bytes.
    head: Vec<u8>,
    size: u64,
}

impl ArtifactFile {
    pub fn open(path: &Path) -> Result<Self> {
        let read_error = |error| Error::io(format_args!("read {}", path.display()), &error);

        // This is checked before opening, because opening a named pipe would wait for a writer.
        let metadata = path.metadata().map_err(read_error)?;
        if !metadata.is_file() {
            return Err(ErrorKind::Invalid.error(format!("{} is not a plain file", path.display())));
        }
        if metadata.len() > MAX_ARTIFACT_SIZE {
            let limit = text::size(MAX_ARTIFACT_SIZE);
            let message = format!("{} is over the limit of {limit} for an artifact", path.display());
            return Err(ErrorKind::TooLarge.error(message));
        }

        let file = File::open(path).map_err(read_error)?;
        let mut head = vec![0; metadata.len().min(HEAD_SIZE) as usize];
        file.read_exact_at(&mut head, 0).map_err(read_error)?;
        Ok(Self { file, head, size: metadata.len() })
    }

    /// Whether this is a zip archive, even an empty one.
    pub fn is_archive(&self) -> bool {
        self.head.starts_with(ZIP_MAGIC) || self.head.starts_with(ZIP_END_MAGIC)
    }

    /// Returns the file's kind, or fails if no artifact in this role can be such a file. Errors call the file `name`.
    pub fn kind(&self, name: &str, role: Role) -> Result<FileKind> {
        if self.is_archive() {
            return Ok(FileKind::Archive);
        }
        if role == Role::Module && self.head.starts_with(b"#!") {
            return Ok(FileKind::Script);
        }
        if !self.head.starts_with(ELF_MAGIC) && self.ends_like_archive() {
            return Ok(FileKind::Archive);
        }
        self.check_is_elf(name, "a shared library or an archive")?;
        Ok(FileKind::Elf)
    }

    /// A zip archive is read from its end, so anything may come before it, such as an executable jar's launch script.
    fn ends_like_archive(&self) -> bool {
        let mut tail = vec![0; self.size.min(END_RECORD_SIZE + u64::from(u16::MAX)) as usize];
        let offset = self.size - tail.len() as u64;
        // The record ends with the length of the archive's comment, which is the rest of the file.
        let is_end_record = |rest: &[u8]| match rest.split_at_checked(END_RECORD_SIZE as usize) {
            Some(([.., low, high], comment)) => {
                rest.starts_with(ZIP_END_MAGIC) && usize::from(u16::from_le_bytes([*low, *high])) == comment.len()
            }
            _ => false,
        };
        self.file.read_exact_at(&mut tail, offset).is_ok() && (0..tail.len()).any(|start| is_end_record(&tail[start..]))
    }

    /// Fails unless this begins like an ELF file. The error says that `name` is not `expected`.
    pub fn check_is_elf(&self, name: &str, expected: &str) -> Result<()> {
        if self.head.starts_with(ELF_MAGIC) {
            return Ok(());
        }
        Err(ErrorKind::Invalid.error(format!("{name} is not {expected}: {}", describe_non_elf(&self.head))))
    }
}

/// Says what a file with these first bytes appears to be, and what the user can do about it.
fn describe_non_elf(head: &[u8]) -> &'static str {
    let contains = |needle: &[u8]| head.windows(needle.len()).any(|window| window == needle);
    match head {
        [] => "it is empty",
        [0x1f, 0x8b, ..] => "it is compressed with gzip; unpack it, or pack it as a zip archive",
        [b'M', b'Z', ..] => "it was built for Windows",
        [0xcf | 0xce, 0xfa, 0xed, 0xfe, ..] => "it was built for macOS",
        _ if ELF_MAGIC.starts_with(head) => "it is cut short",
        _ if head.starts_with(b"!<arch>") => "it is a static library; build a shared one (in Rust, a `cdylib`)",
        _ if contains(b"GNU ld script") || contains(b"INPUT(") => {
            "it is a linker script; give the library that it names"
        }
        _ if std::str::from_utf8(head).is_ok() && !head.contains(&0) => {
            "it is text; a script can be a module if it begins with a `#!` line"
        }
        _ => "its contents are of an unknown kind",
    }
}
