//! Lists a folder of an unpacked archive, sorted so that the result does not depend on the file system.

use bulkhead_api::{Error, Result};
use std::path::Path;

/// Returns the names in `subfolder` whose paths `filter` accepts. A folder that does not exist counts as empty.
pub fn list_names(root: &Path, archive_name: &str, subfolder: &str, filter: fn(&Path) -> bool) -> Result<Vec<String>> {
    let folder = root.join(subfolder);
    if !folder.is_dir() {
        return Ok(Vec::new());
    }

    let read_error = |error| Error::io(format_args!("read {subfolder} in {archive_name}"), &error);
    let mut names = Vec::new();
    for entry in std::fs::read_dir(folder).map_err(read_error)? {
        let entry = entry.map_err(read_error)?;
        if filter(&entry.path()) {
            names.push(entry.file_name().to_string_lossy().into_owned());
        }
    }
    names.sort();
    Ok(names)
}
