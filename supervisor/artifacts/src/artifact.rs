//! The description of an artifact that has been copied into the store.
//!
//! It holds everything that was learnt from the files at import, so a container can be restored without its
//! originals. It is part of a container's saved state, so the serialised names here are a stored format.

use crate::archive::{ArchiveContents, ArchivedLibrary, Wheel};
use crate::coordinate::Coordinate;
use crate::elf::LinkInfo;
use crate::file_name;
use crate::store::Blob;
use bulkhead_api::{ArtifactInfo, ErrorKind, Result, Settings};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::iter::once;

/// A module or a dependency, checked and copied into the store.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Artifact {
    /// The coordinate by which it was found, unless it was found by a path or a file name.
    pub(crate) coordinate: Option<Coordinate>,
    /// Where it was copied from: a path, a URL, or `ARCHIVE!/ENTRY`.
    pub(crate) source: String,
    /// The path by which it was named, if that leads to `source` through a link. A reload follows the link again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) given_path: Option<String>,
    #[serde(rename = "sha256")]
    pub(crate) blob: Blob,
    pub(crate) content: Content,
    /// The names of the other versions that this one displaced.
    pub(crate) displaced: Vec<String>,
    /// The reference by which a deployment declared it, if one did.
    pub(crate) declared_as: Option<String>,
    /// For a module, the archive that it was deployed from, whose nested repository is searched too.
    pub(crate) bundle: Option<Box<Artifact>>,
}

/// What kind of file an artifact is, with what was read from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Library {
        #[serde(rename = "facts")]
        link_info: LinkInfo,
        siblings: Vec<Sibling>,
    },
    /// An ELF program or a script: a module that is run, and serves the plugin protocol itself.
    Program {
        siblings: Vec<Sibling>,
    },
    Archive(ArchiveContents),
}

/// A library that an artifact finds through `$ORIGIN`, and that was copied along with it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sibling {
    /// Where it was copied from.
    pub source: String,
    #[serde(rename = "sha256")]
    pub blob: Blob,
    #[serde(rename = "facts")]
    pub link_info: LinkInfo,
}

/// The name by which the dynamic loader knows a library, or Python a distribution. A process can use only one file
/// for each such name.
pub struct ProvidedName<'a> {
    pub name: &'a str,
    /// The SHA-256 of the file, which tells whether two files with this name differ.
    pub digest: &'a str,
}

impl<'a> ProvidedName<'a> {
    fn of_archived(library: &'a ArchivedLibrary) -> Self {
        Self { name: library.link_info.loader_name(&library.entry), digest: &library.sha256 }
    }

    fn of_sibling(sibling: &'a Sibling) -> Self {
        Self { name: sibling.link_info.loader_name(&sibling.source), digest: sibling.blob.digest() }
    }
}

impl Artifact {
    /// Its coordinate, or else its absolute path as it was given. Resolving this name finds the original again.
    pub fn name(&self) -> String {
        match &self.coordinate {
            Some(coordinate) => coordinate.to_string(),
            None => self.given_path.as_ref().unwrap_or(&self.source).clone(),
        }
    }

    /// The SHA-256 of its bytes, in hexadecimal.
    pub fn sha256(&self) -> &str {
        self.blob.digest()
    }

    /// The settings of a container of this module: the defaults in its manifest, overridden by `given`.
    pub fn settings(&self, given: &BTreeMap<String, String>) -> Result<Settings> {
        let defaults = self.archive_contents().into_iter().flat_map(|contents| &contents.settings);
        Settings::parse(defaults.chain(given))
    }

    /// The path of the archive that this module was deployed from, if there is one.
    pub fn bundle(&self) -> Option<String> {
        self.bundle.as_ref().map(|bundle| bundle.name())
    }

    /// Whether, as a module, it is run as a program rather than loaded by the host.
    pub fn is_executable(&self) -> bool {
        match &self.content {
            Content::Library { .. } => false,
            Content::Program { .. } => true,
            Content::Archive(contents) => !contents.command.is_empty(),
        }
    }

    /// Fails if it cannot be the module of a container with these settings.
    pub fn check_as_module(&self, settings: &Settings) -> Result<()> {
        if let Some(pinned) = &settings.sha256
            && pinned != self.sha256()
        {
            return Err(ErrorKind::LoadFailed.error(format!(
                "{} fails its checksum: it has the SHA-256 {}, and the setting `sha256` pins {pinned}",
                self.name(),
                self.sha256()
            )));
        }
        if self.archive_contents().is_some_and(|contents| contents.libraries.is_empty() && contents.command.is_empty())
        {
            return Err(ErrorKind::LoadFailed.error(format!(
                "{} is no plugin: it has no library in its top folder `lib/`, and no `command` in \
                 BULKHEAD-INF/plugin.toml. An archive of resources or Java classes can only be a dependency",
                self.name()
            )));
        }
        Ok(())
    }

