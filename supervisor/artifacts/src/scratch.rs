//! Folders in the store's `scratch`, which are deleted when they are no longer needed.
//!
//! Plugins can write to some of them, so the deletion copes with any depth and any permissions.

use bulkhead_threads::in_background;
use parking_lot::Mutex;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// A folder that is deleted, on another thread, when this is dropped.
pub struct ScratchFolder(PathBuf);

impl ScratchFolder {
    pub(crate) fn new_in(parent: &Path) -> io::Result<Self> {
        Ok(Self(TempDir::new_in(parent)?.keep()))
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for ScratchFolder {
    fn drop(&mut self) {
        let path = std::mem::take(&mut self.0);
        // What cannot be deleted now goes when the store is next opened.
        in_background(move || _ = remove_tree(&path));
    }
}

/// Deletes a file, or a folder with all that is in it. No link is followed.
///
/// `fs::remove_dir_all` recurses, so a deep tree would overflow its stack. This moves every folder of the second
/// level to the first, until none is left.
pub fn remove_tree(root: &Path) -> io::Result<()> {
    // One at a time, because a home may be deleted while a folder in it is, and each would move the other's folders.
    static REMOVING: Mutex<()> = Mutex::new(());
    let _removing = REMOVING.lock();

    match root.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => make_accessible(root)?,
        Ok(_) => return fs::remove_file(root),
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        Err(error) => return Err(error),
    }
    let mut folders = remove_files_in(root)?;
    let mut names = (0u64..).map(|number| root.join(number.to_string()));
    while let Some(folder) = folders.pop() {
        for inner in remove_files_in(&folder)? {
            let moved = names.find(|name| name.symlink_metadata().is_err()).unwrap_or_default();
            fs::rename(inner, &moved)?;
            folders.push(moved);
        }
        fs::remove_dir(folder)?;
    }
    fs::remove_dir(root)
}

/// Returns the folders that remain.
fn remove_files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut folders = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            make_accessible(&entry.path())?;
            folders.push(entry.path());
        } else {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(folders)
}

fn make_accessible(folder: &Path) -> io::Result<()> {
    fs::set_permissions(folder, Permissions::from_mode(0o700))
}
