//! Checks an original and copies it into the store.

use crate::archive::{self, Contents};
use crate::artifact::{Artifact, Content};
use crate::locate::Found;
use crate::store::{Blob, Store};
use crate::{elf, library, paths};
use bulkhead_api::{Error, Result};
use std::io::Seek;
use std::path::Path;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Library,
    Archive,
}

/// What a file is goes by how it begins, and not by its name.
pub fn kind_of(name: &str, start: &[u8]) -> Result<Kind> {
    if archive::is_archive(start) {
        return Ok(Kind::Archive);
    }
    library::check_start(name, start, "a shared library or an archive").map(|()| Kind::Library)
}

pub fn import(store: &Store, Found { coordinate, path, source }: Found) -> Result<Artifact> {
    let path = paths::settle(&path)?;
    let has_neighbours = source.is_none();
    let source = source.map_or_else(|| paths::utf8(&path), Ok)?;
    let (blob, kind) = if path.is_dir() {
        (pack(store, &path)?, Kind::Archive)
    } else {
        let (file, start) = library::open(&path)?;
        let kind = kind_of(&source, &start)?;
        (store.put_file(&file).map_err(|error| Error::io(format_args!("copy {source} into the store"), &error))?, kind)
    };
    // The copy is what will run, so the copy is what is checked.
    let content = match kind {
        Kind::Archive => Content::Archive(Contents::read(&store.unpacked(&blob, &source)?, &source)?),
        Kind::Library => {
            let facts = elf::inspect(store.open_blob(&blob, &source)?).map_err(|fault| fault.into_error(&source))?;
            let siblings = if has_neighbours { library::siblings(store, &path, &facts)? } else { Vec::new() };
            Content::Library { facts, siblings }
        }
    };
    Ok(Artifact { coordinate, source, blob, content, displaced: Vec::new(), bundle: None })
}

fn pack(store: &Store, folder: &Path) -> Result<Blob> {
    let uncopied = |error| Error::io(format_args!("copy {} into the store", folder.display()), &error);
    let mut packed = tempfile::tempfile_in(store.scratch()).map_err(uncopied)?;
    archive::pack(folder, &packed, false)?;
    packed.rewind().and_then(|()| store.put(&mut packed)).map_err(uncopied)
}
