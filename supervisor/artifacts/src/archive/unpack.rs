//! Unpacks an archive into a folder.
//!
//! An archive is not trusted. Every entry is checked before the first is written, and none can be a link, lead out of
//! the folder, or be larger than it states.

use super::limits::{check_compression_ratio, check_entry_name, check_totals};
use crate::disk::create_parent_folders;
use crate::file_kind::ArtifactFile;
use crate::text_file::TextFile;
use bulkhead_api::{Error, ErrorKind, Result, entries, text};
use std::collections::HashSet;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use zip::ZipArchive;

// Parts of a Unix file mode.
const FILE_TYPE_MASK: u32 = 0o170000;
const SYMLINK_TYPE: u32 = 0o120000;
const OWNER_READ_BIT: u32 = 0o400;
const OWNER_EXECUTE_BIT: u32 = 0o100;

// An entry's header in the central directory.
const CENTRAL_HEADER_MAGIC: &[u8] = b"PK\x01\x02";
const CENTRAL_HEADER_SIZE: usize = 46;
/// The offsets of the lengths of the name, the extra field and the comment, which follow the header.
const LENGTH_FIELDS: [usize; 3] = [28, 30, 32];

type Reader = ZipArchive<BufReader<File>>;

/// A file in the archive that has passed the checks.
struct CheckedEntry {
    index: usize,
    /// Its path, relative to the folder that the archive is unpacked in.
    path: PathBuf,
    /// The size that the archive states.
    size: u64,
    mode: u32,
}

/// Writes an archive's files into `folder`, read-only.
pub fn unpack(file: File, archive_name: &str, folder: &Path) -> Result<()> {
    let read_error = |error| Error::io(format_args!("read {archive_name}"), &error);
    let metadata = file.metadata().map_err(read_error)?;
    let mut archive = open_zip(file.try_clone().map_err(read_error)?, archive_name)?;
    if archive.has_duplicate_names()
        && let Some(name) = find_repeated_file(&file, archive.central_directory_start(), archive_name)?
    {
        let name = text::brief(&name);
        let message = format!("{archive_name} has two entries of one name, {name:?}; build it again with one");
        return Err(ErrorKind::Invalid.error(message));
    }

    for entry in check_entries(&archive, archive_name, metadata.len())? {
        extract(&mut archive, archive_name, &entry, folder)?;
    }
    Ok(())
}

/// Reads one text file from an archive, without unpacking the rest.
pub fn read_text(path: &Path, entry: &str) -> Result<TextFile> {
    let archive_name = path.display().to_string();
    let mut archive = open_zip(ArtifactFile::open(path)?.file, &archive_name)?;
    let Some(index) = archive.index_for_name(entry) else {
        return Err(ErrorKind::Invalid.error(format!("{archive_name} has no entry {entry}")));
    };
    let opened = archive.by_index(index).map_err(io::Error::other);
    TextFile::read_from(opened, format!("{archive_name}!/{entry}"))
}

fn open_zip(file: File, archive_name: &str) -> Result<Reader> {
    ZipArchive::new(BufReader::new(file)).map_err(|error| damaged_error(archive_name, error))
}

/// A folder may be listed twice, as tools that merge jars do. The `zip` crate keeps only the last entry of a name, so
/// this reads the names in the central directory, which begins at `offset`.
fn find_repeated_file(file: &File, mut offset: u64, archive_name: &str) -> Result<Option<String>> {
    let damaged = |error| damaged_error(archive_name, error);
    let mut files = HashSet::new();
    for count in 1.. {
        let mut header = [0; CENTRAL_HEADER_SIZE];
        if file.read_exact_at(&mut header, offset).is_err() || !header.starts_with(CENTRAL_HEADER_MAGIC) {
            break;
        }
        check_totals(archive_name, count, 0)?;
        let length_at = |field: usize| usize::from(u16::from_le_bytes([header[field], header[field + 1]]));
        let [name_length, extra_length, comment_length] = LENGTH_FIELDS.map(length_at);
        let mut name = vec![0; name_length];
        file.read_exact_at(&mut name, offset + CENTRAL_HEADER_SIZE as u64).map_err(damaged)?;
        offset += (CENTRAL_HEADER_SIZE + name_length + extra_length + comment_length) as u64;

        let is_folder = matches!(name.last(), Some(b'/' | b'\\'));
        if !is_folder && let Some(repeated) = files.replace(name) {
            return Ok(Some(String::from_utf8_lossy(&repeated).into_owned()));
        }
    }
    Ok(None)
}

