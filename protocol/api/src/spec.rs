//! Requests to create a container or an offshoot, and to change what a container runs.
//!
//! They hold artifacts and settings as the text that the user gave. The supervisor resolves and validates it.

use bytes::Bytes;
use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

/// What to create a container from.
///
/// An artifact is a path, a coordinate such as `group:artifact:1.0`, or a file name in a repository.
///
/// ```
/// # use bulkhead_api::ContainerSpec;
/// ContainerSpec::new("dev.bulkhead:sql:1.0.0")
///     .id("orders")
///     .dependency("vendor/libsqlite3.so.0")
///     .set("call_timeout", "5s");
/// ```
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub struct ContainerSpec {
    /// The artifact that holds the plugin.
    pub module: String,
    /// The id. By default it is derived from the module's name.
    pub id: Option<String>,
    /// Dynamic dependencies to start with.
    pub dependencies: Vec<String>,
    /// Environment variables of the plugin. Their values are never shown.
    pub env: BTreeMap<String, String>,
    /// Settings by name, written as on the command line. The manual's page on commands lists them.
    pub settings: BTreeMap<String, String>,
    /// An archive whose nested repository is searched for the module and its dependencies.
    pub bundle: Option<String>,
    /// A configuration to pass to the plugin's dependency function. The container starts with the
    /// dependencies that the function returns. The configuration itself is not saved.
    pub configuration: Option<Bytes>,
    /// The folder that relative paths start from. By default, the caller's working folder.
    pub folder: Option<PathBuf>,
}

impl ContainerSpec {
    /// A container of this module, with default settings.
    pub fn new(module: impl Into<String>) -> Self {
        Self {
            module: module.into(),
            id: None,
            dependencies: Vec::new(),
            env: BTreeMap::new(),
            settings: BTreeMap::new(),
            bundle: None,
            configuration: None,
            folder: None,
        }
    }

    /// Names the container.
    pub fn id(mut self, id: impl Into<String>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Adds a dependency.
    pub fn dependency(mut self, artifact: impl Into<String>) -> Self {
        self.dependencies.push(artifact.into());
        self
    }

    /// Gives the plugin an environment variable.
    pub fn env(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.env.insert(name.into(), value.into());
        self
    }

    /// Sets [`configuration`](field@Self::configuration).
    pub fn configuration(mut self, configuration: impl Into<Bytes>) -> Self {
        self.configuration = Some(configuration.into());
        self
    }

    /// Sets a setting. A wrong name or value fails the creation with `invalid`.
    pub fn set(mut self, setting: impl Into<String>, value: impl ToString) -> Self {
        self.settings.insert(setting.into(), value.to_string());
        self
    }
}

// Written by hand to leave out the values of `env` and the configuration, which may hold secrets.
impl fmt::Debug for ContainerSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ContainerSpec")
            .field("module", &self.module)
            .field("id", &self.id)
            .field("dependencies", &self.dependencies)
            .field("env", &self.env.keys())
            .field("settings", &self.settings)
            .field("folder", &self.folder)
            .finish_non_exhaustive()
    }
}

/// What to start an [`Offshoot`](crate::Offshoot) with.
#[derive(Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct OffshootSpec {
    /// What the offshoot is for. `inspect` shows this text.
    pub purpose: String,
    /// If this is not empty, the offshoot gets the dependencies that the plugin names for it.
    pub configuration: Bytes,
    /// The offshoot's working folder. By default, the caller's.
    pub folder: Option<PathBuf>,
}

impl OffshootSpec {
    /// An offshoot with the same dependencies as its container.
    pub fn new(purpose: impl Into<String>) -> Self {
        Self { purpose: purpose.into(), ..Self::default() }
    }
}

/// Dependencies to add and remove in one swap.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DependencyChange {
    /// Artifacts to add. Each replaces any other version of itself.
    pub add: Vec<String>,
    /// Dynamic dependencies to remove, before the additions.
    pub remove: Vec<String>,
    /// The folder that relative paths start from. By default, the caller's working folder.
    pub folder: Option<PathBuf>,
}

impl DependencyChange {
    /// An empty change.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an artifact.
    pub fn with(mut self, artifact: impl Into<String>) -> Self {
        self.add.push(artifact.into());
        self
    }

    /// Removes a dynamic dependency.
    pub fn without(mut self, artifact: impl Into<String>) -> Self {
        self.remove.push(artifact.into());
        self
    }
}

/// Options for a reload, which reads a container's artifacts again from where they were first found.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Reload {
    /// A module to replace the current one.
    pub module: Option<String>,
    /// Settings to change. The value `default` resets a setting to its default.
    pub settings: BTreeMap<String, String>,
    /// The folder that a relative path starts from. By default, the caller's working folder.
    pub folder: Option<PathBuf>,
}

impl Reload {
    /// A reload that keeps the same module and the same settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Switches to another module, such as a newer version.
    pub fn module(self, module: impl Into<String>) -> Self {
        Self { module: Some(module.into()), ..self }
    }

    /// Changes a setting.
    pub fn set(mut self, setting: impl Into<String>, value: impl ToString) -> Self {
        self.settings.insert(setting.into(), value.to_string());
        self
    }
}
