//! Turns an original into an artifact: copies it and its siblings into the store, and checks the copies.
//!
//! The copy is what will run, and the original may change at any time. So only the kind of file is taken from the
//! original, and everything else is read from the copy.

use crate::archive::{self, ArchiveContents};
use crate::artifact::{Artifact, Content, Sibling};
use crate::elf::{self, ElfFile};
use crate::file_kind::{ArtifactFile, FileKind, Role};
use crate::original::{Origin, Original};
use crate::store::{Blob, Store};
use crate::{paths, siblings};
use bulkhead_api::{Error, ErrorKind, Result};
use std::fs::File;
use std::io::Seek;
use std::path::Path;
use zip::CompressionMethod;

/// Copies an original into the store and checks it. A download that is rejected is removed from the cache.
pub fn import(store: &Store, original: Original, role: Role) -> Result<Artifact> {
    let result = copy_and_inspect(store, &original, role);

    // The server may have a good file by the next attempt, which the cached one would hide.
    if let Err(error) = &result
        && matches!(error.kind(), ErrorKind::Invalid | ErrorKind::LoadFailed | ErrorKind::TooLarge)
        && matches!(original.origin, Origin::Download(_))
    {
        let _ = std::fs::remove_file(&original.path);
    }
    result
}

fn copy_and_inspect(store: &Store, original: &Original, role: Role) -> Result<Artifact> {
    let path = paths::canonicalize_folder(&original.path)?;
    let source = original.origin.display_name(&path)?;

    let kind;
    let blob;
    if path.is_dir() {
        kind = FileKind::Archive;
        blob = copy_folder(store, &path)?;
    } else {
        let opened = ArtifactFile::open(&path)?;
        kind = opened.kind(&source, role)?;
        blob = copy_file(store, &opened.file, &source)?;
    }

    let content = match kind {
        FileKind::Archive => {
            let folder = store.unpack(&blob, &source)?;
            Content::Archive(ArchiveContents::read(&folder, &source)?)
        }
        FileKind::Script => Content::Program { siblings: Vec::new() },
        FileKind::Elf => {
            let elf_file = inspect_elf(store, &blob, &source, role)?;
            let size = path.metadata().map_or(u64::MAX, |metadata| metadata.len());
            store.keep_as_recent(&blob, size);

            let siblings = copy_siblings(store, &elf_file, &path, &original.origin)?;
            match elf_file {
                ElfFile::Program(_) => Content::Program { siblings },
                ElfFile::Library(link_info) => Content::Library { link_info, siblings },
            }
        }
    };

    let coordinate = original.coordinate.clone();
    let given_path = path_through_links(original, &path);
    Ok(Artifact {
        coordinate,
        source,
        given_path,
        blob,
        content,
        displaced: Vec::new(),
        declared_as: None,
        bundle: None,
    })
}

/// The path by which an original was named, if that is not its `canonical` one.
fn path_through_links(original: &Original, canonical: &Path) -> Option<String> {
    if original.coordinate.is_some() {
        return None;
    }
    let given = paths::absolute_keeping_links(&original.path);
    (given != canonical).then(|| given.to_str().map(str::to_owned)).flatten()
}

fn copy_file(store: &Store, file: &File, name: &str) -> Result<Blob> {
    store.put_file(file).map_err(|error| Error::io(format_args!("copy {name} into the store"), &error))
}

/// Stores a folder as an uncompressed archive.
fn copy_folder(store: &Store, folder: &Path) -> Result<Blob> {
    let copy_error = |error| Error::io(format_args!("copy {} into the store", folder.display()), &error);
    let mut packed = store.scratch().and_then(tempfile::tempfile_in).map_err(copy_error)?;
    archive::pack(folder, &packed, CompressionMethod::Stored)?;
    packed.rewind().map_err(copy_error)?;
    store.put(&mut packed).map_err(copy_error)
}

/// Checks a stored ELF file. A dependency must be a library, and a module may also be a program.
fn inspect_elf(store: &Store, blob: &Blob, name: &str, role: Role) -> Result<ElfFile> {
    let file = store.open_blob(blob, name)?;
    let inspected = match role {
        Role::Module => elf::read(file),
        Role::Dependency => elf::read_library(file).map(ElfFile::Library),
    };
    inspected.map_err(|error| error.into_load_error(name))
}

/// Copies into the store the libraries that the original at `path` finds through `$ORIGIN`.
fn copy_siblings(store: &Store, elf_file: &ElfFile, path: &Path, origin: &Origin) -> Result<Vec<Sibling>> {
    let boundary = match origin {
        Origin::Local => Path::new("/"),
        Origin::Archive(archive) => &archive.folder,
        // Nothing is below a file, so a download has no siblings.
        Origin::Download(_) => path,
    };
    // If the path is a link, the loader takes a program's `$ORIGIN` from the target, and a library's from the link.
    let start = match (elf_file, origin) {
        (ElfFile::Program(_), Origin::Local) => path.canonicalize().unwrap_or_else(|_| path.to_owned()),
        _ => path.to_owned(),
    };

    let mut copied = Vec::new();
    siblings::walk(&start, elf_file.link_info(), boundary, |sibling_path| {
        let source = origin.display_name(&paths::normalize_lexically(sibling_path))?;
        let opened = ArtifactFile::open(sibling_path)?;
        opened.check_is_elf(&source, "a shared library")?;
        let blob = copy_file(store, &opened.file, &source)?;

        let Some(link_info) = siblings::inspect(store.open_blob(&blob, &source)?, &source)? else { return Ok(None) };
        copied.push(Sibling { source, blob, link_info: link_info.clone() });
        Ok(Some(link_info))
    })?;
    Ok(copied)
}