/// Checks every entry and the totals, and returns the entries that are files.
fn check_entries(archive: &Reader, archive_name: &str, packed_size: u64) -> Result<Vec<CheckedEntry>> {
    check_totals(archive_name, archive.len(), 0)?;

    let mut files = Vec::new();
    for index in 0..archive.len() {
        files.extend(check_entry(archive, archive_name, index)?);
    }

    let unpacked_size = files.iter().map(|file| file.size).fold(0, u64::saturating_add);
    check_totals(archive_name, files.len(), unpacked_size)?;
    check_compression_ratio(archive_name, packed_size, unpacked_size)?;
    Ok(files)
}

/// Returns `None` for a folder, since folders are created when a file needs them.
fn check_entry(archive: &Reader, archive_name: &str, index: usize) -> Result<Option<CheckedEntry>> {
    let entry = archive.by_index_data(index).map_err(|error| damaged_error(archive_name, error))?;
    // Some Windows tools write a backslash as the separator.
    let name = entry.name().map_err(|error| damaged_error(archive_name, error))?.replace('\\', "/");
    check_entry_name(archive_name, &name)?;
    if name == "/" {
        return Ok(None);
    }

    let invalid = |problem| {
        ErrorKind::Invalid.error(format!("{archive_name} has the entry {:?}, which {problem}", text::brief(&name)))
    };
    let path = entries::inner_path(&name).ok_or_else(|| invalid("leads out of the archive"))?;
    let stated_mode = entry.unix_mode().unwrap_or(0);
    if stated_mode & FILE_TYPE_MASK == SYMLINK_TYPE {
        return Err(invalid("is a link; pack the file itself"));
    }
    if entry.encrypted() {
        return Err(invalid("is encrypted; pack it without a password"));
    }
    if name.ends_with('/') {
        return Ok(None);
    }

    let mode = OWNER_READ_BIT | (stated_mode & OWNER_EXECUTE_BIT);
    Ok(Some(CheckedEntry { index, path, size: entry.size(), mode }))
}

fn extract(archive: &mut Reader, archive_name: &str, entry: &CheckedEntry, folder: &Path) -> Result<()> {
    let name = entry.path.display();
    let contents =
        archive.by_index(entry.index).map_err(|error| damaged_error(archive_name, format_args!("{name}: {error}")))?;

    // One byte more than the stated size is enough to tell that the size is wrong.
    match write_new_file(&folder.join(&entry.path), entry.mode, contents.take(entry.size + 1)) {
        Ok(written) if written == entry.size => Ok(()),
        Ok(_) => Err(damaged_error(archive_name, format_args!("{name} does not have the size that it states"))),
        // An error that is not the operating system's comes from the decompressor.
        Err(error) if error.raw_os_error().is_none() => {
            Err(damaged_error(archive_name, format_args!("{name}: {error}")))
        }
        Err(error) => Err(Error::io(format_args!("unpack {name} from {archive_name}"), &error)),
    }
}

/// Returns the number of bytes written.
fn write_new_file(path: &Path, mode: u32, mut contents: impl Read) -> io::Result<u64> {
    create_parent_folders(path)?;
    let mut file = File::options().write(true).create_new(true).mode(mode).open(path)?;
    io::copy(&mut contents, &mut file)
}

fn damaged_error(archive_name: &str, cause: impl Display) -> Error {
    ErrorKind::Invalid.error(format!("{archive_name} is a damaged or cut archive ({cause}); copy or build it again"))
}
