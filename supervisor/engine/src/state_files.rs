//! Saved state: one JSON file for each container.
//!
//! A file is written under another name, synced and renamed into place. So a crash leaves the old
//! state or the new, and damage to one file costs one container.

use crate::declared::Declared;
use crate::home::Home;
use crate::plan::{Definition, Plan};
use bulkhead_api::{Error, ErrorKind, Result};
use bulkhead_artifacts::Store;
use bulkhead_artifacts::disk::Durability;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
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

/// The folder of state files. Every method blocks.
pub struct StateFiles {
    /// None in a temporary home, where nothing would read them.
    folder: Option<PathBuf>,
    /// Read-locked while writing, so that nothing is written once another supervisor may have the home.
    closed: RwLock<bool>,
}

impl StateFiles {
    pub fn new(home: &Home) -> Self {
        Self { folder: (home.durability == Durability::Synced).then(|| home.state_files()), closed: RwLock::new(false) }
    }

    /// The contents of every file by id, or why it cannot be read. Fails as a whole on a newer format.
    pub fn load(&self) -> Result<Vec<(String, Result<Vec<u8>>)>> {
        let Some(folder) = &self.folder else { return Ok(Vec::new()) };
        let unreadable = |error| Error::io(format_args!("read {}", folder.display()), &error);
        Durability::Synced.create_folder(folder).map_err(unreadable)?;
        let mut files = Vec::new();
        for entry in fs::read_dir(folder).map_err(unreadable)? {
            let path = entry.map_err(unreadable)?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if name.starts_with(UNFINISHED) {
                let _ = fs::remove_file(&path);
            } else if let Some(id) = name.strip_suffix(".json").filter(|id| !id.starts_with('.')) {
                let bytes = fs::read(&path).map_err(|error| self.damaged(id, &error));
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
        Ok(Saved {
            instance: file.instance,
            plan: Arc::new(plan.map_err(|error| self.damaged(id, &error))?),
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
        self.write(id, "save", |folder, path| {
            let mut file = tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(folder)?;
            file.write_all(&serde_json::to_vec_pretty(&contents)?)?;
            Durability::Synced.publish(file, path)
        })
    }

    pub fn remove(&self, id: &str) -> Result<()> {
        self.write(id, "remove", |_, path| sync_removal(path, fs::remove_file(path)))
    }

    /// Frees a damaged file's id, and keeps its bytes under another name.
    pub fn set_aside(&self, id: &str) -> Result<()> {
        self.write(id, "set aside", |folder, path| {
            let mut names = (1u64..).map(|number| folder.join(format!("{id}.damaged-{number}")));
            let free_name = names.find(|name| !name.exists()).unwrap_or_default();
            sync_removal(path, fs::rename(path, free_name))
        })
    }

    /// Waits for the writes under way, and refuses all later ones.
    pub fn close(&self) {
        *self.closed.write() = true;
    }

    fn write(&self, id: &str, verb: &str, work: impl FnOnce(&Path, &Path) -> io::Result<()>) -> Result<()> {
        let closed = self.closed.read();
        let Some(folder) = &self.folder else { return Ok(()) };
        if *closed {
            return Err(crate::shut_down());
        }
        let path = self.path(id);
        work(folder, &path).map_err(|error| Error::io(format_args!("{verb} {}", path.display()), &error))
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

/// Makes a removal durable. A file that was gone already is no error.
fn sync_removal(path: &Path, removal: io::Result<()>) -> io::Result<()> {
    match removal {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removal => removal.and_then(|()| Durability::Synced.sync_name(path)),
    }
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
