//! Limits on an archive's contents, so that unpacking one cannot fill the disk.
//!
//! Packing checks them too, so that an author learns of them before the archive is shipped.

use bulkhead_api::{ErrorKind, Result, text};

const MAX_ENTRIES: usize = 250_000;
const MAX_UNPACKED_SIZE: u64 = 4 << 30;
const MAX_ENTRY_DEPTH: usize = 64;
const MAX_ENTRY_LENGTH: usize = 1024;

/// Real archives shrink to a tenth at best. A large one that shrinks by far more is treated as a zip bomb.
const MAX_COMPRESSION_RATIO: u64 = 200;
/// The unpacked size up to which any compression ratio is allowed.
const RATIO_EXEMPT_SIZE: u64 = 256 << 20;

pub fn check_totals(archive_name: &str, entry_count: usize, unpacked_size: u64) -> Result<()> {
    let problem = if entry_count > MAX_ENTRIES {
        format!("has more than the limit of {MAX_ENTRIES} entries")
    } else if unpacked_size > MAX_UNPACKED_SIZE {
        format!("holds more than the limit of {} when unpacked", text::size(MAX_UNPACKED_SIZE))
    } else {
        return Ok(());
    };
    Err(ErrorKind::TooLarge.error(format!("{archive_name} {problem}; leave out what the plugin does not need")))
}

pub fn check_entry_name(archive_name: &str, entry: &str) -> Result<()> {
    if entry.len() <= MAX_ENTRY_LENGTH && entry.split('/').count() <= MAX_ENTRY_DEPTH {
        return Ok(());
    }
    Err(ErrorKind::TooLarge.error(format!(
        "{archive_name} has the entry {:?}, over the limit of {MAX_ENTRY_LENGTH} bytes or {MAX_ENTRY_DEPTH} levels \
         for a name",
        text::brief(entry)
    )))
}

pub fn check_compression_ratio(archive_name: &str, packed_size: u64, unpacked_size: u64) -> Result<()> {
    if unpacked_size > RATIO_EXEMPT_SIZE && unpacked_size / MAX_COMPRESSION_RATIO > packed_size {
        return Err(ErrorKind::TooLarge.error(format!(
            "{archive_name} would grow from {packed_size} to {unpacked_size} bytes, over the limit of \
             {MAX_COMPRESSION_RATIO} times"
        )));
    }
    Ok(())
}
