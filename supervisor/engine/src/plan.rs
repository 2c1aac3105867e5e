//! One generation of a container: everything that its processes are started from.
//!
//! A plan never changes. A change makes a new one, so old and new processes can run side by side, and
//! a failed change has nothing to undo. A plan also keeps its files in the store for as long as it lives.

use crate::lifecycle::HasSettings;
use bulkhead_api::{ErrorKind, Result, Settings};
use bulkhead_artifacts::{Catalog, Coordinate, DependencySet, Layout, Store};
use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// For an offshoot of a container that has no `idle_timeout`.
const OFFSHOOT_IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// The part of a generation that is saved.
#[derive(Clone, Serialize, Deserialize)]
pub struct Definition {
    pub artifacts: DependencySet,
    /// Only those that were given, so that a default is never frozen into a state file.
    pub settings: BTreeMap<String, String>,
    pub env: BTreeMap<String, String>,
    /// The working folder of its processes.
    #[serde(with = "any_path")]
    pub folder: PathBuf,
}

impl Definition {
    /// Whether running the other in its place would change nothing.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.artifacts.is_same_as(&other.artifacts)
            && self.settings == other.settings
            && self.env == other.env
            && self.folder == other.folder
    }
}

pub struct Plan {
    pub generation: u64,
    pub definition: Definition,
    /// What a rollback returns to.
    pub previous: Option<Definition>,
    /// The definition's settings, over the module's own and the defaults.
    pub settings: Settings,
    /// A private offshoot's own working folder. A sandbox's grants still start from the container's.
    pub offshoot_folder: Option<PathBuf>,
    /// Set while a container is created: the configuration that its dependency function is asked about.
    pub creation_configuration: Option<Bytes>,
    /// Made for the first process, and shared by the rest until something outside damages it.
    layout: Mutex<Option<Arc<Layout>>>,
}

impl Plan {
    pub fn new(generation: u64, definition: Definition, previous: Option<Definition>) -> Result<Self> {
        let module = definition.artifacts.module();
        let settings = module.settings(&definition.settings)?;
        if settings.sandbox
            && let Some(name) = definition.env.keys().find(|name| name.starts_with("LD_"))
        {
            let message =
                format!("{name} would load libraries before the sandbox is in force; give them as dependencies");
            return Err(ErrorKind::Invalid.error(message));
        }
        if settings.system_libraries.is_some() && module.is_executable() {
            let message = "`system_libraries` cannot be enforced on an executable, which loads its own; leave it out";
            return Err(ErrorKind::Invalid.error(message));
        }
        Ok(Self {
            generation,
            definition,
            previous,
            settings,
            offshoot_folder: None,
            creation_configuration: None,
            layout: Mutex::new(None),
        })
    }

    /// The plan of a container that is being created.
    pub fn first(definition: Definition, configuration: Bytes) -> Result<Arc<Self>> {
        let mut plan = Self::new(1, definition, None)?;
        plan.creation_configuration = Some(configuration);
        Ok(Arc::new(plan))
    }

    /// The next generation.
    pub fn followed_by(&self, definition: Definition) -> Result<Arc<Self>> {
        Self::new(self.generation + 1, definition, Some(self.definition.clone())).map(Arc::new)
    }

    /// The same generation, with the dependencies that its plugin asked for. Blocks.
    pub fn with_extras(&self, catalog: &Catalog, extras: &[Coordinate]) -> Result<Self> {
        let artifacts = catalog.extend(self.definition.artifacts.clone(), extras)?;
        Self::new(self.generation, Definition { artifacts, ..self.definition.clone() }, None)
    }

    /// The plan of an offshoot. One with a folder is private, and does not end when it is idle. Blocks.
    pub fn for_offshoot(&self, catalog: &Catalog, extras: &[Coordinate], folder: Option<PathBuf>) -> Result<Arc<Self>> {
        let mut plan = self.with_extras(catalog, extras)?;
        plan.settings.replicas = 1;
        plan.settings.lazy = false;
        plan.settings.idle_timeout = match folder {
            Some(_) => None,
            None => Some(self.settings.idle_timeout.unwrap_or(OFFSHOOT_IDLE_TIMEOUT)),
        };
        plan.offshoot_folder = folder.filter(|folder| folder.is_absolute());
        Ok(Arc::new(plan))
    }

    /// Checks the store's copies, and lays them out for loading. Blocks.
    pub fn layout(&self, store: &Store) -> Result<Arc<Layout>> {
        self.definition.artifacts.verify(store)?;
        let mut cached = self.layout.lock();
        if let Some(layout) = &*cached
            && layout.mend(&self.definition.artifacts, store)?
        {
            return Ok(layout.clone());
        }
        let layout = Arc::new(Layout::new(&self.definition.artifacts, store)?);
        *cached = Some(layout.clone());
        Ok(layout)
    }
}

impl HasSettings for Arc<Plan> {
    fn settings(&self) -> &Settings {
        &self.settings
    }
}

/// Saves a path as text, or as an array of bytes if it is not UTF-8.
pub mod any_path {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};
    use std::ffi::OsString;
    use std::os::unix::ffi::{OsStrExt, OsStringExt};
    use std::path::{Path, PathBuf};

    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Written {
        Text(String),
        Bytes(Vec<u8>),
    }

    pub fn serialize<S: Serializer>(path: &Path, out: S) -> Result<S::Ok, S::Error> {
        match path.to_str() {
            Some(text) => text.serialize(out),
            None => path.as_os_str().as_bytes().serialize(out),
        }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<PathBuf, D::Error> {
        Ok(match Written::deserialize(input)? {
            Written::Text(text) => text.into(),
            Written::Bytes(bytes) => OsString::from_vec(bytes).into(),
        })
    }
}
