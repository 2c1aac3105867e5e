//! The folder into which the store has unpacked an archive.
//!
//! Anything outside may delete or change its files. They are then put back under the same paths, because running
//! processes know those.

use crate::disk::{Stamp, create_parent_folders};
use crate::scratch::{ScratchFolder, remove_tree};
use std::io;
use std::path::{Path, PathBuf};
use walkdir::WalkDir;

/// Python rewrites the files in such a folder, which is no damage.
const PYTHON_CACHE: &str = "__pycache__";

pub struct UnpackedFolder {
    folder: ScratchFolder,
    /// The path of each file within the folder.
    files: Vec<(PathBuf, Stamp)>,
}

impl UnpackedFolder {
    /// Notes the files of an archive that has just been unpacked.
    pub fn new(folder: ScratchFolder) -> io::Result<Self> {
        let mut files = Vec::new();
        for entry in WalkDir::new(folder.path()).into_iter().filter_entry(|entry| entry.file_name() != PYTHON_CACHE) {
            let entry = entry?;
            if entry.file_type().is_file() {
                let inner_path = entry.path().strip_prefix(folder.path()).map_err(io::Error::other)?;
                files.push((inner_path.to_owned(), Stamp::from(&entry.metadata()?)));
            }
        }
        Ok(Self { folder, files })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn is_intact(&self) -> bool {
        self.path().is_dir() && self.files.iter().all(|(file, stamp)| stamp.matches(&self.path().join(file)))
    }

    /// Replaces the damaged files with those in `fresh`, where the same archive has been unpacked again.
    pub fn mend_from(&mut self, fresh: &Path) -> io::Result<()> {
        if !self.path().is_dir() {
            remove_tree(self.path())?;
            std::fs::create_dir(self.path())?;
        }
        for (file, stamp) in &mut self.files {
            let path = self.folder.path().join(&file);
            if stamp.matches(&path) {
                continue;
            }
            // A file may have taken a folder's place, or a folder this file's.
            for inner in file.ancestors().skip(1).map(|folder| self.folder.path().join(folder)) {
                if inner.is_file() {
                    std::fs::remove_file(inner)?;
                }
            }
            if path.is_dir() {
                remove_tree(&path)?;
            }
            create_parent_folders(&path)?;
            std::fs::rename(fresh.join(&file), &path)?;
            *stamp = Stamp::of(&path)?;
        }
        Ok(())
    }
}
