//! Checks an original and copies it into the store.

use crate::artifact::{Artifact, Content, Sibling};
use crate::elf::{self, Facts, Fault};
use crate::locate::Found;
use crate::store::{Blob, MAX_ARTIFACT, Store};
use bulkhead_api::{Error, ErrorKind, Result, limits, text};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Component, Path, PathBuf};

pub fn import(store: &Store, Found { coordinate, path }: Found) -> Result<Artifact> {
    let path = settle(&path)?;
    let (blob, facts) = library(store, &path)?.map_err(|foreign| ErrorKind::LoadFailed.error(foreign))?;
    let siblings = siblings(store, &path, &facts)?;
    Ok(Artifact {
        coordinate,
        source: utf8(&path)?,
        blob,
        content: Content::Library { facts, siblings },
        displaced: Vec::new(),
    })
}

/// Resolves the folder, but keeps the name of a link: `libfoo.so.1` says more than its target.
pub fn settle(path: &Path) -> Result<PathBuf> {
    let settled = match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) => folder.canonicalize().map(|folder| folder.join(name)),
        _ => path.canonicalize(),
    };
    settled.map_err(|error| Error::io(format_args!("read {}", path.display()), &error))
}

fn utf8(path: &Path) -> Result<String> {
    let invalid = || ErrorKind::Invalid.error(format!("the path {} is not UTF-8; rename it", path.display()));
    path.to_str().map(str::to_owned).ok_or_else(invalid)
}

/// Opens a plain file of an acceptable size, and reads its beginning.
fn open(path: &Path) -> Result<(File, Vec<u8>)> {
    let unreadable = |error| Error::io(format_args!("read {}", path.display()), &error);
    // Asked first, because opening a named pipe would wait for a writer.
    let about = path.metadata().map_err(unreadable)?;
    if !about.is_file() {
        return Err(ErrorKind::Invalid.error(format!("{} is not a plain file", path.display())));
    }
    if about.len() > MAX_ARTIFACT {
        let message = format!("{} is over the limit of {} for an artifact", path.display(), text::size(MAX_ARTIFACT));
        return Err(ErrorKind::TooLarge.error(message));
    }
    let file = File::open(path).map_err(unreadable)?;
    let mut start = vec![0; about.len().min(256) as usize];
    file.read_exact_at(&mut start, 0).map_err(unreadable)?;
    Ok((file, start))
}

/// The inner error is for a sound library of another machine.
fn library(store: &Store, path: &Path) -> Result<Result<(Blob, Facts), String>> {
    let name = path.display();
    let (file, start) = open(path)?;
    if !start.starts_with(elf::MAGIC) {
        return Err(
            ErrorKind::Invalid.error(format!("{name} is not a shared library: {}", elf::describe_other(&start)))
        );
    }
    let uncopied = |error| Error::io(format_args!("copy {name} into the store"), &error);
    let blob = store.put_file(&file).map_err(uncopied)?;
    // The copy is what will run, so the copy is what is checked.
    match elf::inspect(File::open(store.path(&blob)).map_err(uncopied)?) {
        Ok(facts) => Ok(Ok((blob, facts))),
        Err(Fault::Foreign(why)) => Ok(Err(format!("{name} {why}"))),
        Err(Fault::Unusable(why)) => Err(ErrorKind::LoadFailed.error(format!("{name} {why}"))),
    }
}

/// What the loader would find through `$ORIGIN`, starting from the library at `path`.
fn siblings(store: &Store, path: &Path, facts: &Facts) -> Result<Vec<Sibling>> {
    let mut found: Vec<Sibling> = Vec::new();
    // An RPATH also serves the libraries below, so each carries the folders of those above it.
    let mut pending = vec![(path.to_owned(), facts.clone(), Vec::new())];
    while let Some((needy, facts, inherited)) = pending.pop() {
        let origin = needy.parent().unwrap_or(Path::new("/"));
        let folders: Vec<PathBuf> =
            facts.search.iter().filter_map(|entry| expand(entry, origin)).chain(inherited).collect();
        for need in &facts.needs {
            let places = match need.contains('/') {
                true => expand(need, origin).into_iter().collect(),
                false => folders.iter().map(|folder| folder.join(need)).collect::<Vec<_>>(),
            };
            for place in places.iter().filter(|place| place.is_file()) {
                let source = without_dots(place);
                if source == path || found.iter().any(|known| source == Path::new(&known.source)) {
                    break;
                }
                // The loader passes over a library of another machine, too.
                let Ok((blob, facts)) = library(store, place)? else { continue };
                found.push(Sibling { source: utf8(&source)?, blob, facts: facts.clone() });
                pending.push((source, facts, folders.clone()));
                break;
            }
            if found.len() > limits::MAX_DEPENDENCIES {
                let most = limits::MAX_DEPENDENCIES;
                return Err(
                    ErrorKind::TooLarge.error(format!("{} needs more than {most} libraries beside it", path.display()))
                );
            }
        }
    }
    Ok(found)
}

fn expand(entry: &str, origin: &Path) -> Option<PathBuf> {
    let rest = entry.strip_prefix("$ORIGIN").or_else(|| entry.strip_prefix("${ORIGIN}"))?;
    (rest.is_empty() || rest.starts_with('/')).then(|| origin.join(rest.trim_start_matches('/')))
}

pub fn without_dots(path: &Path) -> PathBuf {
    path.components().fold(PathBuf::new(), |mut plain, part| {
        match part {
            Component::ParentDir => _ = plain.pop(),
            part => plain.push(part),
        }
        plain
    })
}
