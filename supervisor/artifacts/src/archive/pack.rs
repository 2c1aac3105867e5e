//! Packs a folder into an archive.
//!
//! The same files always give the same bytes: entries are sorted, and have a fixed time and one of two modes. So a
//! folder that has not changed keeps its checksum.

use super::limits::{check_entry_name, check_totals};
use bulkhead_api::{Error, ErrorKind, Result};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use walkdir::WalkDir;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

const OWNER_EXECUTE_BIT: u32 = 0o100;

type Writer<'a> = ZipWriter<BufWriter<&'a File>>;

struct FileToPack {
    entry: String,
    path: PathBuf,
    is_executable: bool,
}

/// Writes the files below `folder` to `archive`.
///
/// Symbolic links are followed, since a folder of libraries usually has links such as `libz.so.1`.
pub fn pack(folder: &Path, archive: &File, compression: CompressionMethod) -> Result<()> {
    let pack_error = |path: &Path, error| Error::io(format_args!("pack {}", path.display()), &error);
    let mut writer = ZipWriter::new(BufWriter::new(archive));
    for file in list_files(folder)? {
        add_file(&mut writer, &file, compression).map_err(|error| pack_error(&file.path, error))?;
    }
    finish(writer).map_err(|error| pack_error(folder, error))
}

fn add_file(writer: &mut Writer<'_>, file: &FileToPack, compression: CompressionMethod) -> io::Result<()> {
    let mode = if file.is_executable { 0o755 } else { 0o644 };
    let options = SimpleFileOptions::DEFAULT.compression_method(compression).unix_permissions(mode);
    writer.start_file(&file.entry, options)?;
    io::copy(&mut File::open(&file.path)?, writer)?;
    Ok(())
}

fn finish(writer: Writer<'_>) -> io::Result<()> {
    let mut buffered = writer.finish()?;
    buffered.flush()
}

fn list_files(folder: &Path) -> Result<Vec<FileToPack>> {
    let folder_name = folder.display().to_string();
    let walk_error = |error: walkdir::Error| match error.io_error() {
        Some(cause) => Error::io(format_args!("read {}", error.path().unwrap_or(folder).display()), cause),
        None => ErrorKind::Invalid.error(format!("{folder_name} has a link that leads in a circle: {error}")),
    };

    let mut files = Vec::new();
    let mut total_size = 0u64;
    let walk = WalkDir::new(folder).follow_links(true).min_depth(1).sort_by_file_name();
    for (index, item) in walk.into_iter().enumerate() {
        let item = item.map_err(walk_error)?;
        let entry = entry_name(folder, item.path())?;
        check_entry_name(&folder_name, &entry)?;

        let metadata = item.metadata().map_err(walk_error)?;
        if metadata.is_file() {
            total_size = total_size.saturating_add(metadata.len());
            let is_executable = metadata.permissions().mode() & OWNER_EXECUTE_BIT != 0;
            files.push(FileToPack { entry, path: item.into_path(), is_executable });
        } else if !metadata.is_dir() {
            let message = format!("{} is neither a plain file nor a folder; move it out", item.path().display());
            return Err(ErrorKind::Invalid.error(message));
        }

        // This is checked at every step, so that a huge folder is rejected without walking all of it.
        check_totals(&folder_name, index + 1, total_size)?;
    }
    Ok(files)
}

/// The entry for a path below `folder`. A backslash is rejected because unpacking would take it for a separator.
fn entry_name(folder: &Path, path: &Path) -> Result<String> {
    match path.strip_prefix(folder).ok().and_then(Path::to_str) {
        Some(entry) if !entry.contains('\\') => Ok(entry.to_owned()),
        _ => {
            let message = format!("{} has a name that is not UTF-8, or holds a backslash; rename it", path.display());
            Err(ErrorKind::Invalid.error(message))
        }
    }
}
