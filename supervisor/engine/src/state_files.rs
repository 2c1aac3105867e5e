//! Saved state: one JSON file for each container.
//!
//! A file is written under another name, synced and renamed into place. So a crash leaves the old
//! state or the new, and damage to one file costs one container.
//!
//! The contents are also kept in memory. A file that something outside deletes or changes is written
//! again from there, or else its container would be gone at the next start.

use crate::declared::Declared;
use crate::home::Home;
use crate::plan::{Definition, Plan};
use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_artifacts::Store;
use bulkhead_artifacts::disk::{Durability, PinnedFolder, Stamp};
use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::collections::HashMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The newest format that this release reads, and the one that it writes.
const FORMAT: u64 = 1;

/// Begins the name of a file that is still being written. No id begins with a dot.
const UNFINISHED: &str = ".new-";

/// The JSON of one file.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StateFile<'a> {
    format: u64,
    instance: u64,
    generation: u64,
    stopped: bool,
    current: Cow<'a, Definition>,
    previous: Option<Cow<'a, Definition>>,
    declared: Option<Cow<'a, Declared>>,
}

/// What is kept of a container.
pub struct Saved {
    pub instance: u64,
    pub plan: Arc<Plan>,
    pub stopped: bool,
    pub declared: Option<Arc<Declared>>,
}

/// A state file as this supervisor last wrote or read it.
#[derive(Clone)]
struct Known {
    bytes: Arc<[u8]>,
    /// `None` if it is yet to be compared with the file.
    stamp: Option<Stamp>,
}

/// The folder of state files. Every method blocks.
pub struct StateFiles {
    home: PinnedFolder,
    /// None in a temporary home, where nothing would read them.
    folder: Option<PathBuf>,
    /// Read-locked while writing, so that nothing is written once another supervisor may have the home.
    closed: RwLock<bool>,
    /// By id. A damaged file is not among them, so an operator can repair it.
    known: Mutex<HashMap<String, Known>>,
}

impl StateFiles {
    pub fn new(home: &Home) -> Self {
        let folder = (home.durability == Durability::Synced).then(|| home.state_files());
        Self { home: home.folder.clone(), folder, closed: RwLock::new(false), known: Mutex::default() }
    }

    /// The contents of every file by id, or why it cannot be read. Fails as a whole on a newer format.
    pub fn load(&self) -> Result<Vec<(String, Result<Vec<u8>>)>> {
        let Some(folder) = &self.folder else { return Ok(Vec::new()) };
        let unreadable = |error| Error::io(format_args!("read {}", folder.display()), &error);
        self.home.ensure_folder(folder, Durability::Synced).map_err(unreadable)?;
        let mut files = Vec::new();
        for entry in fs::read_dir(folder).map_err(unreadable)? {
            let path = entry.map_err(unreadable)?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if name.starts_with(UNFINISHED) {
                let _ = fs::remove_file(&path);
            } else if let Some(id) = name.strip_suffix(".json").filter(|id| !id.starts_with('.')) {
                let bytes = read_regular_file(&path).map_err(|error| self.damaged(id, &error));
                if let Ok(bytes) = &bytes {
                    check_format(&path, bytes)?;
                }
                files.push((id.to_owned(), bytes));
            }
        }
        Ok(files)
    }

    /// Reads what [`load`](Self::load) found, and keeps its files in the store.
    pub fn parse(&self, id: &str, bytes: &[u8], store: &Store) -> Result<Saved> {
        let file: StateFile = serde_json::from_slice(bytes).map_err(|error| self.damaged(id, &error))?;
        let held = |definition: Cow<Definition>| {
            let mut definition = definition.into_owned();
            definition.artifacts.hold(store);
            definition
        };
        let plan = Plan::new(file.generation, held(file.current), file.previous.map(held));
        let plan = plan.map_err(|error| self.damaged(id, &error))?;
        self.known.lock().insert(id.to_owned(), Known { bytes: bytes.into(), stamp: None });
        Ok(Saved {
            instance: file.instance,
            plan: Arc::new(plan),
            stopped: file.stopped,
            declared: file.declared.map(|declared| Arc::new(declared.into_owned())),
        })
    }

    pub fn save(&self, id: &str, Saved { instance, plan, stopped, declared }: Saved) -> Result<()> {
        let contents = StateFile {
            format: FORMAT,
            instance,
            generation: plan.generation,
            stopped,
            current: Cow::Borrowed(&plan.definition),
            previous: plan.previous.as_ref().map(Cow::Borrowed),
            declared: declared.as_deref().map(Cow::Borrowed),
        };
        self.change(id, "save", |path| put(path, serde_json::to_vec_pretty(&contents)?.into()).map(Some))
    }

    /// A damaged file is kept under another name.
    pub fn remove(&self, id: &str) -> Result<()> {
        self.change(id, "remove", |path| match fs::remove_file(path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(None),
        })
    }

