//! Reads a library's original, and finds the siblings that it needs.

use crate::elf::{self, Facts, Fault};
use crate::paths::without_dots;
use crate::store::{Blob, MAX_ARTIFACT, Store};
use bulkhead_api::{Error, ErrorKind, Result, limits, text};
use std::collections::HashSet;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

/// The loader never looks for these, as it has them already.
const IN_EVERY_PROCESS: [&str; 4] = ["libc.so.", "libm.so.", "libgcc_s.so.", "ld-linux"];

/// Opens a plain file of an acceptable size, and reads its beginning.
pub fn open(path: &Path) -> Result<(File, Vec<u8>)> {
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

/// Fails unless a file that begins like this is an ELF file.
pub fn check_start(name: &str, start: &[u8], expected: &str) -> Result<()> {
    if start.starts_with(elf::MAGIC) {
        return Ok(());
    }
    Err(ErrorKind::Invalid.error(format!("{name} is not {expected}: {}", elf::describe_other(start))))
}

/// None for a sound library of another machine, which the loader would pass over too.
pub fn sibling_facts(file: File, name: &str) -> Result<Option<Facts>> {
    match elf::inspect(file) {
        Ok(facts) => Ok(Some(facts)),
        Err(Fault::Foreign(_)) => Ok(None),
        Err(fault) => Err(fault.into_error(name)),
    }
}

pub fn copy_sibling(store: &Store, path: &Path, name: &str) -> Result<Option<(Blob, Facts)>> {
    let (file, start) = open(path)?;
    check_start(name, &start, "a shared library")?;
    let blob = store.put_file(&file).map_err(|error| Error::io(format_args!("copy {name} into the store"), &error))?;
    Ok(sibling_facts(store.open_blob(&blob, name)?, name)?.map(|facts| (blob, facts)))
}

/// Visits what the loader would find through `$ORIGIN` below `bounds`, starting from the library at
/// `path`. `visit` gives the facts of a file that is usable.
pub fn walk_siblings(
    path: &Path,
    facts: &Facts,
    bounds: &Path,
    mut visit: impl FnMut(&Path) -> Result<Option<Facts>>,
) -> Result<()> {
    let mut found = HashSet::from([path.to_owned()]);
    // An RPATH also serves the libraries below, so each carries the folders of those above it.
    let mut pending = vec![(path.to_owned(), facts.clone(), Vec::new())];
    while let Some((needy, facts, inherited)) = pending.pop() {
        let origin = needy.parent().unwrap_or(Path::new("/"));
        let folders: Vec<PathBuf> =
            facts.search.iter().filter_map(|entry| expand(entry, origin)).chain(inherited).collect();
        for need in facts.needs.iter().filter(|need| !IN_EVERY_PROCESS.iter().any(|own| need.starts_with(own))) {
            let places = match need.contains('/') {
                true => expand(need, origin).into_iter().collect(),
                false => folders.iter().map(|folder| folder.join(need)).collect::<Vec<_>>(),
            };
            for place in places.iter().filter(|place| place.is_file() && without_dots(place).starts_with(bounds)) {
                if found.contains(&without_dots(place)) {
                    break;
                }
                let Some(facts) = visit(place)? else { continue };
                found.insert(without_dots(place));
                pending.push((without_dots(place), facts, folders.clone()));
                break;
            }
            if found.len() > limits::MAX_DEPENDENCIES {
                let message =
                    format!("{} needs more than {} libraries beside it", path.display(), limits::MAX_DEPENDENCIES);
                return Err(ErrorKind::TooLarge.error(message));
            }
        }
    }
    Ok(())
}

fn expand(entry: &str, origin: &Path) -> Option<PathBuf> {
    let rest = entry.strip_prefix("$ORIGIN").or_else(|| entry.strip_prefix("${ORIGIN}"))?;
    (rest.is_empty() || rest.starts_with('/')).then(|| origin.join(rest.trim_start_matches('/')))
}