    /// Describes it for a container's status. `dynamic` says whether it is a dynamic dependency there.
    pub fn info(&self, dynamic: bool) -> ArtifactInfo {
        let mut info = ArtifactInfo::default();
        if let Some(coordinate) = &self.coordinate {
            info.group = Some(coordinate.group().to_owned());
            info.artifact = Some(coordinate.artifact().to_owned());
            info.version = Some(coordinate.version().to_owned());
            info.classifier = coordinate.classifier().map(str::to_owned);
        }
        info.name = self.name();
        info.dynamic = dynamic;
        info.source = self.source.clone();
        info.sha256 = self.sha256().to_owned();
        info.soname = self.soname().map(str::to_owned);
        info.displaced = self.displaced.clone();
        info
    }

    pub(crate) fn file_name(&self) -> &str {
        file_name::from_path(&self.source)
    }

    pub(crate) fn archive_contents(&self) -> Option<&ArchiveContents> {
        match &self.content {
            Content::Archive(contents) => Some(contents),
            Content::Library { .. } | Content::Program { .. } => None,
        }
    }

    pub(crate) fn wheel(&self) -> Option<&Wheel> {
        self.archive_contents()?.wheel.as_ref()
    }

    /// The coordinate by which it was found or, for a wheel that was given by its path, the one that the wheel states.
    pub(crate) fn known_coordinate(&self) -> Option<&Coordinate> {
        self.coordinate.as_ref().or_else(|| self.wheel().map(|wheel| &wheel.coordinate))
    }

    pub(crate) fn soname(&self) -> Option<&str> {
        match &self.content {
            Content::Library { link_info, .. } => link_info.soname.as_deref(),
            Content::Program { .. } | Content::Archive(_) => None,
        }
    }

    /// The siblings that are separate files in the store. An archive has none, as its siblings are inside it.
    pub(crate) fn siblings(&self) -> &[Sibling] {
        match &self.content {
            Content::Library { siblings, .. } | Content::Program { siblings } => siblings,
            Content::Archive(_) => &[],
        }
    }

    /// The version in its coordinate, or else in its file name.
    pub(crate) fn version(&self) -> Option<&str> {
        match self.known_coordinate() {
            Some(coordinate) => Some(coordinate.version()),
            None => file_name::split(self.file_name()).version,
        }
    }

    /// The names of the libraries and the Python distribution that it provides directly, and not as siblings.
    pub(crate) fn provided_names(&self) -> Vec<ProvidedName<'_>> {
        let digest = self.sha256();
        match &self.content {
            Content::Library { link_info, .. } => {
                vec![ProvidedName { name: link_info.loader_name(&self.source), digest }]
            }
            Content::Program { .. } => Vec::new(),
            Content::Archive(contents) => {
                let libraries = contents.libraries.iter().map(ProvidedName::of_archived);
                let distribution = self.wheel().map(|wheel| ProvidedName { name: wheel.coordinate.artifact(), digest });
                libraries.chain(distribution).collect()
            }
        }
    }

    /// The names of its siblings, including those inside an archive.
    pub(crate) fn sibling_names(&self) -> Vec<ProvidedName<'_>> {
        match self.archive_contents() {
            Some(contents) => contents.siblings.iter().map(ProvidedName::of_archived).collect(),
            None => self.siblings().iter().map(ProvidedName::of_sibling).collect(),
        }
    }

    /// Every name by which a user or a plugin may refer to it.
    pub(crate) fn known_as(&self) -> Vec<String> {
        let mut names = vec![self.name(), self.source.clone(), self.file_name().to_owned()];
        names.extend(self.soname().map(str::to_owned));
        match self.known_coordinate() {
            Some(coordinate) => {
                let unversioned = format!("{}:{}", coordinate.group(), coordinate.artifact());
                names.push(format!("{unversioned}:{}", coordinate.version()));
                names.push(unversioned);
                names.push(coordinate.artifact().to_owned());
            }
            None => names.push(file_name::split(self.file_name()).name.to_owned()),
        }
        names
    }

    /// Whether the two have the same bytes, siblings included, and the same version in their coordinates.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        let our_version = self.coordinate.as_ref().map(Coordinate::version);
        let their_version = other.coordinate.as_ref().map(Coordinate::version);
        our_version == their_version && self.blobs().eq(other.blobs())
    }

    /// The stored files that it loads, which are its own and its siblings', each with its name for messages.
    pub(crate) fn named_blobs(&self) -> impl Iterator<Item = (&Blob, String)> {
        let sibling_sources = self.siblings().iter().map(|sibling| sibling.source.clone());
        self.blobs().zip(once(self.name()).chain(sibling_sources))
    }

    /// The stored files that must be held for it: those that it loads, and its bundle.
    pub(crate) fn blobs_mut(&mut self) -> impl Iterator<Item = &mut Blob> {
        let siblings = match &mut self.content {
            Content::Library { siblings, .. } | Content::Program { siblings } => &mut siblings[..],
            Content::Archive(_) => &mut [],
        };
        let sibling_blobs = siblings.iter_mut().map(|sibling| &mut sibling.blob);
        let bundle_blob = self.bundle.as_mut().map(|bundle| &mut bundle.blob);
        once(&mut self.blob).chain(bundle_blob).chain(sibling_blobs)
    }

    fn blobs(&self) -> impl Iterator<Item = &Blob> {
        once(&self.blob).chain(self.siblings().iter().map(|sibling| &sibling.blob))
    }
}