    /// Writes again the files that something outside has deleted or changed. Returns their ids, each
    /// with the outcome.
    pub fn mend(&self) -> Vec<(String, Result<()>)> {
        let known = self.known.lock().clone();
        let has_changed =
            |(id, known): &(String, Known)| !known.stamp.is_some_and(|stamp| stamp.matches(&self.path(id)));
        let mut mended = Vec::new();
        for (id, _) in known.into_iter().filter(has_changed) {
            // This waits for the saves under way, one of which may be what changed the file.
            let closed = self.closed.write();
            let path = self.path(&id);
            if *closed || !self.known.lock().contains_key(&id) || self.is_as_known(&id, &path).unwrap_or(false) {
                continue;
            }
            let outcome = self.prepare(&id, &path).and_then(|()| self.restore(&id, &path));
            mended
                .push((id, outcome.map_err(|error| Error::io(format_args!("write {} again", path.display()), &error))));
        }
        mended
    }

    /// Waits for the writes under way, and refuses all later ones.
    pub fn close(&self) {
        *self.closed.write() = true;
    }

    /// Replaces or removes a file durably. `work` does that, and returns what the file then holds.
    fn change(&self, id: &str, verb: &str, work: impl FnOnce(&Path) -> io::Result<Option<Known>>) -> Result<()> {
        let closed = self.closed.read();
        if self.folder.is_none() {
            return Ok(());
        }
        if *closed {
            return Err(crate::shut_down());
        }
        let path = self.path(id);
        let failed = |error| Error::io(format_args!("{verb} {}", path.display()), &error);
        self.prepare(id, &path).map_err(failed)?;
        let contents = work(&path).map_err(failed)?;
        if let Err(error) = Durability::Synced.sync_name(&path) {
            // The caller is told that nothing has changed, so that must be true after a restart too.
            let _ = self.restore(id, &path);
            return Err(failed(error));
        }
        match contents {
            Some(contents) => self.known.lock().insert(id.to_owned(), contents),
            None => self.known.lock().remove(id),
        };
        Ok(())
    }

    /// Makes sure that the folder exists, and that replacing the file destroys nothing but this supervisor's own.
    fn prepare(&self, id: &str, path: &Path) -> io::Result<()> {
        let folder = path.parent().unwrap_or(path);
        self.home.ensure_folder(folder, Durability::Synced)?;
        if path.symlink_metadata().is_err() || self.is_as_known(id, path)? {
            return Ok(());
        }
        let mut names = (1u64..).map(|number| folder.join(format!("{id}.damaged-{number}")));
        fs::rename(path, names.find(|name| name.symlink_metadata().is_err()).unwrap_or_default())
    }

    /// Whether the file has the contents that this supervisor knows of. Fails if it cannot be read just now.
    fn is_as_known(&self, id: &str, path: &Path) -> io::Result<bool> {
        let Some(Known { bytes, stamp }) = self.known.lock().get(id).cloned() else { return Ok(false) };
        let current = Stamp::of(path)?;
        if stamp == Some(current) {
            return Ok(true);
        }
        let may_be_same = path.metadata().is_ok_and(|file| file.is_file() && file.len() == bytes.len() as u64);
        let is_same = may_be_same
            && match fs::read(path) {
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => false,
                contents => *contents? == *bytes,
            };
        if is_same {
            self.known.lock().insert(id.to_owned(), Known { bytes, stamp: Some(current) });
        }
        Ok(is_same)
    }

    /// Puts back the contents that this supervisor knows of, or removes the file if there are none.
    fn restore(&self, id: &str, path: &Path) -> io::Result<()> {
        let Some(Known { bytes, .. }) = self.known.lock().get(id).cloned() else { return fs::remove_file(path) };
        let restored = put(path, bytes)?;
        self.known.lock().insert(id.to_owned(), restored);
        Durability::Synced.sync_name(path)
    }

    fn path(&self, id: &str) -> PathBuf {
        self.folder.clone().unwrap_or_default().join(format!("{id}.json"))
    }

    fn damaged(&self, id: &str, why: &dyn std::fmt::Display) -> Error {
        ErrorKind::Invalid.error(format!(
            "its record {} is damaged ({why}); mend the file and restart the supervisor, or close the \
             container, which keeps the file under another name",
            self.path(id).display()
        ))
    }
}

/// Replaces the file at `path` in one step. Its folder is not synced.
fn put(path: &Path, bytes: Arc<[u8]>) -> io::Result<Known> {
    let mut file = tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(path.parent().unwrap_or(path))?;
    file.write_all(&bytes)?;
    file.as_file().sync_all()?;
    let stamp = Stamp::from(&file.as_file().metadata()?);
    file.persist(path)?;
    Ok(Known { bytes, stamp: Some(stamp) })
}

/// Reading a named pipe would block.
fn read_regular_file(path: &Path) -> io::Result<Vec<u8>> {
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a file"));
    }
    fs::read(path)
}

/// A newer release may also keep its store in another way, so nothing in the home may be touched.
fn check_format(path: &Path, bytes: &[u8]) -> Result<()> {
    #[derive(Deserialize)]
    struct Head {
        format: u64,
    }
    match serde_json::from_slice(bytes) {
        Ok(Head { format }) if format > FORMAT => Err(ErrorKind::Invalid.error(format!(
            "{} has format {format}, and this release reads formats up to {FORMAT}; run the newer Bulkhead that wrote it",
            path.display()
        ))),
        _ => Ok(()),
    }
}
