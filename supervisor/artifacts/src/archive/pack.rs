//! From a folder to an archive. The same files always give the same bytes.

use super::{check_entry_name, check_totals};
use bulkhead_api::{Error, ErrorKind, Result};
use std::fs::File;
use std::io::{self, BufWriter};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use walkdir::WalkDir;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

struct Listed {
    name: String,
    path: PathBuf,
    is_executable: bool,
}

/// Links are followed, since that is how a folder of libraries usually names them.
pub fn pack(folder: &Path, archive: &File, compress: bool) -> Result<()> {
    let method = if compress { CompressionMethod::Deflated } else { CompressionMethod::Stored };
    let options = SimpleFileOptions::DEFAULT.compression_method(method);
    let mut writer = ZipWriter::new(BufWriter::new(archive));
    for Listed { name, path, is_executable } in list(folder)? {
        let mut add = || {
            writer.start_file(&name, options.unix_permissions(if is_executable { 0o755 } else { 0o644 }))?;
            io::copy(&mut File::open(&path)?, &mut writer)
        };
        add().map_err(|error| Error::io(format_args!("pack {}", path.display()), &error))?;
    }
    let finish = || io::Write::flush(&mut writer.finish()?);
    finish().map_err(|error| Error::io(format_args!("pack {}", folder.display()), &error))
}

fn list(folder: &Path) -> Result<Vec<Listed>> {
    let shown = folder.display().to_string();
    let unreadable = |error: walkdir::Error| match error.io_error() {
        Some(cause) => Error::io(format_args!("read {}", error.path().unwrap_or(folder).display()), cause),
        None => ErrorKind::Invalid.error(format!("{shown} has a link that leads in a circle: {error}")),
    };
    let (mut files, mut total) = (Vec::new(), 0u64);
    for (count, entry) in
        WalkDir::new(folder).follow_links(true).min_depth(1).sort_by_file_name().into_iter().enumerate()
    {
        let entry = entry.map_err(unreadable)?;
        let refuse = |why| ErrorKind::Invalid.error(format!("{} {why}", entry.path().display()));
        let name = entry.path().strip_prefix(folder).ok().and_then(Path::to_str).filter(|name| !name.contains('\\'));
        let name =
            name.ok_or_else(|| refuse("has a name that is not UTF-8, or holds a backslash; rename it"))?.to_owned();
        check_entry_name(&shown, &name)?;
        let about = entry.metadata().map_err(unreadable)?;
        if about.is_file() {
            total = total.saturating_add(about.len());
            files.push(Listed {
                name,
                is_executable: about.permissions().mode() & 0o100 != 0,
                path: entry.into_path(),
            });
        } else if !about.is_dir() {
            return Err(refuse("is neither a plain file nor a folder; move it out"));
        }
        check_totals(&shown, count + 1, total)?;
    }
    Ok(files)
}
